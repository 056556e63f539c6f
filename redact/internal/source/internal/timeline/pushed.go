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
	seen := witnesses{anywhere: w.SettledAt, inRoom: map[id.RoomID]int64{}}

	rows := make([]store.Event, len(events))
	var remoteIn []id.RoomID
	for i := range events {
		rows[i] = store.Event{Event: events[i], Source: store.Pushed, Pos: w.NextPos()}
		// A witness matters only to an event that is dated before it, or in the future.
		offTime := events[i].Timestamp < before.WitnessAt || events[i].Timestamp > clock.now+transit
		if offTime && !clock.isLocal(events[i].Sender) && !slices.Contains(remoteIn, events[i].RoomID) {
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
	overtaken, err := walkedMembers(ctx, w, rows)
	if err != nil {
		return nil, fmt.Errorf("look for member events that were read before their push: %w", err)
	}
	fresh, err := w.Push(ctx, rows)
	// What followed such an event in history has to stay above it, as it may never be pushed itself.
	for i := len(overtaken) - 1; i >= 0 && err == nil; i-- {
		member := overtaken[i]
		// One catch-up places all its events between two pushed ones. What lies higher was put there beside a later push, and may be older.
		nextPushed := (member.was | (store.Spacing - 1)) + 1
		err = w.Follow(ctx, member.RoomID, member.Target(), member.was, min(rows[0].Pos, nextPushed), member.Pos)
	}
	return fresh, err
}

// moved is a pushed event, and the position that a walk had given it.
type moved struct {
	*store.Event
	was int64
}

func walkedMembers(ctx context.Context, w *store.Writer, rows []store.Event) (walked []moved, err error) {
	members := map[id.RoomID][]facts.Event{}
	for i := range rows {
		if rows[i].IsMember() && !rows[i].SoftFailed {
			members[rows[i].RoomID] = append(members[rows[i].RoomID], rows[i].Event)
		}
	}
	known := map[id.RoomID]map[id.EventID]store.Event{}
	for room, events := range members {
		if known[room], err = w.Known(ctx, room, events); err != nil {
			return nil, err
		}
	}
	for i := range rows {
		if before := known[rows[i].RoomID][rows[i].ID]; before.Source == store.Walked {
			walked = append(walked, moved{Event: &rows[i], was: before.Pos})
			delete(known[rows[i].RoomID], rows[i].ID)
		}
	}
	return walked, nil
}

func (t *Timeline) boundEarlierPushes(ctx context.Context, w *store.Writer, room id.RoomID, at int64, events []facts.Event) error {
	i := slices.IndexFunc(events, func(e facts.Event) bool { return e.RoomID == room && t.server.Has(e.Sender) })
	known, err := w.Known(ctx, room, events[i:i+1])
	if err != nil || known[events[i].ID].Source == store.Pushed {
		return err
	}
	return w.NoLaterThan(ctx, room, at)
}
