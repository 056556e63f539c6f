package store

import (
	"context"

	"github.com/jackc/pgx/v5"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
)

// Source says how an event was found. A higher source knows its position better, and replaces a lower one's.
type Source int16

// The sources, from least to most exact.
const (
	LookedUp Source = iota
	Walked
	Pushed
)

const (
	// Spacing separates the positions of pushed events, so that walked ones fit between.
	Spacing int64 = 1 << 24
	// Unplaced is the position of an event that was only looked up: before all others.
	Unplaced int64 = -1 << 62
)

// Event is a row of the index.
type Event struct {
	facts.Event
	Source Source
	// Pos orders one sender's events, and the member events about them, as the homeserver does.
	Pos int64
	// At is when the event was sent, as far as that can be trusted.
	At int64
}

const eventColumns = `e.room_id, e.event_id, e.sender, e.type, e.state_key, e.membership, e.prev_membership, e.replaces,
	e.rel_type, e.relates_to, e.redacts, e.soft_failed, e.redacted, e.has_text, e.vouched, e.rel_complete, e.source, e.pos, e.at`

// The conversions spare pgx a reflective path for each named type.
func eventFields(e *Event) []any {
	return []any{
		(*string)(&e.RoomID), (*string)(&e.ID), (*string)(&e.Sender), &e.Type, &e.StateKey, &e.Membership, &e.PrevMembership, (*string)(&e.Replaces),
		&e.RelType, (*string)(&e.RelatesTo), (*string)(&e.Redacts), &e.SoftFailed, &e.Redacted, &e.HasText, &e.Vouched, &e.RelComplete,
		(*int16)(&e.Source), &e.Pos, &e.At,
	}
}

// Stream is what is known of the homeserver's pushes as a whole.
type Stream struct {
	FirstRunAt int64
	// Head is the highest position given out.
	Head int64
	// FloorAt is a time before which nothing that is still to be pushed reached the homeserver.
	FloorAt    int64
	LastPushAt int64
}

// Writer is a transaction with sole access to the index. Changes to its Stream are saved with it.
type Writer struct {
	Stream
	store  *Store
	tx     pgx.Tx
	queued []int64
}

// NextPos gives out a position after all others.
func (w *Writer) NextPos() int64 {
	w.Head += Spacing
	return w.Head
}

// Write runs change in one transaction, and returns after the commit.
func (s *Store) Write(ctx context.Context, change func(*Writer) error) error {
	return pgx.BeginFunc(ctx, s.pool, func(tx pgx.Tx) error {
		w := &Writer{store: s, tx: tx}
		err := tx.QueryRow(ctx, `SELECT first_run_at, head, floor_at, last_push_at FROM stream FOR UPDATE`).
			Scan(&w.FirstRunAt, &w.Head, &w.FloorAt, &w.LastPushAt)
		if err != nil {
			return err
		}
		before := w.Stream
		if err := change(w); err != nil {
			return err
		}
		if w.Stream != before {
			if _, err := tx.Exec(ctx, `UPDATE stream SET head = $1, floor_at = $2, last_push_at = $3`, w.Head, w.FloorAt, w.LastPushAt); err != nil {
				return err
			}
		}
		return s.enqueue(ctx, tx, w.queued)
	})
}

// Known returns those of the events that the index has.
func (w *Writer) Known(ctx context.Context, room id.RoomID, events []facts.Event) (map[id.EventID]Event, error) {
	ids := make([]string, len(events))
	for i := range events {
		ids[i] = string(events[i].ID)
	}
	rows, err := list(ctx, w.tx, eventFields, `SELECT `+eventColumns+` FROM events e WHERE room_id = $1 AND event_id = ANY($2)`, room, ids)
	known := make(map[id.EventID]Event, len(rows))
	for _, row := range rows {
		known[row.ID] = row
	}
	return known, err
}

