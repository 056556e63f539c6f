package redact

import (
	"context"
	"errors"
	"time"

	"redactd/internal/homeserver"
	"redactd/store"
)

// lastCall is how long before its deadline a pass stops claiming, so that its last redaction has the time to go alone.
const lastCall = time.Second

// queue hands out one pass's targets, each claimed and paid for.
type queue struct {
	*roomRun
	// grace is the sender's. A claim whose reply was cut off would look like a redaction that may have been sent.
	grace     context.Context //nolint:containedctx // It lives for one call of send.
	targets   []target
	allowance *allowance
	begun     bool
	// ranOut says that the queue has no more to give, for want of targets, allowance or time. What it gave may still be sent.
	ranOut bool
}

// claimed is a target that this run holds.
type claimed struct {
	target target
	actor  *homeserver.Session
	claim  *store.Claim
	sent   bool
}

func newQueue(grace context.Context, r *roomRun, targets []target) *queue {
	r.engine.metrics.QueueDepth.Add(float64(len(targets)))
	return &queue{roomRun: r, grace: grace, targets: targets, allowance: newAllowance(r.engine, r.sweep.Requester)}
}

// claimNext skips the targets that have changed since the survey. At the end it returns nil, with the reason if any are left.
func (q *queue) claimNext(ctx context.Context) (*claimed, error) {
	for len(q.targets) > 0 {
		if deadline, bounded := ctx.Deadline(); bounded && q.begun && time.Until(deadline) < lastCall {
			q.ranOut = true
			return nil, context.DeadlineExceeded
		}
		t := q.targets[0]
		if err := q.allowance.reserve(ctx, t.sender, len(q.targets)); err != nil {
			_, q.ranOut = errors.AsType[*RateLimited](err)
			return nil, err
		}
		c, err := q.claim(ctx, t)
		if err != nil {
			return nil, err
		}
		q.targets = q.targets[1:]
		if c != nil {
			q.begun = true
			q.allowance.spend(t.sender, 1)
			return c, nil
		}
		q.engine.metrics.QueueDepth.Dec()
	}
	q.ranOut = true
	return nil, nil
}

func (q *queue) claim(ctx context.Context, t target) (*claimed, error) {
	actor, err := q.authority.actorFor(ctx, t.sender)
	if actor == nil {
		return nil, err
	}
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	claim := &store.Claim{Lease: q.lease, Room: q.room, Event: t.id, Actor: actor.User}
	var seen store.ClaimStatus
	if t.claim != nil {
		seen = *t.claim
	}
	if taken, err := q.engine.store.Claim(q.grace, claim, seen, t.redactors); !taken {
		return nil, err
	}
	delete(q.abandoned, t.id)
	return &claimed{target: t, actor: actor, claim: claim}, nil
}

// done takes back what claimNext gave, if anything. An event that was not sent is freed, unless an earlier attempt may yet land.
func (q *queue) done(c *claimed) error {
	if c == nil {
		return nil
	}
	q.engine.metrics.QueueDepth.Dec()
	if c.sent {
		return nil
	}
	q.allowance.spend(c.target.sender, -1)
	if c.target.hasFailed() > 0 {
		return nil
	}
	return q.engine.store.Release(q.grace, c.claim, store.ClaimFree, false)
}

func (q *queue) close(ctx context.Context) {
	q.engine.metrics.QueueDepth.Sub(float64(len(q.targets)))
	q.allowance.refund(ctx)
}
