package store

import (
	"context"

	"maunium.net/go/mautrix/id"
)

// NoEarlierThan records that walked events arrived after at, once an older neighbour has shown it.
func (w *Writer) NoEarlierThan(ctx context.Context, room id.RoomID, events []id.EventID, at int64) error {
	_, err := w.tx.Exec(ctx, `
		UPDATE events SET at = greatest(at, $3), earliest_at = $3
		WHERE room_id = $1 AND event_id = ANY($2) AND source < 2 AND earliest_at < $3`, room, events, at)
	return err
}

// NoLaterThan records that all the remote events that have been pushed for a room arrived before at.
func (w *Writer) NoLaterThan(ctx context.Context, room id.RoomID, at int64) error {
	_, err := w.tx.Exec(ctx, `
		UPDATE events SET at = least(at, $2), latest_at = $2
		WHERE room_id = $1 AND latest_at > 0 AND latest_at > $2 AND source = 2 AND earliest_at <= $2`, room, at)
	return err
}

// Witnesses returns, for each room, a time after which its next pushed event arrived, as far as its newest rows show.
func (w *Writer) Witnesses(ctx context.Context, rooms []id.RoomID, server string) (map[id.RoomID]int64, error) {
	type witness struct {
		room id.RoomID
		at   int64
	}
	found, err := list(ctx, w.tx, func(w *witness) []any { return []any{&w.room, &w.at} }, `
		SELECT room, max(CASE WHEN substr(sender, strpos(sender, ':') + 1) = $2 THEN at ELSE earliest_at END)
		FROM unnest($1::text[]) room, LATERAL (SELECT sender, at, earliest_at, source FROM events WHERE room_id = room ORDER BY at DESC LIMIT 20) newest
		WHERE source = 2 GROUP BY room`, rooms, server)
	times := make(map[id.RoomID]int64, len(found))
	for _, w := range found {
		times[w.room] = w.at
	}
	return times, err
}

// RecentRooms lists the rooms that events were last indexed for, the latest first.
func (s *Store) RecentRooms(ctx context.Context, limit int) ([]id.RoomID, error) {
	return list(ctx, s.pool, single[id.RoomID], `
		SELECT room_id FROM (SELECT room_id, indexed_at FROM events ORDER BY indexed_at DESC LIMIT 5000) recent
		GROUP BY room_id ORDER BY max(indexed_at) DESC, room_id LIMIT $1`, limit)
}

// Follow moves the walked events of a user, and about them, that lie between two positions to just above a third, in their order.
func (w *Writer) Follow(ctx context.Context, room id.RoomID, user id.UserID, above, below, to int64) error {
	_, err := w.tx.Exec(ctx, `
		UPDATE events e SET pos = $5 + least(16 * moved.rank, $6) FROM (
			SELECT event_id, row_number() OVER (ORDER BY pos, event_id) AS rank FROM (
				SELECT event_id, pos FROM events WHERE sender = $2 AND room_id = $1 AND NOT redacted AND pos > $3 AND pos < $4 AND source = 1
				UNION
				SELECT event_id, pos FROM events WHERE room_id = $1 AND type = 'm.room.member' AND state_key = $2 AND pos > $3 AND pos < $4 AND source = 1
			) later
		) moved
		WHERE e.room_id = $1 AND e.event_id = moved.event_id`, room, user, above, below, to, Spacing-1)
	return err
}

// SoftFailedBurst reports whether a soft-failed event that arrived since a time began a burst: at least size remote events within
// ten seconds. The server is the one that it came from, or empty for any.
func (s *Store) SoftFailedBurst(ctx context.Context, room id.RoomID, server string, since int64, size int) (found bool, err error) {
	err = s.pool.QueryRow(ctx, `
		SELECT EXISTS (
			SELECT FROM events e WHERE room_id = $1 AND latest_at > 0 AND latest_at >= $3 AND source = 2 AND soft_failed AND depth = 0
				AND $2 IN ('', substr(sender, strpos(sender, ':') + 1))
				AND EXISTS (
					SELECT FROM events o WHERE o.room_id = $1 AND o.latest_at > 0 AND o.latest_at BETWEEN e.latest_at AND e.latest_at + 10000
						AND o.pos >= e.pos AND o.source = 2 OFFSET $4 - 1))`, room, server, since, size).Scan(&found)
	return found, err
}

// Descends records that an event descends from a local one that was made at the given time, and so was sent after that.
func (w *Writer) Descends(ctx context.Context, room id.RoomID, event id.EventID, at int64) error {
	_, err := w.tx.Exec(ctx, `UPDATE events SET sent_after = $3 WHERE room_id = $1 AND event_id = $2 AND sent_after < $3`, room, event, at)
	return err
}

// InBurst reports whether one of a sender's events that arrived since a time, and that MarkChecked has not been told of,
// came within a minute of enough other remote events to make size.
func (s *Store) InBurst(ctx context.Context, room id.RoomID, sender id.UserID, since int64, size int) (found bool, err error) {
	err = s.pool.QueryRow(ctx, `
		SELECT EXISTS (
			SELECT FROM events e WHERE room_id = $1 AND sender = $2 AND latest_at > 0 AND latest_at >= $3 AND source = 2 AND depth = 0
				AND EXISTS (
					SELECT FROM events o WHERE o.room_id = $1 AND o.latest_at > 0 AND o.source = 2
						AND o.latest_at BETWEEN greatest(e.latest_at - 60000, $3) AND e.latest_at + 60000 OFFSET $4 - 1))`, room, sender, since, size).Scan(&found)
	return found, err
}