// Put indexes events, and returns the IDs of those about which it learnt something.
// The facts of a first sighting stay, since a later one may come after a redaction has stripped them.
func (w *Writer) Put(ctx context.Context, events []Event) (map[id.EventID]bool, error) {
	events = withoutRepeats(events)
	changed, err := list(ctx, w.tx, single[string], `
		INSERT INTO events AS e (indexed_at, room_id, event_id, sender, type, state_key, membership, prev_membership, replaces,
			rel_type, relates_to, redacts, soft_failed, redacted, has_text, vouched, rel_complete, source, pos, at)
		SELECT $1, * FROM unnest($2::text[], $3::text[], $4::text[], $5::text[], $6::text[], $7::text[], $8::text[], $9::text[],
			$10::text[], $11::text[], $12::text[], $13::bool[], $14::bool[], $15::bool[], $16::bool[], $17::bool[],
			$18::smallint[], $19::bigint[], $20::bigint[])
		ON CONFLICT (room_id, event_id) DO UPDATE SET
			pos = CASE WHEN e.source = 2 OR excluded.source < e.source THEN e.pos ELSE excluded.pos END,
			at = CASE WHEN e.source = 2 OR excluded.source < e.source THEN e.at ELSE least(excluded.at, e.indexed_at) END,
			source = greatest(e.source, excluded.source),
			redacted = e.redacted OR excluded.redacted,
			soft_failed = e.soft_failed OR excluded.soft_failed,
			prev_membership = greatest(e.prev_membership, excluded.prev_membership),
			replaces = greatest(e.replaces, excluded.replaces)
		WHERE excluded.source > e.source OR excluded.redacted > e.redacted
			OR (excluded.source = 1 AND e.source = 1 AND (excluded.pos, excluded.at) <> (e.pos, e.at))
			OR (e.prev_membership = '' AND excluded.prev_membership <> '')
		RETURNING event_id`,
		now(),
		column(events, func(e *Event) string { return string(e.RoomID) }),
		column(events, func(e *Event) string { return string(e.ID) }),
		column(events, func(e *Event) string { return string(e.Sender) }),
		column(events, func(e *Event) string { return e.Type }),
		column(events, func(e *Event) *string { return e.StateKey }),
		column(events, func(e *Event) string { return e.Membership }),
		column(events, func(e *Event) string { return e.PrevMembership }),
		column(events, func(e *Event) string { return string(e.Replaces) }),
		column(events, func(e *Event) string { return e.RelType }),
		column(events, func(e *Event) string { return string(e.RelatesTo) }),
		column(events, func(e *Event) string { return string(e.Redacts) }),
		column(events, func(e *Event) bool { return e.SoftFailed }),
		column(events, func(e *Event) bool { return e.Redacted }),
		column(events, func(e *Event) bool { return e.HasText }),
		column(events, func(e *Event) bool { return e.Vouched }),
		column(events, func(e *Event) bool { return e.RelComplete }),
		column(events, func(e *Event) int16 { return int16(e.Source) }),
		column(events, func(e *Event) int64 { return e.Pos }),
		column(events, func(e *Event) int64 { return e.At }),
	)
	learnt := make(map[id.EventID]bool, len(changed))
	for _, eventID := range changed {
		learnt[id.EventID(eventID)] = true
	}
	return learnt, err
}

// NoEarlierThan moves the time of walked events up to at, once an older neighbour has shown that they cannot be older.
func (w *Writer) NoEarlierThan(ctx context.Context, room id.RoomID, events []id.EventID, at int64) error {
	_, err := w.tx.Exec(ctx, `UPDATE events SET at = $3 WHERE room_id = $1 AND event_id = ANY($2) AND source < 2 AND at < $3`, room, events, at)
	return err
}

func withoutRepeats(events []Event) []Event {
	type key struct {
		room  id.RoomID
		event id.EventID
	}
	seen := make(map[key]bool, len(events))
	unique := make([]Event, 0, len(events))
	for i := range events {
		if k := (key{events[i].RoomID, events[i].ID}); !seen[k] {
			seen[k] = true
			unique = append(unique, events[i])
		}
	}
	return unique
}

func column[T any](events []Event, field func(*Event) T) []T {
	values := make([]T, len(events))
	for i := range events {
		values[i] = field(&events[i])
	}
	return values
}

// MarkRedacted records that the homeserver has applied a redaction to each of the events.
func (s *Store) MarkRedacted(ctx context.Context, room id.RoomID, events []id.EventID) error {
	// A row that is locked can wait for the next sweep, which keeps this clear of deadlocks with Put.
	_, err := s.pool.Exec(ctx, `
		UPDATE events SET redacted = true WHERE room_id = $1 AND event_id IN (
			SELECT event_id FROM events WHERE room_id = $1 AND event_id = ANY($2) FOR UPDATE SKIP LOCKED)`, room, events)
	return err
}
