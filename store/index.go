package store

import (
	"context"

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
	// ClaimedAt is a remote event's own timestamp. It reached the homeserver between EarliestAt and LatestAt.
	// All three are 0 for a local event, and for one that format 1 indexed.
	ClaimedAt, EarliestAt, LatestAt int64
	// SeenAt is when the event was first indexed. Put ignores it.
	SeenAt int64
	// Depth is set by MarkChecked. Put ignores it.
	Depth int64
	// SentAfter is set by Descends. Put ignores it.
	SentAfter int64
}

const eventColumns = `e.room_id, e.event_id, e.sender, e.type, e.state_key, e.membership, e.prev_membership, e.replaces,
	e.rel_type, e.relates_to, e.redacts, e.soft_failed, e.redacted, e.has_text, e.vouched, e.rel_complete, e.source, e.pos, e.at,
	e.claimed_at, e.earliest_at, e.latest_at, e.indexed_at, e.depth, e.sent_after, e.invite_reason, e.has_file, e.quotes`

// The conversions spare pgx a reflective path for each named type.
func eventFields(e *Event) []any {
	return []any{
		(*string)(&e.RoomID), (*string)(&e.ID), (*string)(&e.Sender), &e.Type, &e.StateKey, &e.Membership, &e.PrevMembership, (*string)(&e.Replaces),
		&e.RelType, (*string)(&e.RelatesTo), (*string)(&e.Redacts), &e.SoftFailed, &e.Redacted, &e.HasText, &e.Vouched, &e.RelComplete,
		(*int16)(&e.Source), &e.Pos, &e.At, &e.ClaimedAt, &e.EarliestAt, &e.LatestAt, &e.SeenAt, &e.Depth, &e.SentAfter, &e.InviteReason,
		&e.HasFile, (*string)(&e.Quotes),
	}
}

// Known returns those of the events that the index has.
func (w *Writer) Known(ctx context.Context, room id.RoomID, events []facts.Event) (map[id.EventID]Event, error) {
	ids := make([]id.EventID, len(events))
	for i := range events {
		ids[i] = events[i].ID
	}
	return known(ctx, w.tx, room, ids)
}

// Events returns those of a room's events that the index has.
func (s *Store) Events(ctx context.Context, room id.RoomID, ids []id.EventID) (map[id.EventID]Event, error) {
	return known(ctx, s.pool, room, ids)
}

func known(ctx context.Context, db querier, room id.RoomID, ids []id.EventID) (map[id.EventID]Event, error) {
	rows, err := list(ctx, db, eventFields, `SELECT `+eventColumns+` FROM events e WHERE room_id = $1 AND event_id = ANY($2)`, room, ids)
	byID := make(map[id.EventID]Event, len(rows))
	for _, row := range rows {
		byID[row.ID] = row
	}
	return byID, err
}

// Put indexes events, and returns the IDs of those about which it learnt something.
// The facts of a first sighting stay, since a later one may come after a redaction has stripped them.
func (w *Writer) Put(ctx context.Context, events []Event) (map[id.EventID]bool, error) {
	changed, err := w.put(ctx, withoutRepeats(events))
	learnt := make(map[id.EventID]bool, len(changed))
	for _, row := range changed {
		learnt[row.event] = true
	}
	return learnt, err
}

// Push is Put for pushed events. It returns those that are news, in their order, and wakes the sweeps that watch them.
func (w *Writer) Push(ctx context.Context, events []Event) ([]*Event, error) {
	rows := withoutRepeats(events)
	changed, err := w.put(ctx, rows)
	if err != nil {
		return nil, err
	}
	isWatched := make(map[key]bool, len(changed))
	for _, row := range changed {
		isWatched[row.key] = row.watched
	}
	var news []*Event
	var watched []Event
	for _, e := range rows {
		watchedNews, isNews := isWatched[key{e.RoomID, e.ID}]
		if isNews {
			news = append(news, e)
		}
		if watchedNews {
			watched = append(watched, *e)
		}
	}
	if len(watched) == 0 {
		return news, nil
	}
	return news, w.Wake(ctx, watched)
}

type key struct {
	room  id.RoomID
	event id.EventID
}

// changedRow is a row that put wrote, and whether a watch may concern it.
type changedRow struct {
	key
	watched bool
}

// keepsDates is true where a new sighting knows no better when a row's event arrived.
const keepsDates = `(e.source = 2 OR excluded.source < e.source) AND NOT (excluded.source = 1 AND e.claimed_at = 0 AND excluded.claimed_at > 0)`

