package action

import (
	"context"
	"errors"
	"time"

	"redactd/internal/homeserver"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/throttle"
	"redactd/redact/internal/wait"
	"redactd/store"
)

// lastCall is how long before its deadline a pass stops claiming, so that its last redaction has the time to go alone.
const lastCall = time.Second

// queue hands out one pass's targets, each claimed and paid for.
type queue struct {
	room      *Room
	allowance *allowance
	// grace is the pass's. A claim whose reply was cut off would look like a redaction that may have been sent.
	grace   context.Context //nolint:containedctx // It lives for one call of Send.
	targets []Target
	begun   bool
	// ranOut says that the queue has no more to give, for want of targets, allowance, burst or time. What it gave may still be sent.
	ranOut bool
}

// claimed is a target that this run holds.
type claimed struct {
	target Target
	actor  *homeserver.Session
	claim  *store.Claim
	permit throttle.Permit
	sent   bool
}

func (r *Room) newQueue(grace context.Context, targets []Target) *queue {
	r.via.Metrics.QueueDepth.Add(float64(len(targets)))
	return &queue{room: r, grace: grace, targets: targets, allowance: r.newAllowance()}
}

// permitter is one of Federation's ways to give a permit.
type permitter func(context.Context, throttle.Sender) (throttle.Permit, error)

// claimNext skips the targets that have changed since the scan. At the end it finds none, with the reason if any are left.
// The permit comes before the claim, so that no single redaction waits for a sweep that is waiting itself.
func (q *queue) claimNext(ctx context.Context, get permitter) (_ *claimed, found bool, err error) {
	var permit throttle.Permit
	defer func() {
		if !found {
			permit.Done(false)
		}
	}()
	q.ranOut = false
	for permitted := false; len(q.targets) > 0; permitted = true {
		if q.begun && wait.EndsWithin(ctx, lastCall) {
			q.ranOut = true
			return nil, false, context.DeadlineExceeded
		}
		t := q.targets[0]
		if err := q.allowance.reserve(ctx, t.sender, len(q.targets)); err != nil {
			_, q.ranOut = errors.AsType[*refusal.RateLimited](err)
			return nil, false, err
		}
		if err := q.room.quarantineFirst(ctx, t); err != nil {
			return nil, false, err
		}
		if !permitted {
			if permit, err = get(ctx, q.room.asker()); err != nil {
				q.ranOut = errors.Is(err, throttle.ErrSpent)
				return nil, false, err
			}
		}
		c, taken, err := q.claim(ctx, t)
		if err != nil {
			return nil, false, err
		}
		q.targets = q.targets[1:]
		if taken {
			q.begun, c.permit = true, permit
			delete(q.room.abandoned, t.ID)
			q.allowance.spend(t.sender, 1)
			return c, true, nil
		}
		q.room.via.Metrics.QueueDepth.Dec()
	}
	q.ranOut = true
	return nil, false, nil
}

func (q *queue) claim(ctx context.Context, t Target) (_ *claimed, taken bool, err error) {
	actor, found, err := q.room.Grant.ActorFor(ctx, t.sender)
	if !found {
		return nil, false, err
	}
	if ctx.Err() != nil {
		return nil, false, context.Cause(ctx)
	}
	claim := &store.Claim{Lease: q.room.Lease, Room: q.room.ID, Event: t.ID, Actor: actor.User}
	var seen store.ClaimStatus
	if t.claim != nil {
		seen = *t.claim
	}
	taken, err = q.room.via.Claims.Claim(q.grace, claim, seen, int(t.redactors))
	return &claimed{target: t, actor: actor, claim: claim}, taken, err
}

// done takes back what claimNext gave, if anything. An event that was not sent is freed, unless an earlier attempt may yet land.
func (q *queue) done(c *claimed) error {
	if c == nil {
		return nil
	}
	q.room.via.Metrics.QueueDepth.Dec()
	if c.sent {
		return nil
	}
	c.permit.Done(false)
	q.allowance.spend(c.target.sender, -1)
	if c.target.attempts() > 0 {
		return nil
	}
	return q.room.via.Claims.Release(q.grace, c.claim, store.ClaimFree, false)
}

func (q *queue) close(ctx context.Context) {
	q.room.via.Metrics.QueueDepth.Sub(float64(len(q.targets)))
	q.allowance.refund(ctx)
}
