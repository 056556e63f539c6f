package timeline

import (
	"context"
	"fmt"
	"slices"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/store"
)

// Push indexes what the homeserver has pushed, and returns the events that are news.
func (t *Timeline) Push(ctx context.Context, w *store.Writer, events []facts.Event) ([]*store.Event, error) {
	clock, before := t.clock(), w.Stream
	clock.notePush(&w.Stream, events)
	seen := witnesses{anywhere: before.WitnessAt, prompt: !isDraining(w.Stream, clock.now), inRoom: map[id.RoomID]int64{}}

	rows := make([]store.Event, len(events))
	var remoteIn []id.RoomID
	for i := range events {
		rows[i] = store.Event{Event: events[i], Source: store.Pushed, Pos: w.NextPos()}
		if !seen.prompt && !clock.isLocal(events[i].Sender) && !slices.Contains(remoteIn, events[i].RoomID) {
			remoteIn = append(remoteIn, events[i].RoomID)
		}
	}
	var err error
	if len(remoteIn) > 0 {
		if seen.inRoom, err = w.Witnesses(ctx, remoteIn, string(t.server)); err != nil {
			return nil, fmt.Errorf("look for local events: %w", err)
		}
	}
	for room, at := range clock.datePushed(rows, seen) {
		// What an earlier transaction brought is older than this local event, unless that is a repeat.
		if at >= before.LastRemotePushAt {
			continue
		}
		if err := t.boundEarlierPushes(ctx, w, room, at, events); err != nil {
			return nil, fmt.Errorf("date a backlog: %w", err)
		}
	}
	return w.Push(ctx, rows)
}

func (t *Timeline) boundEarlierPushes(ctx context.Context, w *store.Writer, room id.RoomID, at int64, events []facts.Event) error {
	i := slices.IndexFunc(events, func(e facts.Event) bool { return e.RoomID == room && t.server.Has(e.Sender) })
	known, err := w.Known(ctx, room, events[i:i+1])
	if err != nil || known[events[i].ID].Source == store.Pushed {
		return err
	}
	return w.NoLaterThan(ctx, room, at)
}
