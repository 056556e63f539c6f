package action

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"redactd/redact/internal/throttle"
)

const (
	// A batch is what is sent on one check of the requester's authority.
	batchSize = 100

	// sendGrace is how long redactions in flight may still be answered once the run has been told to stop.
	sendGrace = 3 * time.Second
	// Timeout bounds the wait for the answer to one event that is sent.
	Timeout = 30 * time.Second
	// maxFailures in a row end a pass: the homeserver is down, and not just stumbling over one event.
	maxFailures = 3
)

// Failure returns the error of the last attempt whose effect is unknown, or nil.
func (r Result) Failure() error {
	if len(r.failures) == 0 {
		return nil
	}
	return r.failures[len(r.failures)-1].err
}

// pass keeps one scan's redactions in flight. It never retries: what fails is left for the next scan to find.
type pass struct {
	room *Room
	// grace outlives the run's context by sendGrace.
	grace              context.Context //nolint:containedctx // It lives for one call of Send.
	queue              *queue
	inFlight, recorded sync.WaitGroup

	lock         sync.Mutex
	result       Result
	failedInARow int
	stop         error
}

// Redact redacts events, each once, for as long as the requester may.
type Redact struct{}

// Preview counts what a scan does not.
func (Redact) Preview(_ context.Context, _ *Room, work Work) (result Result, _ error) {
	for _, t := range work.Events {
		if t.softFailed {
			result.Counts.SoftFailed++
		}
	}
	return result, nil
}

// Apply makes one pass.
func (Redact) Apply(ctx context.Context, r *Room, work Work) (Result, error) {
	grace, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(sendGrace, cancel) })()

	// An event that has failed before must not hold up the others.
	slices.SortStableFunc(work.Events, func(a, b Target) int { return a.attempts() - b.attempts() })
	p := &pass{room: r, grace: grace, queue: r.newQueue(grace, work.Events)}
	err := p.feed(ctx)
	p.recorded.Wait()
	if p.stop != nil {
		err = p.stop
	}
	p.result.Notes = r.media.notes()
	r.serial = r.serial || p.result.RetryAfter > 0 && r.Grant.UsesCallersToken()
	return p.result, err
}

// feed claims one event ahead while the burst lasts, and so knows which redaction is the last to overlap, whatever ends
// the pass. That one merges the room's branches.
func (p *pass) feed(ctx context.Context) error {
	defer p.queue.close(ctx)
	federation := p.room.via.Federation
	next, more, end := p.queue.claimNext(ctx, federation.Await)
	for started := 0; more; started++ {
		this := next
		var err error
		if next, more, end = nil, false, throttle.ErrSpent; !this.permit.Alone {
			if next, more, end = p.queue.claimNext(ctx, federation.Try); !more && !p.queue.ranOut {
				err = end
			}
		}
		if err == nil {
			err = p.start(ctx, this, !more, started > 0 && started%batchSize == 0)
		}
		if err = errors.Join(err, p.queue.done(this)); err != nil || p.shouldStop() {
			return errors.Join(err, p.queue.done(next))
		}
		if errors.Is(end, throttle.ErrSpent) {
			next, more, end = p.queue.claimNext(ctx, federation.Await)
		}
	}
	return end
}

// start puts a claimed event's redaction in flight, if that is still allowed when its turn comes.
func (p *pass) start(ctx context.Context, c *claimed, merging, newBatch bool) error {
	r, window := p.room, p.room.via.Window
	if p.room.serial {
		p.inFlight.Wait()
	}
	if err := window.Acquire(ctx, throttle.Turn{Room: r.ID, Merging: merging, Backlog: r.Backlog}); err != nil {
		return err
	}
	defer func() {
		if !c.sent {
			window.Release(r.ID)
		}
	}()
	if err := r.renew(ctx, newBatch); err != nil {
		return err
	}
	grant := r.Grant
	if allowed, err := grant.Allows(ctx, c.actor.User, c.target.sender); !allowed || p.shouldStop() {
		return err
	}
	c.sent = true
	p.inFlight.Add(1)
	p.recorded.Go(func() { p.deliver(grant, c) })
	return nil
}

func (p *pass) shouldStop() bool {
	p.lock.Lock()
	defer p.lock.Unlock()
	return p.stop != nil || p.result.RetryAfter > 0 || p.failedInARow >= maxFailures
}

func (p *pass) note(change func()) {
	p.lock.Lock()
	defer p.lock.Unlock()
	change()
}
