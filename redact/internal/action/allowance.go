package action

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/rs/zerolog"
	"maunium.net/go/mautrix/id"

	"redactd/internal/config"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/wait"
	"redactd/store"
)

// ErrAllowance marks a rate limit as the requester's own, which all their sweeps would meet.
var ErrAllowance = errors.New("the requester's allowance is spent")

// allowance draws on a requester's rate limit a batch at a time. The limit itself is in the database, and so is shared by replicas.
type allowance struct {
	buckets   Allowances
	limits    config.Limits
	requester id.UserID
	// held is keyed by whether the tokens are for the requester's own events.
	held map[bool]int
}

func (r *Room) newAllowance() *allowance {
	return &allowance{buckets: r.via.Allowances, limits: r.via.Config.Limits, requester: r.Plan.Requester, held: map[bool]int{}}
}

func (a *allowance) bucket(own bool) store.Allowance {
	limits := a.limits
	if own {
		return store.Allowance{Requester: a.requester, Purpose: "own", Burst: limits.SelfBurst, PerSecond: limits.SelfRate}
	}
	return store.Allowance{Requester: a.requester, Purpose: "others", Burst: limits.ModeratorBurst, PerSecond: limits.ModeratorRate}
}

// reserve makes sure of a token for one of sender's events, with up to wanted more to come.
func (a *allowance) reserve(ctx context.Context, sender id.UserID, wanted int) (err error) {
	own := sender == a.requester
	if a.held[own] > 0 {
		return nil
	}
	bucket := a.bucket(own)
	if a.held[own], err = a.buckets.Take(ctx, bucket, min(wanted, batchSize)); err != nil || a.held[own] > 0 {
		return err
	}
	// Coming back for a few events at once spares the homeserver a round of checks for each.
	seconds := max(min(float64(min(wanted, bucket.Burst))/bucket.PerSecond, 3), 1/bucket.PerSecond)
	return fmt.Errorf("%w: %w", ErrAllowance, &refusal.RateLimited{
		After: time.Duration(min(seconds, 86400) * float64(time.Second)), Message: "You have redacted too many events; wait before redacting more",
	})
}

func (a *allowance) spend(sender id.UserID, tokens int) { a.held[sender == a.requester] -= tokens }

func (a *allowance) refund(ctx context.Context) {
	ctx, cancel := wait.Detach(ctx)
	defer cancel()
	for own, tokens := range a.held {
		if tokens == 0 {
			continue
		}
		if err := a.buckets.Refund(ctx, a.bucket(own), tokens); err != nil {
			zerolog.Ctx(ctx).Warn().Err(err).Msg("Unused allowance was not refunded")
		}
	}
}

// pay takes a token for one event about someone else that is no redaction.
func (r *Room) pay(ctx context.Context) error {
	err := r.newAllowance().reserve(ctx, "", 1)
	if limited, ok := errors.AsType[*refusal.RateLimited](err); ok {
		limited.Message = "You have banned and redacted too much; the rest follows as your limit allows"
	}
	return err
}
