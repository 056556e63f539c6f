package store

import (
	"context"
	"math"

	"maunium.net/go/mautrix/id"
)

// Forever is the expiry of a watch that only an event can end.
const Forever int64 = math.MaxInt64

// Watch has a sweep woken by pushed events that name one of the subjects, which are user or event IDs.
func (w *Writer) Watch(ctx context.Context, sweep *Sweep, expiresAt int64, subjects ...string) error {
	sweep.Watching = true
	_, err := w.tx.Exec(ctx, `INSERT INTO watches SELECT $1, unnest($2::text[]), $3, $4 ON CONFLICT DO NOTHING`, sweep.RoomID, subjects, sweep.ID, expiresAt)
	return err
}

// mayBeWatched is true of every event e for which Wake would find a watch. Like there, OFFSET 0
// keeps each test to one probe of the index, however many watches a room has.
const mayBeWatched = watchOn + `e.sender OFFSET 0)
	OR e.state_key IS NOT NULL AND ` + watchOn + `e.state_key OFFSET 0)
	OR e.relates_to <> '' AND ` + watchOn + `e.relates_to OFFSET 0)
	OR e.redacts <> '' AND ` + watchOn + `e.redacts OFFSET 0)`

const watchOn = `EXISTS (SELECT FROM watches w WHERE w.room_id = e.room_id AND w.subject = `

// Knows reports whether the index has any event from or about a user in a room, one event aside, or a redaction of that one.
func (w *Writer) Knows(ctx context.Context, room id.RoomID, user id.UserID, except id.EventID) (known bool, err error) {
	err = w.tx.QueryRow(ctx, `
		SELECT (SELECT pos FROM events WHERE sender = $2 AND room_id = $1 AND NOT redacted ORDER BY pos LIMIT 1) IS NOT NULL
			OR EXISTS (SELECT FROM events WHERE room_id = $1 AND type = 'm.room.member' AND state_key = $2 AND event_id <> $3)
			OR EXISTS (SELECT FROM events WHERE room_id = $1 AND redacts <> '' AND redacts = $3)`, room, user, except).Scan(&known)
	return known, err
}

// Wake sets the sweeps that watch any of these events running.
func (w *Writer) Wake(ctx context.Context, events []Event) error {
	type mention struct {
		room    id.RoomID
		subject string
	}
	seen := map[mention]bool{}
	var rooms, subjects []string
	for i := range events {
		e := &events[i]
		for _, subject := range []string{string(e.Sender), string(e.Target()), string(e.RelatesTo), string(e.Redacts)} {
			if m := (mention{e.RoomID, subject}); subject != "" && !seen[m] {
				seen[m] = true
				rooms, subjects = append(rooms, string(e.RoomID)), append(subjects, subject)
			}
		}
	}
	// A sweep that is already running sees the new count when it tries to finish, and goes round again.
	woken, err := list(ctx, w.tx, single[int64], `
		WITH watching AS (
			SELECT id, state FROM sweeps WHERE state <> 'cancelled' AND id IN (
				SELECT w.sweep_id FROM unnest($1::text[], $2::text[]) AS m(room_id, subject),
					LATERAL (SELECT sweep_id FROM watches WHERE room_id = m.room_id AND subject = m.subject AND expires_at > $3 OFFSET 0) w)
			ORDER BY id FOR NO KEY UPDATE
		), woken AS (
			UPDATE sweeps s SET wakes = wakes + 1, state = 'running', finished_at = 0, error = '',
				lease_until = CASE WHEN w.state = 'running' THEN lease_until ELSE `+leaseEnd+` END
			FROM watching w WHERE s.id = w.id
		)
		SELECT id FROM watching WHERE state <> 'running'`, rooms, subjects, now())
	w.queued = append(w.queued, woken...)
	return err
}

// EndWatch ends a sweep's watch at the given time, unless it ends sooner.
func (s *Store) EndWatch(ctx context.Context, sweep, at int64) error {
	_, err := s.pool.Exec(ctx, `UPDATE watches SET expires_at = $2 WHERE sweep_id = $1 AND expires_at > $2`, sweep, at)
	return err
}

// KeepWatch extends a sweep's watch to the given time.
func (s *Store) KeepWatch(ctx context.Context, sweep, until int64) error {
	_, err := s.pool.Exec(ctx, `UPDATE watches SET expires_at = $2 WHERE sweep_id = $1 AND expires_at < $2`, sweep, until)
	return err
}
