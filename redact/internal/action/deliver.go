package action

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/internal/homeserver"
	"redactd/redact/internal/authority"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/throttle"
	"redactd/redact/internal/wait"
	"redactd/store"
)

// ErrNotSent means that the homeserver answered with the ID of an event that it never made.
var ErrNotSent = refusal.Forbid("The homeserver did not send the redaction")

// outcome is how one attempt ended, as the metrics name it.
type outcome string

const (
	redacted    outcome = "redacted"
	refused     outcome = "refused"
	rateLimited outcome = "rate_limited"
	unknown     outcome = "error"
)

// deliver sends one redaction, gives its place in the window back, and records what came of it.
func (p *pass) deliver(grant *authority.Grant, c *claimed) {
	via, job := p.room.via, p.room.Job
	ctx, cancel := context.WithTimeout(p.grace, Timeout)
	defer cancel()
	done := via.Window.Measure(job.ID)
	redaction, err := c.actor.Redact(ctx, homeserver.Redaction{
		Room: job.ID, Target: c.target.ID, Txn: transactionID(c.claim), Reason: job.Plan.Reason,
		NameTarget: c.actor.User == c.target.sender && !grant.Power.Version.TargetInContent,
	})
	retryAfter := homeserver.RetryAfter(err)
	done(loadShownBy(err, c.actor))
	if retryAfter > 0 {
		p.note(func() { p.result.RetryAfter = max(p.result.RetryAfter, retryAfter) })
	}
	via.Window.Release(job.ID)
	c.permit.Done(err == nil)
	p.inFlight.Done()

	if err == nil && c.actor.IsCaller() {
		_, err = ReadBack(ctx, c.actor, job.ID, redaction)
	}
	ctx, cancel = wait.Detach(ctx)
	defer cancel()
	ended, stop := p.record(ctx, grant, c, redaction, err)
	via.Metrics.Redactions.WithLabelValues(string(ended)).Inc()
	p.note(func() {
		p.result.Sent++
		if p.stop == nil {
			p.stop = stop
		}
		if ended == redacted && stop == nil {
			p.failedInARow = 0
			p.result.Redacted++
		}
	})
}

func loadShownBy(answer error, actor *homeserver.Session) throttle.Outcome {
	limited := homeserver.RetryAfter(answer) > 0
	switch {
	case answer == nil:
		return throttle.Succeeded
	case homeserver.Refusal(answer) != nil, limited && actor.IsCaller():
		// A limit on one caller's own token says nothing about the homeserver's load.
		return throttle.Neutral
	case limited:
		return throttle.Limited
	}
	return throttle.Failed
}

// record stores an attempt's outcome. An error ends the pass.
func (p *pass) record(ctx context.Context, grant *authority.Grant, c *claimed, redaction id.EventID, answer error) (outcome, error) {
	claims := p.room.via.Claims
	switch {
	case answer == nil:
		return redacted, claims.Confirm(ctx, c.claim, redaction)
	case homeserver.RetryAfter(answer) > 0 && c.target.attempts() > 0:
		return rateLimited, nil
	case homeserver.RetryAfter(answer) > 0:
		return rateLimited, claims.Release(ctx, c.claim, store.ClaimFree, false)
	case homeserver.Refusal(answer) != nil:
		return refused, p.room.recordRefusal(ctx, grant, c, homeserver.Refusal(answer))
	case errors.Is(answer, ErrNotSent):
		return refused, errors.Join(answer, claims.Release(ctx, c.claim, store.ClaimFree, true))
	}
	p.note(func() { p.failedInARow++ })
	count, since, err := claims.CountFailure(ctx, c.claim)
	p.note(func() {
		p.result.failures = append(p.result.failures, failure{claimed: c, err: answer, count: count, since: time.UnixMilli(since)})
	})
	return unknown, err
}

var accountCodes = []string{"M_USER_SUSPENDED", "M_USER_LOCKED", "M_USER_DEACTIVATED", "M_CONSENT_NOT_GIVEN"}

// recordRefusal tells a refusal of this one event from one that is about the actor, which ends or redirects the sweep.
func (r *Room) recordRefusal(ctx context.Context, grant *authority.Grant, event *claimed, upstream *homeserver.Error) error {
	actor := event.actor.User
	now, err := grant.Renew(ctx)
	allowed := false
	if err == nil {
		allowed, err = now.Allows(ctx, actor, event.target.sender)
	}
	if aboutAccount := upstream.Status == 401 || slices.Contains(accountCodes, upstream.Code); aboutAccount && actor == r.Plan.Requester {
		allowed, err = false, refusal.FromHomeserver(upstream)
	}
	if !allowed {
		return errors.Join(err, r.via.Claims.Release(ctx, event.claim, store.ClaimFree, true))
	}
	if err := r.recordFailure(ctx, actor, event.target, upstream.Code, upstream.Message); err != nil {
		return err
	}
	return r.via.Claims.Release(ctx, event.claim, store.ClaimRefused, true)
}

// ReadBack fetches an event that was made with a caller's own token. A shadow-banned caller is given an invented ID, which is ErrNotSent.
func ReadBack(ctx context.Context, caller *homeserver.Session, room id.RoomID, sent id.EventID) (*facts.Event, error) {
	event, found, err := wait.For(ctx, homeserver.SentEventLag, func() (*facts.Event, bool, error) {
		event, err := caller.Event(ctx, room, sent)
		return event, event != nil, err
	})
	if err == nil && !found {
		return nil, ErrNotSent
	}
	return event, err
}

// transactionID is the same for every attempt that might have had an effect, so that the homeserver can tell a repeat.
func transactionID(c *store.Claim) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %q %q %d", c.Actor, c.Room, c.Event, c.Generation))
	return "redactd-" + base64.RawURLEncoding.EncodeToString(sum[:18])
}
