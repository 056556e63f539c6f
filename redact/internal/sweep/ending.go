package sweep

import (
	"context"
	"errors"
	"fmt"
	"time"

	"redactd/redact/internal/authority"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/report"
	"redactd/redact/internal/wait"
	"redactd/store"
)

// parentGrace is how long a sweep waits for a redaction of its parent that may still be on its way.
const parentGrace = 5 * time.Minute

var (
	errInterrupted       = refusal.Forbid("redactd stopped before it could answer the request")
	errCancelled         = refusal.Forbid("The sweep was cancelled")
	errParentNotRedacted = refusal.Forbid("The event itself was not redacted, so its relations stay")
)

func codeOf(refused *refusal.Refusal) report.Code {
	switch {
	case errors.Is(refused, authority.ErrNoActor):
		return report.NoActor
	case errors.Is(refused, errParentNotRedacted):
		return report.ParentNotRedacted
	case errors.Is(refused, errInterrupted), errors.Is(refused, errCancelled):
		return report.Interrupted
	case refused.Code == refusal.Forbidden, refused.Upstream != nil:
		return report.Forbidden
	}
	return report.Refused
}

// awaitParent refuses until the requester has redacted the parent, and sets how long the sweep watches.
func (w *roomRun) awaitParent(ctx context.Context) error {
	watches, sweep := w.parts.Watches, w.plan.ID
	if w.acts.Grant.NotOthers != nil && !w.plan.Rights.OwnOnly {
		// What is skipped from now on must not go when the requester is promoted again.
		if err := watches.KeepToOwn(ctx, sweep); err != nil {
			return err
		}
	}
	if w.ledger.Report().Finished {
		return nil
	}
	redacted, err := w.events.IsParentRedacted(ctx)
	if err != nil {
		return err
	}
	if redacted {
		return watches.KeepWatch(ctx, sweep, w.plan.AcceptedAt()+w.parts.WatchFor.Milliseconds())
	}
	if err := errors.Join(watches.ForgetCause(ctx, sweep), watches.EndWatch(ctx, sweep, time.Now().Add(parentGrace).UnixMilli())); err != nil {
		return err
	}
	return errParentNotRedacted
}

// passOver deals with a room that a search has found, and where the requester has no authority.
func (w *roomRun) passOver(ctx context.Context, refused *refusal.Refusal) (_ ending, listed bool, err error) {
	if listed, err = w.parts.Rooms.Leaves(ctx, w.plan, w.id, w.caller); !listed || err != nil {
		return ending{}, false, err
	}
	// Someone who was named has written there.
	w.names.GiveUp()
	w.ledger.Stop(report.Forbidden, refused.Message)
	err = errors.Join(w.ledger.Finish(ctx), w.ledger.List(ctx))
	return ending{report: w.ledger.Report(), passedOver: true}, true, err
}

// end records that the work is over, by a refusal or else because there is no more. That no one could act on any event
// counts as a refusal.
func (w *roomRun) end(ctx context.Context, refused *refusal.Refusal) (err error) {
	ctx, cancel := wait.Detach(ctx)
	defer cancel()
	if refused != nil {
		w.names.GiveUp()
		w.ledger.Stop(codeOf(refused), refused.Message)
	} else if w.ledger.IsStranded() {
		refused = authority.ErrNoActor
	}
	if w.ledger.IsListed() && w.lease.Run != 0 {
		err = w.record(ctx, refused)
	}
	w.ended.report, w.ended.refused = w.ledger.Report(), refused
	return err
}

func (w *roomRun) record(ctx context.Context, refused *refusal.Refusal) error {
	// Redactions may have landed since the last catch-up, and the report has to be whole when the sweep ends.
	if w.ledger.Remaining() > 0 || w.acts.HasAbandoned() {
		if err := errors.Join(w.acts.Settle(ctx, time.Time{}), w.ledger.Recount(ctx)); err != nil {
			return err
		}
	}
	if w.outlook.EndWatch || refused != nil && !errors.Is(refused, errParentNotRedacted) {
		if err := w.parts.Watches.EndWatch(ctx, w.plan.ID, 0); err != nil {
			return fmt.Errorf("end the watch: %w", err)
		}
	}
	if left := w.ledger.Report(); refused != nil || report.Code(left.LeftCode) == report.NoActor {
		entry := w.plan.Audit
		entry.RoomID, entry.Sender, entry.Outcome, entry.Code, entry.Detail = w.id, w.plan.Subject, store.OutcomeFailed, left.LeftCode, left.LeftReason
		if refused != nil && report.Code(left.LeftCode) == report.Forbidden {
			entry.Outcome, entry.Code = store.OutcomeRefused, string(refused.Code)
		}
		if err := w.parts.Sweeps.Record(ctx, entry); err != nil {
			return fmt.Errorf("write to the audit log: %w", err)
		}
	}
	return w.ledger.Save(ctx)
}
