package redact

import (
	"context"
	"time"

	"redactd/internal/facts"
	"redactd/redact/internal/rules"
	"redactd/store"
)

// Ingest indexes pushed events, wakes the watches that they concern and starts the sweeps that they ask for,
// all in one transaction. It never waits for the homeserver, and a repeat changes nothing.
func (e *Engine) Ingest(ctx context.Context, events []facts.Event) error {
	if len(events) == 0 {
		return nil
	}
	var fresh []*store.Event
	err := e.store.Write(ctx, func(w *store.Writer) (err error) {
		if fresh, err = e.timeline.Push(ctx, w, events); err != nil {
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
		e.metrics.IngestLag.Set(time.Since(time.UnixMilli(fresh[len(fresh)-1].At)).Seconds())
	}
	return err
}

// react acts on a member event that is news: not soft-failed, and not history being replayed.
func (e *Engine) react(ctx context.Context, w *store.Writer, event *store.Event) error {
	if !event.IsMember() || event.SoftFailed || min(event.At, event.Timestamp) < w.FirstRunAt {
		return nil
	}
	if event.Membership == facts.Invite && event.Target() == e.authority.Bot {
		return w.Consider(ctx, store.Invite{Room: event.RoomID, Inviter: event.Sender})
	}
	if event.Flag != nil && event.PrevMembership == "" {
		// Dendrite does not push what a member event replaced, which is all that tells a kick from an unban.
		var err error
		if event.PrevMembership, err = w.MembershipBefore(ctx, event); err != nil {
			return err
		}
	}
	if !rules.IsFlagged(&event.Event, e.banReasons) {
		return nil
	}
	return startBanSweep(ctx, w, &event.Event, event.Pos, event.At)
}

// startBanSweep does nothing if the ban already has a sweep. Its position is 0 until it is pushed.
func startBanSweep(ctx context.Context, w *store.Writer, ban *facts.Event, pos, at int64) error {
	sweep := &store.Sweep{
		Entry: string(rules.EntryBan), By: string(rules.ByStay), Scope: ScopeRoom, Cause: string(ban.ID),
		Requester: ban.Sender, RoomID: ban.RoomID, UserID: ban.Target(), EventID: ban.ID, AnchorPos: pos, AnchorAt: at, Reason: ban.Reason,
	}
	if err := w.Create(ctx, sweep, 0); err != nil || sweep.ID == 0 {
		return err
	}
	return w.Watch(ctx, sweep, store.Forever, string(sweep.UserID), string(sweep.EventID))
}
