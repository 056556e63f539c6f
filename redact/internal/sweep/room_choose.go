package sweep

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"redactd/redact/internal/refusal"
	"redactd/store"
)

func (w *roomWork) chooser() chooser {
	return chooser{sweep: w.this.sweep, people: w.filter.people, grant: w.grant}
}

// chooseAndBan fixes whom the sweep has selected in the room, unless an earlier run has, and bans them if it is to.
// Of a long list it returns those who were never in the room, whose bans can wait until the spam has gone.
func (w *roomWork) chooseAndBan(ctx context.Context) (strangers []store.Chosen, err error) {
	sweep := w.this.sweep
	chosen, err := w.runner.Choices.Chosen(ctx, sweep.ID, w.room)
	if err == nil && len(chosen) == 0 {
		chosen, err = w.choose(ctx)
	}
	if err != nil {
		return nil, err
	}
	if w.filter.keepTo(chosen); !sweep.Terms.Ban || len(chosen) == 0 {
		return nil, nil
	}
	order, err := w.filter.people.order(ctx, chosen)
	if err == nil && len(order.present)+len(order.strangers) > 0 {
		if err = w.evict(ctx, order.sending); err == nil {
			err = w.clearScreens(ctx)
		}
		order.sending = order.present
	}
	if err != nil {
		return nil, err
	}
	return order.strangers, w.evict(ctx, order.sending)
}

func (w *roomWork) evict(ctx context.Context, chosen []store.Chosen) error {
	if len(chosen) == 0 {
		return nil
	}
	e := &evictor{this: w.this, room: w.room, grant: w.grant, choices: w.runner.Choices, settings: w.runner.Settings, courier: w.courier}
	invitesLeft, err := e.evict(ctx, chosen)
	if w.grant = e.grant; invitesLeft {
		w.ledger.noteUnseen(unseenInvites)
	}
	if err != nil {
		return err
	}
	return w.view.catchUp(ctx)
}

// clearScreens redacts the newest events that are known.
func (w *roomWork) clearScreens(ctx context.Context) error {
	p, err := w.plan(ctx)
	if err != nil {
		return err
	}
	found, err := w.survey(ctx, p.selection)
	if err != nil || len(found.targets) == 0 {
		return err
	}
	result, err := w.courier.Send(ctx, w.grant, found.targets[:min(len(found.targets), onScreens)])
	if w.grant = result.Grant; result.MediaLeft {
		w.ledger.noteUnseen(unseenMedia)
	}
	if _, limited := errors.AsType[*refusal.RateLimited](err); limited {
		// The bans need not wait for that.
		return nil
	}
	return err
}

// choose first reads all the history that can be had without waiting on another server, unless the names alone decide.
func (w *roomWork) choose(ctx context.Context) ([]store.Chosen, error) {
	sweep := w.this.sweep
	byNames := choosesByName(sweep) && len(sweep.Terms.Globs) == 0 && sweep.Since == 0
	p, err := w.plan(ctx)
	for ; err == nil && !byNames; p, err = w.plan(ctx) {
		i := slices.IndexFunc(p.needs, w.view.advances)
		if i < 0 {
			break
		}
		if err := w.view.step(ctx, w.grant, p.needs[i], p.afterInstall); err != nil {
			return nil, err
		}
	}
	if err != nil {
		return nil, err
	}
	found, err := w.survey(ctx, p.selection)
	if err != nil {
		return nil, err
	}
	chosen, err := w.chooser().choose(ctx, found)
	if err != nil || len(chosen) == 0 {
		return nil, err
	}
	if err = w.ledger.list(ctx); err == nil {
		err = w.runner.Choices.Choose(ctx, w.this.lease, w.room, chosen)
	}
	if err != nil {
		return nil, fmt.Errorf("store whom the sweep has selected: %w", err)
	}
	return chosen, nil
}

// describe ends a dry run.
func (w *roomWork) describe(ctx context.Context, found survey) error {
	senders, bans, err := w.chooser().describe(ctx, found)
	if err == nil {
		w.ledger.notePreview(senders, bans)
	}
	return err
}
