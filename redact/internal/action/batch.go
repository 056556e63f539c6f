package action

import (
	"context"

	"maunium.net/go/mautrix/id"

	"redactd/redact/internal/rules"
	"redactd/store"
)

// Target is an event to redact, in as few bytes as will do: a sweep holds all of them at once.
type Target struct {
	ID     id.EventID
	sender id.UserID
	// claim is nil for an event that was never claimed.
	claim      *store.ClaimStatus
	redactors  int32
	softFailed bool
}

// TargetOf makes a target, which is sent only if its claim and its redactors stay as they are in c.
func TargetOf(c *store.Candidate) Target {
	t := Target{ID: c.ID, sender: c.Sender, redactors: int32(len(c.Redactors)), softFailed: c.SoftFailed} //nolint:gosec // They are few.
	if c.Claim.State != "" {
		t.claim = new(c.Claim)
	}
	return t
}

// attempts is above zero if an earlier one may yet land.
func (t Target) attempts() int {
	if t.claim != nil && t.claim.State == store.ClaimPending {
		return 1 + t.claim.Failures
	}
	return 0
}

// Batch sorts the events of one scan by who can redact them now.
type Batch struct {
	in *Room
	// Ready events are for Redact, and ByAdmin ones for RedactByAdmin. Stranded ones have no one to redact them.
	Ready, ByAdmin, Stranded []Target
	// Busy events are in another run's hands. Unsettled ones may have been redacted with no reply, and a catch-up would decide.
	// Failed ones were refused by the homeserver, or given up.
	Busy, Unsettled, Failed int
}

// NewBatch returns an empty one.
func (r *Room) NewBatch() *Batch { return &Batch{in: r} }

// Remaining counts the events that are still to be redacted.
func (b *Batch) Remaining() int {
	return len(b.Ready) + len(b.ByAdmin) + len(b.Stranded) + b.Busy + b.Unsettled
}

// Room returns how many more the batch wants, or -1 for all. One past the plan's limit shows that there are more.
func (b *Batch) Room() int {
	if b.in.Plan.Limit == 0 {
		return -1
	}
	return max(b.in.Plan.Limit+1-len(b.Ready)-len(b.ByAdmin), 0)
}

// Offer takes an event, if its claim allows that and it is still there.
func (b *Batch) Offer(ctx context.Context, c *store.Candidate, isThere func() (bool, error)) error {
	grant, pile, actor := b.in.Grant, &b.Stranded, c.Sender
	session, found, err := grant.ActorFor(ctx, c.Sender)
	if found {
		pile, actor = &b.Ready, session.User
	} else if err == nil && rules.AdminRedacts(&c.Event.Event) {
		if found, err = grant.FallsBack(ctx, c.Sender); found {
			pile = &b.ByAdmin
		}
	}
	// A preview holds no lease, and counts an event whoever else is at it.
	if err != nil || found && b.in.Lease.Run != 0 && !b.isFree(c.ID, c.Claim, actor) {
		return err
	}
	there, err := isThere()
	if there {
		*pile = append(*pile, TargetOf(c))
	}
	if b.in.Plan.Quarantine {
		b.in.media.going[c.ID] = true
	}
	return err
}
