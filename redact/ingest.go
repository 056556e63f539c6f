package redact

import (
	"context"
	"slices"
	"time"

	"redactd/internal/facts"
	"redactd/redact/internal/action"
	"redactd/redact/internal/rules"
	"redactd/store"
)

// Ingest indexes pushed events, wakes the watches that they concern and starts the sweeps that they ask for,
// all in one transaction. It never waits for the homeserver, and a repeat changes nothing.
func (e *Engine) Ingest(ctx context.Context, events []facts.Event) error {
	if len(events) == 0 {
		return nil
	}
	for i := range events {
		if events[i].SynapseFormat {
			e.toldReplaced.Store(true)
		}
		if events[i].Type == facts.TypePowerLevels {
			e.powers.Forget(events[i].RoomID)
		}
		if events[i].Membership == facts.Join && !e.authority.Server.Has(events[i].Sender) {
			e.federation.Joined(events[i].RoomID)
		}
	}
	var fresh []*store.Event
	err := e.store.WritePushed(ctx, func(w *store.Writer) (err error) {
		if fresh, err = e.source.Push(ctx, w, events); err != nil {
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
		if slices.ContainsFunc(fresh, func(event *store.Event) bool { return event.SoftFailed }) {
			e.restore.Changed(true)
		}
		e.bursts.add(fresh)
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
		return w.QueueInvite(ctx, store.Invite{Room: event.RoomID, Inviter: event.Sender})
	}
	if event.Flag != nil && event.PrevMembership == "" {
		// Dendrite does not push what a member event replaced, which is all that tells a kick from an unban.
		var err error
		if event.PrevMembership, err = w.MembershipBefore(ctx, event); err != nil {
			return err
		}
	}
	flagged := rules.IsFlagged(&event.Event, e.banReasons)
	if flagged {
		if err := e.startBan(ctx, w, action.Flagged{Event: &event.Event, Pos: event.Pos, At: event.At, IsFirst: true}); err != nil {
			return err
		}
	}
	if event.Membership != facts.Ban || !e.authority.Server.Has(event.Sender) {
		return nil
	}
	return action.ConfirmBan(ctx, w, &event.Event, flagged)
}

// startBan takes IsFirst to mean that the event comes from where a homeserver may say what it replaced.
func (e *Engine) startBan(ctx context.Context, w *store.Writer, ban action.Flagged) error {
	ban.IsFirst = ban.IsFirst && e.toldReplaced.Load() && ban.NamesNoneBefore()
	return e.runner.Actions.Watch(ctx, w, ban)
}
