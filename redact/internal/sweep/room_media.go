package sweep

import (
	"context"
	"fmt"

	"redactd/redact/internal/dispatch"
	"redactd/redact/internal/rules"
	"redactd/store"
)

// quarantineRedacted takes the files of the selection's events that were redacted without that, as by a ban.
func (w *roomWork) quarantineRedacted(ctx context.Context, selection store.Selection) error {
	sweep := w.this.sweep
	selection.Redacted = true
	for after := (*store.Event)(nil); ; {
		page, err := w.runner.Index.Candidates(ctx, selection, after, surveyPage)
		if err != nil || len(page) == 0 {
			return err
		}
		placements, err := w.filter.place(ctx, page)
		for i := 0; i < len(page) && err == nil; i++ {
			c := &page[i]
			spared := w.grant.Refuses(c.Sender, c.At) != nil || w.grant.IsModerator(c.Sender) && sparesModerator(sweep, c.Sender)
			if placements[i] == rules.Inside && !spared && (c.StateKey == nil || c.Target() == c.Sender) {
				err = w.quarantineOne(ctx, c)
			}
		}
		if err != nil {
			return fmt.Errorf("quarantine the files of redacted events: %w", err)
		}
		after = &page[len(page)-1].Event
	}
}

func (w *roomWork) quarantineOne(ctx context.Context, c *store.Candidate) error {
	// The count of quarantined files needs the room's report to be there.
	if !w.ledger.listed {
		if err := w.ledger.list(ctx); err != nil {
			return err
		}
	}
	left, err := w.courier.Quarantine(ctx, dispatch.TargetOf(c))
	if left {
		w.ledger.noteUnseen(unseenMedia)
	}
	return err
}