func (w *Writer) put(ctx context.Context, rows []*Event) ([]changedRow, error) {
	return list(ctx, w.tx, func(r *changedRow) []any { return []any{(*string)(&r.room), (*string)(&r.event), &r.watched} }, `
		INSERT INTO events AS e (indexed_at, room_id, event_id, sender, type, state_key, membership, prev_membership, replaces,
			rel_type, relates_to, redacts, soft_failed, redacted, has_text, vouched, rel_complete, source, pos, at,
			claimed_at, earliest_at, latest_at, invite_reason, has_file, quotes)
		SELECT $1, coalesce(room_id, ''), coalesce(event_id, ''), coalesce(sender, ''), coalesce(type, ''), state_key,
			coalesce(membership, ''), coalesce(prev_membership, ''), coalesce(replaces, ''), coalesce(rel_type, ''),
			coalesce(relates_to, ''), coalesce(redacts, ''), soft_failed IS TRUE, redacted IS TRUE, has_text IS TRUE,
			vouched IS TRUE, rel_complete IS TRUE, coalesce(source, 0), coalesce(pos, 0), coalesce(at, 0),
			coalesce(claimed_at, 0), coalesce(earliest_at, 0), coalesce(latest_at, 0), invite_reason IS TRUE, has_file IS TRUE, coalesce(quotes, '')
		FROM (
			SELECT unnest($2::text[]) AS room_id, unnest($3::text[]) AS event_id, unnest($4::text[]) AS sender, unnest($5::text[]) AS type,
				unnest($6::text[]) AS state_key, unnest($7::text[]) AS membership, unnest($8::text[]) AS prev_membership,
				unnest($9::text[]) AS replaces, unnest($10::text[]) AS rel_type, unnest($11::text[]) AS relates_to, unnest($12::text[]) AS redacts,
				unnest($13::bool[]) AS soft_failed, unnest($14::bool[]) AS redacted, unnest($15::bool[]) AS has_text, unnest($16::bool[]) AS vouched,
				unnest($17::bool[]) AS rel_complete, unnest($18::smallint[]) AS source, unnest($19::bigint[]) AS pos, unnest($20::bigint[]) AS at,
				unnest($21::bigint[]) AS claimed_at, unnest($22::bigint[]) AS earliest_at, unnest($23::bigint[]) AS latest_at,
				unnest($24::bool[]) AS invite_reason, unnest($25::bool[]) AS has_file, unnest($26::text[]) AS quotes
		) given
		ON CONFLICT (room_id, event_id) DO UPDATE SET
			pos = CASE WHEN e.source = 2 OR excluded.source < e.source THEN e.pos ELSE excluded.pos END,
			at = CASE WHEN `+keepsDates+` THEN e.at ELSE least(excluded.at, e.indexed_at) END,
			claimed_at = CASE WHEN `+keepsDates+` THEN e.claimed_at ELSE excluded.claimed_at END,
			earliest_at = CASE WHEN `+keepsDates+` THEN e.earliest_at ELSE greatest(e.earliest_at, excluded.earliest_at) END,
			latest_at = CASE WHEN `+keepsDates+` THEN e.latest_at ELSE least(excluded.latest_at, e.indexed_at) END,
			source = greatest(e.source, excluded.source),
			redacted = e.redacted OR excluded.redacted,
			soft_failed = e.soft_failed OR excluded.soft_failed,
			prev_membership = greatest(e.prev_membership, excluded.prev_membership),
			replaces = greatest(e.replaces, excluded.replaces)
		WHERE excluded.source > e.source OR excluded.redacted > e.redacted
			OR (excluded.source = 1 AND e.source = 1
				AND (excluded.pos, excluded.at, excluded.earliest_at, excluded.latest_at) <> (e.pos, e.at, e.earliest_at, e.latest_at))
			OR (excluded.source = 1 AND e.claimed_at = 0 AND excluded.claimed_at > 0)
			OR (e.prev_membership = '' AND excluded.prev_membership <> '') OR (e.replaces = '' AND excluded.replaces <> '')
		RETURNING room_id, event_id, `+mayBeWatched,
		now(),
		column(rows, func(e *Event) string { return string(e.RoomID) }),
		column(rows, func(e *Event) string { return string(e.ID) }),
		column(rows, func(e *Event) string { return string(e.Sender) }),
		column(rows, func(e *Event) string { return e.Type }),
		column(rows, func(e *Event) *string { return e.StateKey }),
		column(rows, func(e *Event) string { return e.Membership }),
		column(rows, func(e *Event) string { return e.PrevMembership }),
		column(rows, func(e *Event) string { return string(e.Replaces) }),
		column(rows, func(e *Event) string { return e.RelType }),
		column(rows, func(e *Event) string { return string(e.RelatesTo) }),
		column(rows, func(e *Event) string { return string(e.Redacts) }),
		column(rows, func(e *Event) bool { return e.SoftFailed }),
		column(rows, func(e *Event) bool { return e.Redacted }),
		column(rows, func(e *Event) bool { return e.HasText }),
		column(rows, func(e *Event) bool { return e.Vouched }),
		column(rows, func(e *Event) bool { return e.RelComplete }),
		column(rows, func(e *Event) int16 { return int16(e.Source) }),
		column(rows, func(e *Event) int64 { return e.Pos }),
		column(rows, func(e *Event) int64 { return e.At }),
		column(rows, func(e *Event) int64 { return e.ClaimedAt }),
		column(rows, func(e *Event) int64 { return e.EarliestAt }),
		column(rows, func(e *Event) int64 { return e.LatestAt }),
		column(rows, func(e *Event) bool { return e.InviteReason }),
		column(rows, func(e *Event) bool { return e.HasFile }),
		column(rows, func(e *Event) string { return string(e.Quotes) }),
	)
}

func withoutRepeats(events []Event) []*Event {
	seen := make(map[key]bool, len(events))
	unique := make([]*Event, 0, len(events))
	for i := range events {
		if k := (key{events[i].RoomID, events[i].ID}); !seen[k] {
			seen[k] = true
			unique = append(unique, &events[i])
		}
	}
	return unique
}

// column leaves out the zero values at its end, which for most columns is all of them. Postgres pads it with NULL.
func column[T comparable](events []*Event, field func(*Event) T) []T {
	length := len(events)
	for length > 0 && field(events[length-1]) == *new(T) {
		length--
	}
	values := make([]T, length)
	for i := range values {
		values[i] = field(events[i])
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
