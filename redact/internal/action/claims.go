package action

import (
	"context"
	"errors"
	"fmt"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/homeserver"
	"redactd/redact/internal/refusal"
	"redactd/store"
)

const (
	// refusalMemory is how long an event that the homeserver refused is not tried again by the same actor.
	refusalMemory = 10 * time.Minute
	// strangerGrace is how long another actor's unanswered redaction, or a caller's own, is given to turn up.
	// Ours would have a different transaction ID.
	strangerGrace = 10 * time.Second

	// An event is given up after minFailures, once it has been failing for one of two spans.
	// The short one is for the last few events, where the fault seems to be theirs. The long one sits out an outage.
	minFailures               = 5
	shortFailing, longFailing = 45 * time.Second, time.Hour
	lastFew                   = 3
)

// isFree reports whether an event's claim leaves it to be taken by an actor, and counts it if not.
func (b *Batch) isFree(event id.EventID, claim store.ClaimStatus, actor id.UserID) bool {
	r := b.in
	recent := time.Since(time.UnixMilli(claim.ChangedAt)) < refusalMemory
	// What has failed is tried again at once when someone asks anew, and by each further look.
	anew := claim.Run != r.Lease.Run && (r.Plan.LookingAgain || r.Plan.Insists && claim.ChangedAt < r.Plan.AcceptedAt())
	switch {
	case claim.State == store.ClaimRefused && claim.Actor == actor && (claim.Run == r.Lease.Run || recent && !anew):
		b.Failed++
		return false
	case claim.State != store.ClaimPending:
		return true
	case claim.GivenUpBy == r.Lease.Sweep && !anew:
		b.Failed++
		return false
	case claim.Live && claim.Run != r.Lease.Run:
		delete(r.abandoned, event)
		b.Busy++
		return false
	}
	// An abandoned claim is taken over only after a catch-up that began once it was abandoned has found no redaction.
	since, seen := r.abandoned[event]
	if !seen {
		since = time.Now()
		r.abandoned[event] = since
	}
	if (claim.Actor != actor || claim.Run == 0) && recent {
		since = since.Add(strangerGrace)
	}
	switch {
	case r.settledAt.After(since):
		return true
	case time.Now().After(since):
		b.Unsettled++
	default:
		b.Busy++
	}
	return false
}

// HasAbandoned reports whether a claim was seen whose redaction may yet turn up.
func (r *Room) HasAbandoned() bool { return len(r.abandoned) > 0 }

// Settle confirms the redactions that the index shows were made although no reply said so.
// CaughtUpAt is when the catch-up before it began, or zero if there was none.
func (r *Room) Settle(ctx context.Context, caughtUpAt time.Time) error {
	if !caughtUpAt.IsZero() {
		r.settledAt = caughtUpAt
	}
	if err := r.via.Claims.Settle(ctx, r.ID, r.Lease.Run); err != nil {
		return fmt.Errorf("settle claims: %w", err)
	}
	return nil
}

// failure is an attempt whose effect is unknown, with how the attempts at its event have gone.
type failure struct {
	claimed *claimed
	err     error
	count   int
	since   time.Time
}

// GiveUp stops trying those of a pass's events that keep failing, and returns how many. It must follow a Settle, which
// shows that the homeserver is up. Left is how many events the sweep still has here, and redacted how many have gone.
func (r *Room) GiveUp(ctx context.Context, result Result, left, redacted int) (given int, err error) {
	for _, f := range result.failures {
		upstream, ok := errors.AsType[*homeserver.Error](f.err)
		t := f.claimed.target
		ownFault := ok && upstream.Status == 500 || redacted > 0 || t.claim != nil && t.claim.GivenUpBy != 0
		patience := longFailing
		if ownFault && left <= lastFew {
			patience = shortFailing
		}
		if f.count < minFailures || time.Since(f.since) < patience {
			continue
		}
		open, err := r.via.Claims.GiveUp(ctx, f.claimed.claim)
		if open {
			given++
			err = r.recordFailure(ctx, f.claimed.actor.User, t, "given_up", fmt.Sprintf("Given up after %d attempts. %s", f.count, refusal.Describe(f.err)))
		}
		if err != nil {
			return given, fmt.Errorf("give an event up: %w", err)
		}
	}
	return given, nil
}
