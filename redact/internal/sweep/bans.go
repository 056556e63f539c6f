package sweep

import (
	"context"
	"errors"
	"fmt"

	"redactd/redact/internal/action"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/source"
	"redactd/store"
)

// onScreens is how many of the newest events go before the rest of a long list of bans.
const onScreens = 60

// banFirst fixes whom the plan selects in the room, unless an earlier run has, and bans them if it is to.
func (w *roomRun) banFirst(ctx context.Context) error {
	if !w.plan.Senders.Fixed {
		return nil
	}
	chosen, err := w.parts.Sweeps.Chosen(ctx, w.plan.ID, w.id)
	if err != nil {
		return err
	}
	if len(chosen) > 0 {
		w.events.KeepTo(chosen)
		return w.banByUrgency(ctx, chosen)
	}
	// All the history is read first that can be had without waiting on another server, unless the names alone decide.
	senders := &w.plan.Senders
	byNames := senders.ByName && len(senders.Patterns) == 0 && w.plan.Events.Since == 0
	if err := w.read(ctx, func() bool { return w.outlook.Ready && (!byNames || !w.events.HasReadPastEnd()) }); err != nil {
		return err
	}
	_, found, err := w.look(ctx)
	if err != nil {
		return err
	}
	return w.choose(ctx, found)
}

// choose stores whom a scan has found that the plan selects, and bans them if it is to.
func (w *roomRun) choose(ctx context.Context, found source.Scan) error {
	chosen, err := w.events.Choose(ctx, w.acts.Grant, found)
	if err != nil {
		return err
	}
	decided := append(found.Moderators(), chosen...)
	if w.events.KeepTo(decided); len(chosen) == 0 {
		return nil
	}
	if err = w.ledger.List(ctx); err == nil {
		err = w.parts.Sweeps.Choose(ctx, w.lease, w.id, decided)
	}
	if err != nil {
		return fmt.Errorf("store whom the sweep has selected: %w", err)
	}
	return w.banByUrgency(ctx, chosen)
}

// banByUrgency puts off, of a long list, those who were never in the room. Their bans can wait until the spam has gone.
func (w *roomRun) banByUrgency(ctx context.Context, chosen []store.Chosen) error {
	if !w.plan.Ban {
		return nil
	}
	first, present, strangers, err := w.events.ByUrgency(ctx, chosen)
	if err == nil {
		err = w.ban(ctx, first)
	}
	if err == nil && len(present) > 0 {
		if err = w.clearScreens(ctx); err == nil {
			err = w.ban(ctx, present)
		}
	}
	w.putOff = append(w.putOff, strangers...)
	return err
}

// ban puts the senders off if it meets a rate limit, so that the redactions go on.
func (w *roomRun) ban(ctx context.Context, senders []store.Chosen) error {
	if len(senders) == 0 {
		return nil
	}
	for _, act := range []action.Action{action.Ban{}, action.Withdraw{}} {
		_, err := w.act(ctx, action.Action.Apply, act, action.Work{Senders: senders})
		if limited, ok := errors.AsType[*refusal.RateLimited](err); ok {
			w.putOff, w.banLimit = append(w.putOff, senders...), err
			return w.ledger.Explain(ctx, limited.Message)
		}
		if err != nil {
			return err
		}
	}
	return w.events.CatchUp(ctx)
}

// banPutOff comes when nothing else is left to do.
func (w *roomRun) banPutOff(ctx context.Context) error {
	senders, limited := w.putOff, w.banLimit
	if w.putOff, w.banLimit = nil, nil; limited != nil {
		if err := w.await(ctx, limited); err != nil {
			return err
		}
	}
	return w.ban(ctx, senders)
}

// clearScreens redacts the newest events that are known. What fails is left to the loop, as the bans must not wait for it.
func (w *roomRun) clearScreens(ctx context.Context) error {
	batch, _, err := w.look(ctx)
	if err == nil {
		_, err = w.act(ctx, action.Action.Apply, action.Redact{}, action.Work{Events: batch.Ready[:min(len(batch.Ready), onScreens)]})
	}
	if _, limited := errors.AsType[*refusal.RateLimited](err); limited {
		return nil
	}
	return err
}
