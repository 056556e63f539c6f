package timeline

import (
	"context"
	"slices"
	"time"

	"redactd/internal/facts"
	"redactd/store"
)

// In milliseconds: pushes are behind when they are later than tolerance, and flowing until linger after the last.
const (
	tolerance = 10_000
	linger    = 5_000
	// pause is longer than any between the transactions of one backlog.
	pause = 1_500
)

// PushState says how the homeserver's pushes are keeping up.
type PushState string

// The states of the pushes.
const (
	Current PushState = "current"
	// Draining pushes arrive, but late.
	Draining PushState = "draining"
	// Replaying pushes are from before redactd first ran.
	Replaying PushState = "replaying"
	// Stalled pushes do not arrive, although the homeserver has new events.
	Stalled PushState = "stalled"
)

// Pushes is how far behind they are known to be.
type Pushes struct {
	State  PushState
	Behind time.Duration
	// LastPushAt is 0 if there has been none.
	LastPushAt int64
	// InDoubt says that no local event, whose date can be trusted, has come in time for a while, so that only a look at the homeserver can tell more.
	InDoubt bool
}

// Pushes returns their state, as all replicas have seen it.
func (t *Timeline) Pushes(ctx context.Context) (Pushes, error) {
	stream, err := t.index.ReadStream(ctx)
	return pushesOf(stream, t.clock().now), err
}

func pushesOf(s store.Stream, now int64) Pushes {
	var behind int64
	if s.Awaited != "" {
		behind = max(now-s.AwaitedAt, 0)
	}
	draining := isDraining(s, now)
	if draining {
		behind = max(behind, now-s.LateEventAt)
	}
	p := Pushes{
		State: Stalled, Behind: time.Duration(min(behind, 1<<43)) * time.Millisecond,
		LastPushAt: s.LastPushAt, InDoubt: now-max(s.WitnessAt, s.FirstRunAt) > tolerance,
	}
	switch {
	case behind <= tolerance:
		p.State = Current
	case draining && s.LateEventAt < s.FirstRunAt:
		p.State = Replaying
	case now-s.LastPushAt <= linger:
		p.State = Draining
	}
	return p
}

func isDraining(s store.Stream, now int64) bool { return now-s.LatePushAt <= linger }

// notePush brings the stream up to date with a transaction.
func (c clock) notePush(s *store.Stream, events []facts.Event) {
	// A homeserver pushes what has piled up room by room, and with no pause.
	if c.now-s.LastPushAt > pause && s.LatePushAt != s.LastPushAt {
		s.SettledAt = s.WitnessAt
	}
	s.LastPushAt = c.now
	for i := range events {
		e := &events[i]
		if e.Timestamp <= c.now {
			s.NewestAt = max(s.NewestAt, e.Timestamp)
		}
		// One that a later event has overtaken was lost.
		if e.ID == s.Awaited || s.NewestAt > s.AwaitedAt {
			s.Awaited, s.AwaitedAt = "", 0
		}
		if !c.isLocal(e.Sender) {
			s.LastRemotePushAt = c.now
			continue
		}
		s.WitnessAt = max(s.WitnessAt, c.madeAfter(e))
		if made := c.madeBefore(e); c.now-made > tolerance {
			s.LatePushAt, s.LateEventAt = c.now, made
		}
	}
}

// await has the stream wait for the oldest of a room's unpushed events, given newest first, that a push is due for.
func (c clock) await(s *store.Stream, unpushed []facts.Event) {
	for i := range slices.Backward(unpushed) {
		e := &unpushed[i]
		if e.Timestamp <= max(s.NewestAt, s.FirstRunAt) || e.Timestamp > c.now {
			continue
		}
		// A remote event may have only just arrived, whatever its date.
		since := c.now
		if c.isLocal(e.Sender) {
			since = c.madeBefore(e)
		}
		if s.Awaited == "" || since < s.AwaitedAt {
			s.Awaited, s.AwaitedAt = e.ID, since
		}
	}
}

// NoticeHead takes note of a room's newest event, in case it has not been pushed.
func (t *Timeline) NoticeHead(ctx context.Context, head facts.Event) error {
	return t.index.Write(ctx, func(w *store.Writer) error {
		events := []facts.Event{head}
		known, err := w.Known(ctx, head.RoomID, events)
		if err == nil && known[head.ID].Source != store.Pushed {
			t.clock().await(&w.Stream, events)
		}
		return err
	})
}

// AreCurrent reports whether the pushes are not known to be behind.
func (p Pushes) AreCurrent() bool { return p.State == Current }
