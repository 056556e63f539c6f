package action

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/rs/zerolog"
	"maunium.net/go/mautrix/id"

	"redactd/redact/internal/refusal"
	"redactd/redact/internal/wait"
	"redactd/store"
)

const (
	// sweepPatience is how long a single redaction waits for a sweep that is taking its event.
	sweepPatience = 10 * time.Second
	sweepPoll     = 25 * time.Millisecond
)

// Single is a caller's own redaction of one event, as the claims see it.
type Single struct {
	// Swept is the redaction by which a sweep has taken the event. If it is set, nothing is to be sent.
	Swept id.EventID

	claims Claims
	// claim is nil unless it is held.
	claim *store.Claim
}

// ClaimSingle keeps sweeps off an event while a caller redacts it, or else waits for the sweep that is taking it.
func (s *Sender) ClaimSingle(ctx context.Context, room id.RoomID, event id.EventID, caller id.UserID) (Single, error) {
	claim := &store.Claim{Lease: store.Lease{Run: rand.Int64() | 1}, Room: room, Event: event, Actor: caller} //nolint:gosec // Runs need not be secret.
	for until := time.Now().Add(sweepPatience); time.Now().Before(until); {
		// A claim whose reply was cut off would keep sweeps waiting.
		claimCtx, cancel := wait.Detach(ctx)
		found, err := s.Claims.ClaimSingle(claimCtx, claim)
		cancel()
		switch {
		case err != nil:
			return Single{}, fmt.Errorf("claim the event: %w", err)
		case found.Taken:
			return Single{claims: s.Claims, claim: claim}, nil
		case !found.Busy:
			return Single{Swept: found.Redaction}, nil
		}
		if err := wait.Sleep(ctx, sweepPoll); err != nil {
			return Single{}, err
		}
	}
	return Single{}, &refusal.RateLimited{After: time.Second, Message: "A sweep is redacting this event, and the homeserver has not yet answered it"}
}

// Release ends the claim. Known says that nothing was redacted, or that the redaction is in the index.
func (s Single) Release(ctx context.Context, known bool) {
	if s.claim == nil {
		return
	}
	ctx, cancel := wait.Detach(ctx)
	defer cancel()
	if err := s.claims.ReleaseSingle(ctx, s.claim, known); err != nil {
		zerolog.Ctx(ctx).Warn().Err(err).Msg("A claim is left to lapse")
	}
}
