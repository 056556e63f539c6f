package redact

import (
	"context"
	"time"

	"redactd/internal/facts"
	"redactd/store"
)

// Ingest indexes pushed events, wakes the watches that they concern and starts the sweeps that they ask for,
// all in one transaction. It never waits for the homeserver, and a repeat changes nothing.
func (e *Engine) Ingest(ctx context.Context, events []facts.Event) error {
	if len(events) == 0 {
		return nil
	}
	var fresh []*store.Event
	err := e.store.Write(ctx, func(w *store.Writer) error {
		clock := e.clock()
		var times []int64
		times, w.FloorAt = clock.datePushed(events, w.FloorAt)
		w.LastPushAt = clock.now
		rows := make([]store.Event, len(events))
		for i := range events {
			rows[i] = store.Event{Event: events[i], Source: store.Pushed, Pos: w.NextPos(), At: times[i]}
		}
		var err error
		if fresh, err = w.Push(ctx, rows); err != nil {
			return err
		}
		for _, event := range fresh {
			if err := e.react(ctx, w, event); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil && len(fresh) > 0 {
		e.metrics.Ingested.Add(float64(len(fresh)))
		e.metrics.IngestLag.Set(age(fresh[len(fresh)-1].At).Seconds())
	}
	return err
}

// react acts on a member event that is news: not soft-failed, and not history being replayed.
func (e *Engine) react(ctx context.Context, w *store.Writer, event *store.Event) error {
	if !event.IsMember() || event.SoftFailed || min(event.At, event.Timestamp) < w.FirstRunAt {
		return nil
	}
	if event.Membership == facts.Invite && event.Target() == e.bot {
		return w.Consider(ctx, store.Invite{Room: event.RoomID, Inviter: event.Sender})
	}
	if event.Flag != nil && event.PrevMembership == "" {
		// Dendrite does not push what a member event replaced, which is all that tells a kick from an unban.
		var err error
		if event.PrevMembership, err = w.MembershipBefore(ctx, event); err != nil {
			return err
		}
	}
	if !isFlagged(&event.Event, e.banReasons) {
		return nil
	}
	return startBanSweep(ctx, w, &store.Sweep{
		Entry: entryBan, By: byStay, Scope: ScopeRoom,
		Requester: event.Sender, RoomID: event.RoomID, UserID: event.Target(), EventID: event.ID,
		AnchorPos: event.Pos, AnchorAt: event.At, Reason: event.Reason,
	})
}

func startBanSweep(ctx context.Context, w *store.Writer, sweep *store.Sweep) error {
	sweep.ID, sweep.Cause = 0, string(sweep.EventID)
	if err := w.Create(ctx, sweep, 0); err != nil || sweep.ID == 0 {
		return err
	}
	return w.Watch(ctx, sweep, store.Forever, string(sweep.UserID), string(sweep.EventID))
}

const pingEvery = 5 * time.Second

// pinger ends the homeserver's backoff after an outage, and keeps the stream's floor moving on a
// server where no local event does, so that a remote sender cannot backdate past the last few seconds.
type pinger struct {
	*Engine
	// lastAt is when the previous ping was answered, or 0 if it was not.
	lastAt int64
}

func (p *pinger) ping(ctx context.Context) error {
	previous := p.lastAt
	p.lastAt = 0
	if err := p.homeserver.Ping(ctx); err != nil {
		return err
	}
	answeredAt := time.Now().UnixMilli()
	err := p.store.Write(ctx, func(w *store.Writer) error {
		// Nothing was waiting at the previous ping if nothing has come since, or if the stream was up to date then.
		if w.LastPushAt < previous || w.FloorAt >= previous-3*pingEvery.Milliseconds() {
			w.FloorAt = max(w.FloorAt, previous)
		}
		return nil
	})
	if err == nil {
		p.lastAt = answeredAt
	}
	return err
}
