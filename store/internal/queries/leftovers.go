package queries

import (
	"context"

	"maunium.net/go/mautrix/id"
)

const takenBy = `SELECT event_id FROM audit WHERE sweep_id = $1 AND sweep_id <> 0 AND room_id || '' = $2 AND outcome = 'redacted'`

// Taken lists the events that a sweep has redacted in a room.
func (q Queries) Taken(ctx context.Context, sweep int64, room id.RoomID) (events []id.EventID, err error) {
	err = q.Pool.QueryRow(ctx, `SELECT ARRAY(`+takenBy+`)`, sweep, room).Scan(&events)
	return events, err
}

// Leftovers counts what can still be found of some events, and of those that a sweep has taken: the events with a file, the
// encrypted ones, the invites that are open, and other people's replies that quote one.
func (q Queries) Leftovers(ctx context.Context, sweep int64, room id.RoomID, events []id.EventID) (files, encrypted, invites, quotes int, err error) {
	err = q.Pool.QueryRow(ctx, `
		WITH taken AS (SELECT unnest($3::text[]) AS event_id UNION `+takenBy+`)
		SELECT count(*) FILTER (WHERE e.has_file), count(*) FILTER (WHERE e.type = 'm.room.encrypted'),
			count(*) FILTER (WHERE e.membership = 'invite' AND NOT e.soft_failed AND NOT EXISTS (
				SELECT FROM events m WHERE m.room_id = $2 AND m.type = 'm.room.member' AND m.state_key = e.state_key AND m.pos > e.pos AND NOT m.soft_failed)),
			coalesce(sum((
				SELECT count(*) FROM events r WHERE r.room_id = $2 AND r.quotes <> '' AND r.quotes = e.event_id
					AND NOT r.redacted AND r.sender <> e.sender AND r.event_id NOT IN (SELECT event_id FROM taken)
					AND NOT EXISTS (SELECT FROM events x WHERE x.room_id = $2 AND x.redacts <> '' AND x.redacts = r.event_id))), 0)
		FROM taken, LATERAL (SELECT * FROM events WHERE room_id = $2 AND event_id = taken.event_id COLLATE "C" OFFSET 0) e`,
		sweep, room, events).Scan(&files, &encrypted, &invites, &quotes)
	return files, encrypted, invites, quotes, err
}

// SentForOthers returns those of the redactions that redactd sent, for one person in the name of another.
func (q Queries) SentForOthers(ctx context.Context, redactions []id.EventID) (ours []id.EventID, err error) {
	err = q.Pool.QueryRow(ctx, `
		SELECT ARRAY(SELECT redaction_id FROM audit WHERE redaction_id <> '' AND redaction_id = ANY($1) AND actor <> requester)`, redactions).Scan(&ours)
	return ours, err
}
