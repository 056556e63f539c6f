package redact

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"redactd/internal/homeserver"
	"redactd/store"
)

const (
	// A batch is what is sent on one check of the requester's authority.
	batchSize = 100
	batchAge  = 2 * time.Second

	// sendGrace is how long redactions in flight may still be answered once the run has been told to stop.
	sendGrace   = 3 * time.Second
	sendTimeout = 30 * time.Second
	// maxFailures in a row end a pass: the homeserver is down, and not just stumbling over one event.
	maxFailures = 3
)

// sendResult is how one pass went.
type sendResult struct {
	sent, redacted int
	// retryAfter is the wait that a 429 asked for.
	retryAfter time.Duration
	// failure is the last attempt whose effect is unknown.
	failure error
}

// sender keeps one pass's redactions in flight. It never retries: what fails is left for the next survey to find.
type sender struct {
	*roomRun
	// grace outlives the run's context by sendGrace.
	grace              context.Context //nolint:containedctx // It lives for one call of send.
	queue              *queue
	inFlight, recorded sync.WaitGroup

	lock     sync.Mutex
	result   sendResult
	failures int
	stop     error
}

func (r *roomRun) send(ctx context.Context, targets []target) (sendResult, error) {
	grace, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(sendGrace, cancel) })()

	// An event that has failed before must not hold up the others.
	slices.SortStableFunc(targets, func(a, b target) int { return a.hasFailed() - b.hasFailed() })
	s := &sender{roomRun: r, grace: grace, queue: newQueue(grace, r, targets)}
	err := s.feed(ctx)
	s.recorded.Wait()
	r.remaining -= s.result.redacted
	r.report.Redacted += s.result.redacted
	if s.stop != nil {
		err = s.stop
	}
	if s.result.retryAfter > 0 && r.authority.own != nil && r.authority.own.IsCaller() {
		r.serial = true
	}
	return s.result, err
}

func (t target) hasFailed() int {
	if t.claim != nil && t.claim.State == store.ClaimPending {
		return 1
	}
	return 0
}

// feed claims one event ahead, and so knows which redaction is its last, whatever ends the pass. That one merges the room's branches.
func (s *sender) feed(ctx context.Context) error {
	defer s.queue.close(ctx)
	next, end := s.queue.claimNext(ctx)
	for started := 0; next != nil; started++ {
		this := next
		next, end = s.queue.claimNext(ctx)
		err := end
		if next != nil || s.queue.ranOut {
			err = s.start(ctx, this, next == nil, started > 0 && started%batchSize == 0)
		}
		if err = errors.Join(err, s.queue.done(this)); err != nil || s.shouldStop() {
			return errors.Join(err, s.queue.done(next))
		}
	}
	return end
}

// start puts a claimed event's redaction in flight, if that is still allowed when its turn comes.
func (s *sender) start(ctx context.Context, c *claimed, merging, newBatch bool) error {
	e := s.engine
	if s.serial {
		s.inFlight.Wait()
	}
	if err := e.window.acquire(ctx, s.room, merging); err != nil {
		return err
	}
	defer func() {
		if !c.sent {
			e.window.release(s.room)
		}
	}()
	if newBatch || time.Since(s.authority.checkedAt) > batchAge {
		if err := s.authorise(ctx); err != nil {
			return err
		}
	}
	if allowed, err := s.authority.allows(ctx, c.actor, c.target); !allowed || s.shouldStop() {
		return err
	}
	if s.sweep.Quarantine {
		if err := s.quarantineMedia(ctx, c.target); err != nil {
			return err
		}
	}
	c.sent = true
	s.inFlight.Add(1)
	s.recorded.Go(func() { s.deliver(c.actor, c.claim, c.target) })
	return nil
}

// allows reports whether the authority, which may be newer than the survey, still has actor redact t.
func (a *authority) allows(ctx context.Context, actor *homeserver.Session, t target) (bool, error) {
	current, err := a.actorFor(ctx, t.sender)
	return current != nil && current.User == actor.User && (a.others == nil || t.sender == a.requester), err
}

