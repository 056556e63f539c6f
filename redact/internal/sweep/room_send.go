package sweep

import (
	"context"
	"errors"
	"time"

	"redactd/redact/internal/authority"
	"redactd/redact/internal/dispatch"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/wait"
)

type send func(context.Context, *authority.Grant, []dispatch.Target) (dispatch.Result, error)

// pass sends one survey's redactions, and waits as the homeserver's answers require.
func (w *roomWork) pass(ctx context.Context, targets []dispatch.Target, send send) error {
	if w.this.limit > 0 {
		targets = targets[:min(len(targets), w.this.limit-w.ledger.report.Redacted)]
	}
	result, err := send(ctx, w.grant, targets)
	if w.grant = result.Grant; result.MediaLeft {
		w.ledger.noteUnseen(unseenMedia)
	}
	if result.Redacted > 0 {
		w.setbacks = 0
	}
	limited, isLimited := errors.AsType[*refusal.RateLimited](err)
	switch {
	case isLimited && w.waitsInPlace(limited.After):
		return w.awaitAllowance(ctx, limited)
	case err != nil:
		return err
	case result.RetryAfter > 0 && wait.EndsWithin(ctx, result.RetryAfter):
		return &refusal.RateLimited{After: result.RetryAfter, Message: "The homeserver is limiting redactions"}
	case result.Failure() != nil:
		return w.setBack(ctx, result)
	case result.Sent == 0:
		return wait.Sleep(ctx, busyPoll)
	case result.Redacted > 0:
		if err := w.ledger.noteProgress(ctx); err != nil {
			return err
		}
	}
	return wait.Sleep(ctx, result.RetryAfter)
}

// waitsInPlace reports whether the run sits out the requester's rate limit. To give way to a later run would have all its rooms read again.
func (w *roomWork) waitsInPlace(after time.Duration) bool {
	return w.this.caller == nil && after <= longestWait
}

func (w *roomWork) awaitAllowance(ctx context.Context, limited *refusal.RateLimited) error {
	if err := w.ledger.noteTrouble(ctx, limited); err != nil {
		return err
	}
	if err := wait.Sleep(ctx, limited.After); err != nil {
		return err
	}
	if w.waited += limited.After; w.waited < longestWait {
		return nil
	}
	// Others may have redacted meanwhile, and the pushes may not have said so.
	w.waited = 0
	return w.view.catchUp(ctx)
}

// setBack follows a pass in which redactions went unanswered: it pauses, looks whether they were made, and gives up on hopeless events.
func (w *roomWork) setBack(ctx context.Context, result dispatch.Result) error {
	if w.setbacks++; w.setbacks > maxSetbacks || ctx.Err() != nil {
		return result.Failure()
	}
	if err := w.ledger.noteTrouble(ctx, result.Failure()); err != nil {
		return err
	}
	if err := wait.Sleep(ctx, max(result.RetryAfter, 100*time.Millisecond<<w.setbacks)); err != nil {
		return err
	}
	if err := w.settle(ctx); err != nil {
		return err
	}
	given, err := w.courier.GiveUp(ctx, result, w.ledger.remaining-result.Redacted, w.ledger.report.Redacted)
	if given > 0 {
		w.setbacks = 0
	}
	return err
}
