package sweep

import (
	"context"
	"errors"
	"fmt"

	"redactd/redact/internal/action"
	"redactd/redact/internal/refusal"
	"redactd/store"
)

// onScreens is how many of the newest events go before the rest of a long list of bans.
const onScreens = 60

// banFirst fixes whom the plan selects in the room, unless an earlier run has, and bans them if it is to.
// Of a long list it returns those who were never in the room, whose bans can wait until the spam has gone.
func (w *roomRun) banFirst(ctx context.Context) ([]store.Chosen, error) {
	if !w.plan.Senders.Fixed {
		return nil, nil
	}
	chosen, err := w.parts.Sweeps.Chosen(ctx, w.plan.ID, w.id)
	if err == nil && len(chosen) == 0 {
		chosen, err = w.choose(ctx)
	}
	if w.events.KeepTo(chosen); err != nil || !w.plan.Ban || len(chosen) == 0 {
		return nil, err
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
	return strangers, err
}

// choose first reads all the history that can be had without waiting on another server, unless the names alone decide.
func (w *roomRun) choose(ctx context.Context) ([]store.Chosen, error) {
	byNames := w.plan.Senders.ByName && len(w.plan.Senders.Patterns) == 0 && w.plan.Events.Since == 0
	if err := w.read(ctx, func() bool { return w.outlook.Ready && !byNames }); err != nil {
		return nil, err
	}
	_, found, err := w.look(ctx)
	if err != nil {
		return nil, err
	}
	chosen, err := w.events.Choose(ctx, w.acts.Grant, found)
	if err != nil || len(chosen) == 0 {
		return nil, err
	}
	if err = w.ledger.List(ctx); err == nil {
		err = w.parts.Sweeps.Choose(ctx, w.lease, w.id, chosen)
	}
	if err != nil {
		return nil, fmt.Errorf("store whom the sweep has selected: %w", err)
	}
	return chosen, nil
}

func (w *roomRun) ban(ctx context.Context, senders []store.Chosen) error {
	if len(senders) == 0 {
		return nil
	}
	for _, act := range []action.Action{action.Ban{}, action.Withdraw{}} {
		if _, err := w.act(ctx, action.Action.Apply, act, action.Work{Senders: senders}); err != nil {
			return err
		}
	}
	return w.events.CatchUp(ctx)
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
