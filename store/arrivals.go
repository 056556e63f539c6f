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
