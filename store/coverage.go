package store

import (
	"context"

	"maunium.net/go/mautrix/id"
)

// View is one way of looking at a room's history.
type View struct {
	Room id.RoomID
	// Sender is empty for a walk over everyone's events.
	Sender id.UserID
	// Viewer is empty for the admin API.
	Viewer id.UserID
}

// Edge is where a backward walk stands.
type Edge struct {
	// Token continues the walk. It is empty at the start of the room.
	Token string
	// Pos and At are upper bounds for whatever is found next.
	Pos, At int64
	// Unbounded are the last events found, whose times no older neighbour has yet put a floor under.
	Unbounded []id.EventID
}

// Coverage is the stretch of a view that has been walked. It is dropped as soon as a row in it expires.
type Coverage struct {
	ID     int64
	Head   string
	HeadAt int64
	Tail   Edge
}

// Coverage returns what is covered of a view, or nil.
func (s *Store) Coverage(ctx context.Context, view View) (*Coverage, error) {
	return first(ctx, s.pool, func(c *Coverage) []any {
		return []any{&c.ID, &c.Head, &c.HeadAt, &c.Tail.Token, &c.Tail.Pos, &c.Tail.At, &c.Tail.Unbounded}
	}, `SELECT id, head, head_at, tail, tail_pos, tail_at, unbounded FROM coverage WHERE room_id = $1 AND sender = $2 AND viewer = $3`,
		view.Room, view.Sender, view.Viewer)
}

// BeginCoverage replaces a view's coverage with c, and sets c's ID.
func (s *Store) BeginCoverage(ctx context.Context, view View, c *Coverage) error {
	return s.pool.QueryRow(ctx, `
		INSERT INTO coverage (room_id, sender, viewer, head, head_at, tail, tail_pos, tail_at, unbounded, indexed_at)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10)
		ON CONFLICT (room_id, sender, viewer) DO UPDATE SET id = DEFAULT, head = $4, head_at = $5,
			tail = $6, tail_pos = $7, tail_at = $8, unbounded = $9, indexed_at = $10
		RETURNING id`,
		view.Room, view.Sender, view.Viewer, c.Head, c.HeadAt, c.Tail.Token, c.Tail.Pos, c.Tail.At, orEmpty(c.Tail.Unbounded), now()).Scan(&c.ID)
}

// ExtendCoverage saves c's new edges, unless it has been dropped or replaced meanwhile.
func (s *Store) ExtendCoverage(ctx context.Context, c *Coverage) error {
	_, err := s.pool.Exec(ctx, `UPDATE coverage SET head = $2, head_at = $3, tail = $4, tail_pos = $5, tail_at = $6, unbounded = $7 WHERE id = $1`,
		c.ID, c.Head, c.HeadAt, c.Tail.Token, c.Tail.Pos, c.Tail.At, orEmpty(c.Tail.Unbounded))
	return err
}
