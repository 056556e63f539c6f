package sweep

import (
	"context"
	"fmt"

	"redactd/redact/internal/dispatch"
	"redactd/redact/internal/rules"
	"redactd/store"
)

// quarantineRest takes the files of the selected events that the sweep does not redact.
func (w *roomWork) quarantineRest(ctx context.Context, selection store.Selection, stranded []dispatch.Target) error {
	for _, t := range stranded {
		if err := w.quarantineOne(ctx, t); err != nil {
			return err
		}
	}
	return w.quarantineRedacted(ctx, selection)
}

// quarantineRedacted takes the files of the selection's events that were redacted without that, as by a ban.
func (w *roomWork) quarantineRedacted(ctx context.Context, selection store.Selection) error {
	sweep := w.this.sweep
	selection.Redacted = true
	for after := (*store.Event)(nil); ; {
		page, err := w.runner.Index.Candidates(ctx, selection, after, surveyPage)
		if err != nil || len(page) == 0 {
			return err
		}
		if sweep.Terms.SealedText != nil {
			// Those that this sweep has redacted are among them, and have been dealt with.
			if len(page) > w.ledger.report.Redacted {
				w.ledger.noteUnseen(unseenRedactedText)
			}
			return nil
		}
		placements, err := w.filter.place(ctx, page)
		for i := 0; i < len(page) && err == nil; i++ {
			c := &page[i]
			spared := w.grant.Refuses(c.Sender, c.At) != nil || w.grant.IsModerator(c.Sender) && sparesModerator(sweep, c.Sender)
			if placements[i] == rules.Inside && !spared && (c.StateKey == nil || c.Target() == c.Sender) {
				err = w.quarantineOne(ctx, dispatch.TargetOf(c))
			}
		}
		if err != nil {
			return fmt.Errorf("quarantine the files of redacted events: %w", err)
		}
		after = &page[len(page)-1].Event
	}
}

func (w *roomWork) quarantineOne(ctx context.Context, t dispatch.Target) error {
	// The count of quarantined files needs the room's report to be there.
	if !w.ledger.listed {
		if err := w.ledger.list(ctx); err != nil {
			return err
		}
	}
	left, err := w.courier.Quarantine(ctx, t)
	if left {
		w.ledger.noteUnseen(unseenMedia)
	}
	return err
}
