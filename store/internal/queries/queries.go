// Package queries holds the SQL that only the engine uses, and that is therefore no promise to other programs.
package queries

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"maunium.net/go/mautrix/id"
)

// Queries runs them.
type Queries struct{ Pool *pgxpool.Pool }

// SweepOf returns the sweep that a cause has started since a time, or 0. An older one gives the cause up.
func (q Queries) SweepOf(ctx context.Context, cause string, since time.Time) (sweep int64, err error) {
	err = q.Pool.QueryRow(ctx, `
		WITH forgotten AS (UPDATE sweeps SET cause = NULL WHERE cause = $1 AND created_at < $2)
		SELECT coalesce((SELECT id FROM sweeps WHERE cause = $1 AND created_at >= $2), 0)`, cause, since.UnixMilli()).Scan(&sweep)
	return sweep, err
}

// Waits gives a running sweep a cause for its wait if it has none, or with done takes that one back.
func (q Queries) Waits(ctx context.Context, sweep int64, why string, done bool) error {
	was := ""
	if done {
		was, why = why, ""
	}
	_, err := q.Pool.Exec(ctx, `UPDATE sweeps SET error = $3 WHERE id = $1 AND state = 'running' AND error = $2`, sweep, was, why)
	return err
}

// OnceJoined returns those of the rooms that the index shows a user to have joined.
func (q Queries) OnceJoined(ctx context.Context, user id.UserID, rooms []id.RoomID) (joined []id.RoomID, err error) {
	err = q.Pool.QueryRow(ctx, `
		SELECT ARRAY(SELECT room FROM unnest($2::text[]) room WHERE EXISTS (
			SELECT FROM events WHERE room_id = room AND type = 'm.room.member' AND state_key = $1 AND membership = 'join' OFFSET 0))`, user, rooms).Scan(&joined)
	return joined, err
}

// LookForGap gives a further look to a room's newest watch of a banned remote member, if that ban was made in the day before
// a time. One watch looks after a pause of 15 s at least, and of up to ten minutes as its ban grows old.
func (q Queries) LookForGap(ctx context.Context, room id.RoomID, server string, before time.Time) error {
	_, err := q.Pool.Exec(ctx, `
		UPDATE sweeps SET again_at = greatest($3::bigint + 2000, finished_at + least(greatest(($3 - created_at) / 10, 15000), 600000))
		WHERE again_at = 0 AND state IN ('done', 'running') AND id = (
			SELECT id FROM (SELECT * FROM sweeps WHERE room_id BETWEEN $1 AND $1 ORDER BY room_id DESC, id DESC LIMIT 500) s
			WHERE by = 'stay' AND created_at BETWEEN $3::bigint - 86400000 AND $3 AND substr(user_id, strpos(user_id, ':') + 1) <> $2
				AND EXISTS (SELECT FROM watches WHERE sweep_id = s.id AND expires_at > $3 OFFSET 0)
				AND EXISTS (
					SELECT FROM events WHERE room_id = $1 AND type = 'm.room.member' AND state_key = s.user_id COLLATE "C" AND membership = 'join' OFFSET 0)
			ORDER BY id DESC LIMIT 1)`, room, server, before.UnixMilli())
	return err
}
