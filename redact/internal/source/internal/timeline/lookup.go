package timeline

import (
	"context"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/wait"
	"redactd/store"
)

// namedEventLag is how long an event that a caller names is waited for. A homeserver can answer a send before it serves the event.
const namedEventLag = 500 * time.Millisecond

// ErrUnknownEvent is the same for an event that does not exist, and for one of another room.
var ErrUnknownEvent = &refusal.Refusal{Code: refusal.UnknownEvent, Message: "That room has no such event"}

// Finder fetches one event, or nil if it cannot see it.
type Finder interface {
	Event(ctx context.Context, room id.RoomID, event id.EventID) (*facts.Event, error)
}

// LookUp finds one event of a room, in the index or else through the first finder that sees it.
func (t *Timeline) LookUp(ctx context.Context, room id.RoomID, eventID id.EventID, finders []Finder) (*store.Event, error) {
	row, found, err := wait.For(ctx, namedEventLag, func() (store.Event, bool, error) { return t.find(ctx, room, eventID, finders) })
	if err == nil && !found {
		err = ErrUnknownEvent
	}
	return &row, err
}

func (t *Timeline) find(ctx context.Context, room id.RoomID, eventID id.EventID, finders []Finder) (store.Event, bool, error) {
	rows, err := t.index.Events(ctx, room, []id.EventID{eventID})
	row, found := rows[eventID]
	for i := 0; i < len(finders) && !found && err == nil; i++ {
		var event *facts.Event
		if event, err = finders[i].Event(ctx, room, eventID); event != nil {
			row, found, err = t.unplaced(*event), true, t.Remember(ctx, *event)
		}
	}
	return row, found, err
}

// Remember indexes events whose place in the room's history is not known.
func (t *Timeline) Remember(ctx context.Context, events ...facts.Event) error {
	rows := make([]store.Event, len(events))
	for i := range events {
		rows[i] = t.unplaced(events[i])
	}
	return t.index.Write(ctx, func(w *store.Writer) error {
		_, err := w.Put(ctx, rows)
		return err
	})
}

func (t *Timeline) unplaced(event facts.Event) store.Event {
	now := t.clock().now
	row := store.Event{Event: event, Source: store.LookedUp, Pos: store.Unplaced, At: min(event.Timestamp, now), SeenAt: now}
	if !t.server.Has(event.Sender) {
		row.ClaimedAt, row.LatestAt = max(event.Timestamp, 1), now
	}
	return row
}
