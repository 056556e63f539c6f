package dispatch

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"redactd/redact/internal/authority"
	"redactd/redact/internal/throttle"
)

const (
	// A batch is what is sent on one check of the requester's authority.
	batchSize = 100
	batchAge  = 2 * time.Second

	// sendGrace is how long redactions in flight may still be answered once the run has been told to stop.
	sendGrace = 3 * time.Second
	// Timeout bounds the wait for the answer to one event that is sent.
	Timeout = 30 * time.Second
	// maxFailures in a row end a pass: the homeserver is down, and not just stumbling over one event.
	maxFailures = 3
)

// Result is how one pass went.
type Result struct {
	Sent, Redacted int
	// RetryAfter is the wait that a 429 asked for.
	RetryAfter time.Duration
	// Grant is the latest check of the requester's authority.
	Grant *authority.Grant
	// MediaLeft says that a file could not be quarantined.
	MediaLeft bool

	failures []failure
}

// Failure returns the error of the last attempt whose effect is unknown, or nil.
func (r Result) Failure() error {
	if len(r.failures) == 0 {
		return nil
	}
	return r.failures[len(r.failures)-1].err
}

// pass keeps one survey's redactions in flight. It never retries: what fails is left for the next survey to find.
type pass struct {
	courier *Courier
	grant   *authority.Grant
	// grace outlives the run's context by sendGrace.
	grace              context.Context //nolint:containedctx // It lives for one call of Send.
	queue              *queue
	inFlight, recorded sync.WaitGroup
	mediaLeft          bool

	lock         sync.Mutex
	result       Result
	failedInARow int
	stop         error
}

// Send redacts targets for as long as the grant, which it renews, allows.
func (c *Courier) Send(ctx context.Context, grant *authority.Grant, targets []Target) (Result, error) {
	grace, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(sendGrace, cancel) })()

	// An event that has failed before must not hold up the others.
	slices.SortStableFunc(targets, func(a, b Target) int { return a.attempts() - b.attempts() })
	p := &pass{courier: c, grant: grant, grace: grace, queue: c.via.newQueue(grace, c.job, targets)}
	err := p.feed(ctx)
	p.recorded.Wait()
	if p.stop != nil {
		err = p.stop
	}
	c.serial = c.serial || p.result.RetryAfter > 0 && p.grant.UsesCallersToken()
	p.result.Grant, p.result.MediaLeft = p.grant, p.mediaLeft
	return p.result, err
}

// feed claims one event ahead while the burst lasts, and so knows which redaction is the last to overlap, whatever ends
// the pass. That one merges the room's branches.
func (p *pass) feed(ctx context.Context) error {
	defer p.queue.close(ctx)
	federation := p.courier.via.Federation
	next, more, end := p.claimNext(ctx, federation.Await)
	for started := 0; more; started++ {
		this := next
		var err error
		if next, more, end = nil, false, throttle.ErrSpent; !this.permit.Alone {
			if next, more, end = p.claimNext(ctx, federation.Try); !more && !p.queue.ranOut {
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
			next, more, end = p.claimNext(ctx, federation.Await)
		}
	}
	return end
}

func (p *pass) claimNext(ctx context.Context, get permitter) (*claimed, bool, error) {
	c, found, err := p.queue.claimNext(ctx, p.grant, get)
	if found {
		delete(p.courier.abandoned, c.target.ID)
	}
	return c, found, err
}

// start puts a claimed event's redaction in flight, if that is still allowed when its turn comes.
func (p *pass) start(ctx context.Context, c *claimed, merging, newBatch bool) error {
	window, job := p.courier.via.Window, p.courier.job
	if p.courier.serial {
		p.inFlight.Wait()
	}
	if err := window.Acquire(ctx, throttle.Turn{Room: job.Room, Merging: merging, Backlog: job.Backlog}); err != nil {
		return err
	}
	defer func() {
		if !c.sent {
			window.Release(job.Room)
		}
	}()
	if newBatch || time.Since(p.grant.CheckedAt) > batchAge {
		renewed, err := p.grant.Renew(ctx)
		if err != nil {
			return err
		}
		p.grant = renewed
	}
	grant := p.grant
	if allowed, err := grant.Allows(ctx, c.actor.User, c.target.sender); !allowed || p.shouldStop() {
		return err
	}
	if job.Quarantine {
		left, err := p.courier.quarantineMedia(ctx, grant.Reader, c.target)
		if p.mediaLeft = p.mediaLeft || left; err != nil {
			return err
		}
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
