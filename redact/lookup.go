package redact

import (
	"context"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/internal/homeserver"
	"redactd/store"
)

// A homeserver can answer a send before it serves the event. These are how long that is waited out,
// for an event that a caller names, and for one that the homeserver has just named itself.
const (
	namedEventLag = 500 * time.Millisecond
	sentEventLag  = 3 * time.Second
)

// await calls find until it finds something, fails, or has been given the time.
func await[T any](ctx context.Context, patience time.Duration, find func() (*T, error)) (*T, error) {
	for wait := 25 * time.Millisecond; ; wait *= 2 {
		found, err := find()
		if found != nil || err != nil || patience <= 0 {
			return found, err
		}
		if err := sleep(ctx, min(wait, patience)); err != nil {
			return nil, err
		}
		patience -= wait
	}
}

// lookUp finds one event of the authorised room, in the index or else on the homeserver.
func (e *Engine) lookUp(ctx context.Context, a *authority, eventID id.EventID) (*store.Event, error) {
	event, err := await(ctx, namedEventLag, func() (*store.Event, error) { return e.find(ctx, a, eventID) })
	if event == nil && err == nil {
		return nil, errUnknownEvent
	}
	return event, err
}

func (e *Engine) find(ctx context.Context, a *authority, eventID id.EventID) (*store.Event, error) {
	if row, err := e.store.Event(ctx, a.room, eventID); row != nil || err != nil {
		return row, err
	}
	viewers := []*homeserver.Session{a.reader}
	// Someone who may redact only their own events has no business learning of others that they cannot see.
	if a.others == nil {
		viewers = append(viewers, e.homeserver.Admin())
	}
	for _, viewer := range viewers {
		if viewer == nil {
			continue
		}
		event, err := viewer.Event(ctx, a.room, eventID)
		if err != nil {
			return nil, err
		}
		if event != nil {
			rows, err := e.remember(ctx, *event)
			return &rows[0], err
		}
	}
	return nil, nil
}

// remember indexes events whose place in the room's history is not known.
func (e *Engine) remember(ctx context.Context, events ...facts.Event) ([]store.Event, error) {
	now := e.clock().now
	rows := make([]store.Event, len(events))
	for i := range events {
		rows[i] = store.Event{Event: events[i], Source: store.LookedUp, Pos: store.Unplaced, At: min(events[i].Timestamp, now)}
	}
	return rows, e.store.Write(ctx, func(w *store.Writer) error {
		_, err := w.Put(ctx, rows)
		return err
	})
}

var errNotSent = forbidden("The homeserver did not send the redaction")

// sentRedaction reads back a redaction made with a caller's own token. A shadow-banned caller is given an invented ID.
func sentRedaction(ctx context.Context, caller *homeserver.Session, room id.RoomID, redaction id.EventID) (*facts.Event, error) {
	event, err := await(ctx, sentEventLag, func() (*facts.Event, error) { return caller.Event(ctx, room, redaction) })
	if err == nil && event == nil {
		return nil, errNotSent
	}
	return event, err
}
