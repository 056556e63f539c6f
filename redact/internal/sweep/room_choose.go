package sweep

import (
	"context"
	"fmt"
	"slices"

	"redactd/store"
)

func (w *roomWork) chooser() chooser {
	return chooser{sweep: w.this.sweep, people: w.filter.people, grant: w.grant}
}

// chooseAndBan fixes whom the sweep has selected in the room, unless an earlier run has, and bans them if it is to.
func (w *roomWork) chooseAndBan(ctx context.Context) error {
	sweep, choices := w.this.sweep, w.runner.Choices
	chosen, err := choices.Chosen(ctx, sweep.ID, w.room)
	if err == nil && len(chosen) == 0 {
		chosen, err = w.choose(ctx)
	}
	if err != nil {
		return err
	}
	if w.filter.keepTo(chosen); !sweep.Terms.Ban || len(chosen) == 0 {
		return nil
	}
	e := &evictor{this: w.this, room: w.room, grant: w.grant, choices: choices, settings: w.runner.Settings}
	invitesLeft, err := e.evict(ctx, chosen)
	if w.grant = e.grant; invitesLeft {
		w.ledger.noteUnseen(unseenInvites)
	}
	if err != nil {
		return err
	}
	return w.view.catchUp(ctx)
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
