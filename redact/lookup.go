package redact

import (
	"context"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/internal/homeserver"
	"redactd/store"
)

// lookUp finds one event of the authorised room, in the index or else on the homeserver.
func (e *Engine) lookUp(ctx context.Context, a *authority, eventID id.EventID) (*store.Event, error) {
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
	return nil, errUnknownEvent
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

// verifyRedaction checks that a redaction made with a caller's own token exists. A shadow-banned caller is given an invented ID.
func verifyRedaction(ctx context.Context, caller *homeserver.Session, room id.RoomID, redaction id.EventID) error {
	event, err := caller.Event(ctx, room, redaction)
	if err == nil && event == nil {
		return errNotSent
	}
	return err
}