func (s *sender) shouldStop() bool {
	s.lock.Lock()
	defer s.lock.Unlock()
	return s.stop != nil || s.result.retryAfter > 0 || s.failures >= maxFailures
}

func (s *sender) deliver(actor *homeserver.Session, claim *store.Claim, t target) {
	e := s.engine
	ctx, cancel := context.WithTimeout(s.grace, sendTimeout)
	defer cancel()
	done := e.window.measure()
	redaction, err := actor.Redact(ctx, claim.Room, claim.Event, transactionID(claim), s.sweep.Reason)
	retryAfter, refusal := homeserver.RetryAfter(err), homeserver.Refusal(err)
	// A limit on one caller's own token says nothing about the homeserver's load.
	done(err == nil, err != nil && refusal == nil && (retryAfter == 0 || !actor.IsCaller()))
	if retryAfter > 0 {
		s.note(func() { s.result.retryAfter = max(s.result.retryAfter, retryAfter) })
	}
	e.window.release(s.room)
	s.inFlight.Done()

	if err == nil && actor.IsCaller() {
		_, err = sentRedaction(ctx, actor, claim.Room, redaction)
	}
	recordCtx, cancel := detached(ctx)
	defer cancel()
	var outcome string
	var stop error
	switch {
	case err == nil:
		outcome, stop = "redacted", e.store.Confirm(recordCtx, claim, redaction)
	case retryAfter > 0:
		outcome = "rate_limited"
		if t.hasFailed() == 0 {
			stop = e.store.Release(recordCtx, claim, store.ClaimFree, false)
		}
	case refusal != nil:
		outcome, stop = "refused", s.recordRefusal(recordCtx, actor, claim, t, refusal)
	case errors.Is(err, errNotSent):
		outcome, stop = "refused", errors.Join(err, e.store.Release(recordCtx, claim, store.ClaimFree, true))
	default:
		outcome = "error"
	}
	e.metrics.Redactions.WithLabelValues(outcome).Inc()
	s.note(func() {
		s.result.sent++
		if s.stop == nil {
			s.stop = stop
		}
		if outcome == "error" {
			s.failures++
			s.result.failure = err
		} else if err == nil && stop == nil {
			s.failures = 0
			s.result.redacted++
		}
	})
}

func (s *sender) note(change func()) {
	s.lock.Lock()
	defer s.lock.Unlock()
	change()
}

// recordRefusal tells a refusal of this one event from one that is about the actor, which ends or redirects the sweep.
func (s *sender) recordRefusal(ctx context.Context, actor *homeserver.Session, claim *store.Claim, t target, refusal *homeserver.Error) error {
	e := s.engine
	now, err := e.authorise(ctx, s.sweep, s.room, s.caller)
	allowed := false
	if err == nil {
		allowed, err = now.allows(ctx, actor, t)
	}
	if aboutAccount := refusal.Status == 401 || slices.Contains(accountCodes, refusal.Code); aboutAccount && actor.User == s.sweep.Requester {
		allowed, err = false, refusedUpstream(refusal)
	}
	if !allowed {
		return errors.Join(err, e.store.Release(ctx, claim, store.ClaimFree, true))
	}
	entry := s.auditEntry(store.OutcomeFailed)
	entry.Actor, entry.EventID, entry.Sender, entry.Code, entry.Detail = actor.User, t.id, t.sender, refusal.Code, refusal.Message
	if err := e.store.Record(ctx, entry); err != nil {
		return err
	}
	return e.store.Release(ctx, claim, store.ClaimRefused, true)
}

var accountCodes = []string{"M_USER_SUSPENDED", "M_USER_LOCKED", "M_USER_DEACTIVATED", "M_CONSENT_NOT_GIVEN"}

// transactionID is the same for every attempt that might have had an effect, so that the homeserver can tell a repeat.
func transactionID(c *store.Claim) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %q %q %d", c.Actor, c.Room, c.Event, c.Generation))
	return "redactd-" + base64.RawURLEncoding.EncodeToString(sum[:18])
}
