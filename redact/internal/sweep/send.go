package sweep

import (
	"context"
	"errors"
	"time"

	"redactd/internal/homeserver"
	"redactd/redact/internal/action"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/wait"
)

const (
	// maxSetbacks is how many passes in a row may fail before the run gives way to a later one.
	maxSetbacks = 4
	// longestWait is how long a run waits for the rate limit without a look at the room.
	longestWait = time.Minute
)

// send has one scan's events redacted, and waits as the homeserver's answers require.
func (w *roomRun) send(ctx context.Context, how action.Action, events []action.Target) error {
	if w.plan.Limit > 0 {
		events = events[:min(len(events), w.plan.Limit-w.ledger.Redacted())]
	}
	result, err := w.act(ctx, action.Action.Apply, how, action.Work{Events: events})
	if result.Redacted > 0 {
		w.setbacks = 0
	}
	_, isLimited := errors.AsType[*refusal.RateLimited](err)
	switch {
	case isLimited && w.caller == nil:
		return w.await(ctx, err)
	case err != nil:
		return err
	case result.RetryAfter > 0 && wait.EndsWithin(ctx, result.RetryAfter):
		return &refusal.RateLimited{After: result.RetryAfter, Message: "The homeserver is limiting redactions"}
	case result.Failure() != nil:
		return w.setBack(ctx, result)
	case result.Sent == 0:
		return wait.Sleep(ctx, busyPoll)
	case result.RetryAfter > 0 && w.caller == nil:
		return w.await(ctx, &refusal.RateLimited{After: result.RetryAfter, Message: "The homeserver is limiting redactions"})
	case result.Redacted > 0 && w.banLimit == nil:
		if err := w.ledger.Explain(ctx, ""); err != nil {
			return err
		}
	}
	return wait.Sleep(ctx, result.RetryAfter)
}

// await sits a rate limit out, as a later run would have to read all its rooms again. For a requester's own, that takes a seat.
func (w *roomRun) await(ctx context.Context, limit error) error {
	limited, _ := errors.AsType[*refusal.RateLimited](limit)
	needsSeat := w.caller == nil && errors.Is(limit, action.ErrAllowance)
	if limited.After > longestWait || wait.EndsWithin(ctx, limited.After) || needsSeat && !w.parts.seats.take(w.run, limited) {
		return comeBack(w.plan, limited)
	}
	if err := w.ledger.Explain(ctx, limited.Message); err != nil {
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
	return w.events.CatchUp(ctx)
}

// setBack follows a pass in which redactions went unanswered: it pauses, looks whether they were made, and gives up on hopeless events.
func (w *roomRun) setBack(ctx context.Context, result action.Result) error {
	if w.setbacks++; w.setbacks > maxSetbacks || ctx.Err() != nil {
		return result.Failure()
	}
	if err := w.explain(ctx, result.Failure()); err != nil {
		return err
	}
	if err := wait.Sleep(ctx, max(result.RetryAfter, 100*time.Millisecond<<w.setbacks)); err != nil {
		return err
	}
	if err := w.settle(ctx); err != nil {
		return err
	}
	given, err := w.acts.GiveUp(ctx, result, w.ledger.Remaining()-result.Redacted, w.ledger.Redacted())
	if given > 0 {
		w.setbacks = 0
	}
	return err
}

// explain shows a failure as the cause of the wait.
func (w *roomRun) explain(ctx context.Context, failure error) error {
	why := refusal.Describe(failure)
	if upstream, ok := errors.AsType[*homeserver.Error](failure); ok && upstream.Call == "redact" && w.events.HasPolicyServer(ctx) {
		why += ". " + policyServerCause
	}
	return w.ledger.Explain(ctx, why)
}

// settle catches up, and then confirms the redactions that were made although no reply said so.
func (w *roomRun) settle(ctx context.Context) error {
	began := time.Now()
	if err := w.events.CatchUp(ctx); err != nil {
		return err
	}
	return w.acts.Settle(ctx, began)
}
