package store

import (
	"context"

	"maunium.net/go/mautrix/id"
)

// Tally counts unredacted events other than redactions.
type Tally struct {
	Events, SoftFailed int
}

// SenderTally is one sender's activity in one room.
type SenderTally struct {
	Room   id.RoomID
	Sender id.UserID
	Tally
}

// Only a sweep checks whether a redaction was applied. For a count it is enough that there is one.
const recentEvents = ` FROM events e WHERE room_id = ANY($1) AND at >= $2 AND NOT redacted AND type <> 'm.room.redaction'
	AND ` + redactorsOfEvent + ` IS NULL `

// ActiveRooms returns those of the rooms that have had an event since the given time.
//
// Deprecated: use RoomsWithTraffic.
func (s *Store) ActiveRooms(ctx context.Context, rooms []id.RoomID, since int64) ([]id.RoomID, error) {
	return list(ctx, s.pool, single[id.RoomID], `
		SELECT room FROM unnest($1::text[]) room WHERE EXISTS (SELECT FROM events WHERE room_id = room AND at >= $2 OFFSET 0)`, rooms, since)
}

// RoomsWithTraffic returns those of the rooms that have had an event since a time, other than one user's join or change of state.
func (s *Store) RoomsWithTraffic(ctx context.Context, rooms []id.RoomID, since int64, user id.UserID) ([]id.RoomID, error) {
	return list(ctx, s.pool, single[id.RoomID], `
		SELECT room FROM unnest($1::text[]) room
		WHERE EXISTS (SELECT FROM events WHERE room_id = room AND at >= $2 AND (state_key IS NULL OR sender <> $3) OFFSET 0)`, rooms, since, user)
}

// BusiestSenders returns who has sent most in the rooms since the given time.
func (s *Store) BusiestSenders(ctx context.Context, rooms []id.RoomID, since int64, limit int) ([]SenderTally, error) {
	return list(ctx, s.pool, func(t *SenderTally) []any { return []any{&t.Room, &t.Sender, &t.Events, &t.SoftFailed} },
		`SELECT room_id, sender, count(*), count(*) FILTER (WHERE soft_failed)`+recentEvents+`GROUP BY 1, 2 ORDER BY 3 DESC, 2, 1 LIMIT $3`,
		rooms, since, limit)
}

// Timeline counts the rooms' events in consecutive buckets of the given width, from since on.
func (s *Store) Timeline(ctx context.Context, rooms []id.RoomID, since, width int64, buckets int) ([]Tally, error) {
	return list(ctx, s.pool, func(t *Tally) []any { return []any{&t.Events, &t.SoftFailed} }, `
		SELECT coalesce(total, 0), coalesce(soft, 0) FROM generate_series(0, $4::integer - 1) bucket LEFT JOIN (
			SELECT least((at - $2) / $3, $4 - 1) AS bucket, count(*) AS total, count(*) FILTER (WHERE soft_failed) AS soft`+recentEvents+`GROUP BY 1
		) counted USING (bucket) ORDER BY bucket`, rooms, since, width, buckets)
}
