package queries

import (
	"context"
	"time"

	"maunium.net/go/mautrix/id"
)

// Swap stores next as the estimate of how far a room's other servers are behind, if the room has nothing, or still has was.
// It returns what the room has then.
func (q Queries) Swap(ctx context.Context, room id.RoomID, was, next string) (stored string, err error) {
	// A time that seldom changes lets Postgres update the row without its index.
	err = q.Pool.QueryRow(ctx, `
		INSERT INTO backlogs AS b (room_id, estimate, changed_at) VALUES ($1, $3, $4)
		ON CONFLICT (room_id) DO UPDATE SET estimate = CASE b.estimate WHEN $2 THEN $3 ELSE b.estimate END, changed_at = $4
		RETURNING estimate`, room, was, next, time.Now().Truncate(time.Hour).UnixMilli()).Scan(&stored)
	return stored, err
}

// Recent counts up to limit of a room's events since a time, redactions aside.
func (q Queries) Recent(ctx context.Context, room id.RoomID, since time.Time, limit int) (count int, err error) {
	err = q.Pool.QueryRow(ctx, `
		SELECT count(*) FROM (SELECT FROM events WHERE room_id = $1 AND at >= $2 AND redacts = '' LIMIT $3) recent`,
		room, since.UnixMilli(), limit).Scan(&count)
	return count, err
}
