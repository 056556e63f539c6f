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
	// Unbounded are the last events found, whose arrival no older local event has yet bounded.
	Unbounded []id.EventID
	// Depth is that of the last event found, where the homeserver says.
	Depth int64
	// Loose holds the predecessors of each of the last events found. With none of one event's next, there is a gap.
	Loose [][]id.EventID
}

// Coverage is the stretch of a view that has been walked. It is dropped as soon as a row in it expires.
type Coverage struct {
	ID     int64
	Head   string
	HeadAt int64
	Tail   Edge
	// Checked is false for what format 1 stored, which may pass over gaps.
	Checked bool
}

// Coverage returns what is covered of a view, or nil.
func (s *Store) Coverage(ctx context.Context, view View) (*Coverage, error) {
	return first(ctx, s.pool, func(c *Coverage) []any {
		return []any{&c.ID, &c.Head, &c.HeadAt, &c.Tail.Token, &c.Tail.Pos, &c.Tail.At, &c.Tail.Unbounded, &c.Tail.Depth, &c.Tail.Loose, &c.Checked}
	}, `SELECT id, head, head_at, tail, tail_pos, tail_at, unbounded, tail_depth, loose, checked
		FROM coverage WHERE room_id = $1 AND sender = $2 AND viewer = $3`,
		view.Room, view.Sender, view.Viewer)
}

// BeginCoverage replaces a view's coverage with c, and sets c's ID.
func (s *Store) BeginCoverage(ctx context.Context, view View, c *Coverage) error {
	return s.pool.QueryRow(ctx, `
		INSERT INTO coverage (room_id, sender, viewer, head, head_at, tail, tail_pos, tail_at, unbounded, indexed_at, tail_depth, loose, checked)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13)
		ON CONFLICT (room_id, sender, viewer) DO UPDATE SET id = DEFAULT, head = $4, head_at = $5,
			tail = $6, tail_pos = $7, tail_at = $8, unbounded = $9, indexed_at = $10, tail_depth = $11, loose = $12, checked = $13
		RETURNING id`,
		view.Room, view.Sender, view.Viewer, c.Head, c.HeadAt, c.Tail.Token, c.Tail.Pos, c.Tail.At, orEmpty(c.Tail.Unbounded), now(),
		c.Tail.Depth, asJSON(c.Tail.Loose), c.Checked).Scan(&c.ID)
}

// ExtendCoverage saves c's new edges, unless it has been dropped or replaced meanwhile.
func (s *Store) ExtendCoverage(ctx context.Context, c *Coverage) error {
	_, err := s.pool.Exec(ctx, `
		UPDATE coverage SET head = $2, head_at = $3, tail = $4, tail_pos = $5, tail_at = $6, unbounded = $7, tail_depth = $8, loose = $9 WHERE id = $1`,
		c.ID, c.Head, c.HeadAt, c.Tail.Token, c.Tail.Pos, c.Tail.At, orEmpty(c.Tail.Unbounded), c.Tail.Depth, asJSON(c.Tail.Loose))
	return err
}

// MarkChecked records the depths of events down to which history has no gap.
func (w *Writer) MarkChecked(ctx context.Context, room id.RoomID, events []id.EventID, depths []int64) error {
	_, err := w.tx.Exec(ctx, `
		UPDATE events e SET depth = c.depth FROM unnest($2::text[], $3::bigint[]) AS c(event_id, depth)
		WHERE e.room_id = $1 AND e.event_id = ANY($2) AND e.event_id = c.event_id COLLATE "C" AND e.depth = 0`, room, events, depths)
	return err
}

// Arrivals picks pushed remote events by the latest that they can have arrived.
type Arrivals struct {
	Room id.RoomID
	// Sender is empty for everyone's.
	Sender       id.UserID
	Since, Until int64
	Except       []id.EventID
}

// CountUnchecked counts the arrivals that MarkChecked has not been told of: those that history can show, and the soft-failed.
func (s *Store) CountUnchecked(ctx context.Context, a Arrivals) (shown, softFailed int, err error) {
	c := &conditions{}
	c.add("room_id = ? AND latest_at > 0 AND latest_at BETWEEN ? AND ? AND source = 2 AND depth = 0", a.Room, a.Since, a.Until)
	c.add("event_id NOT IN (SELECT unnest(?::text[]))", orEmpty(a.Except))
	addIfSet(c, "sender = ?", a.Sender)
	err = s.pool.QueryRow(ctx, `SELECT count(*) FILTER (WHERE NOT soft_failed), count(*) FILTER (WHERE soft_failed) FROM events`+c.where(), c.args...).Scan(&shown, &softFailed)
	return shown, softFailed, err
}

// ReachesDepth reports whether a checked event that is dated since a time lies no higher in the room's graph than a depth.
func (s *Store) ReachesDepth(ctx context.Context, room id.RoomID, since, depth int64) (found bool, err error) {
	err = s.pool.QueryRow(ctx, `SELECT EXISTS (SELECT FROM events WHERE room_id = $1 AND at >= $2 AND depth BETWEEN 1 AND $3)`, room, since, depth).Scan(&found)
	return found, err
}
