package store

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"
)

func claimOf(lease Lease, event id.EventID) *Claim {
	return &Claim{Lease: lease, Room: room, Event: event, Actor: moderator}
}

func (f fixture) status(event id.EventID) ClaimStatus {
	f.t.Helper()
	found := f.candidates(Selection{Room: room, Event: event})
	require.Len(f.t, found, 1)
	return found[0].Claim
}

func (f fixture) claim(lease Lease, event id.EventID) *Claim {
	f.t.Helper()
	claim := claimOf(lease, event)
	claimed, err := f.Claim(f.t.Context(), claim, f.status(event), 0)
	require.NoError(f.t, err)
	require.True(f.t, claimed)
	return claim
}

func TestOneOfManyRunsWinsAClaim(t *testing.T) {
	f := newFixture(t)
	var leases [8]Lease
	for i := range leases {
		leases[i] = f.start()
	}
	earlier := f.start()
	for name, prepare := range map[string]func(id.EventID){
		"never claimed": func(id.EventID) {},
		"abandoned":     func(event id.EventID) { f.claim(earlier, event) },
		"released": func(event id.EventID) {
			require.NoError(t, f.Release(t.Context(), f.claim(earlier, event), ClaimFree, true))
		},
	} {
		for round := range 10 {
			event := id.EventID(fmt.Sprint("$", name, round))
			f.put(message(event))
			prepare(event)
			seen := f.status(event)
			assert.Equal(t, 1, f.race(func(i int) (bool, error) { return f.Claim(t.Context(), claimOf(leases[i], event), seen, 0) }), name)
		}
	}
}

func TestClaimFailsIfTheEventWasDealtWithSinceTheSelection(t *testing.T) {
	f := newFixture(t)
	lease := f.start()
	f.put(message("$marked"), message("$raced"), message("$done"), redaction("$r", "$raced", bystander))
	require.NoError(t, f.MarkRedacted(t.Context(), room, []id.EventID{"$marked"}))
	require.NoError(t, f.Confirm(t.Context(), f.claim(lease, "$done"), "$r2"))
	f.exec(`UPDATE events SET redacted = false WHERE event_id = '$done'`)
	for event, seen := range map[id.EventID]ClaimStatus{"$marked": {}, "$raced": {}, "$unknown": {}, "$done": f.status("$done")} {
		claimed, err := f.Claim(t.Context(), claimOf(lease, event), seen, 0)
		require.NoError(t, err)
		assert.False(t, claimed, event)
	}
}

func TestClaimNeedsTheSweepsLease(t *testing.T) {
	f := newFixture(t)
	f.put(message("$a"))
	cancelled := f.start()
	require.NoError(t, f.Cancel(t.Context(), cancelled.Sweep))
	for _, lease := range []Lease{cancelled, {Sweep: f.start().Sweep, Run: 2}} {
		_, err := f.Claim(t.Context(), claimOf(lease, "$a"), ClaimStatus{}, 0)
		require.ErrorIs(t, err, ErrLeaseLost)
	}
	assert.Zero(t, f.count("claims"))
}

func TestGenerationRisesOnlyAfterAnAttemptKnownToHaveHadNoEffect(t *testing.T) {
	f, ctx := newFixture(t), t.Context()
	f.put(message("$a"))
	first, second := f.start(), f.start()
	stale := f.claim(first, "$a")
	f.keep(first)
	assert.True(t, f.status("$a").Live)
	f.lapse(first)
	assert.False(t, f.status("$a").Live)

	claim := f.claim(second, "$a")
	assert.Equal(t, 0, claim.Generation, "after a takeover")
	require.NoError(t, f.Release(ctx, stale, ClaimFree, true))
	assert.Equal(t, ClaimPending, f.status("$a").State, "a run released what it had lost")

	require.NoError(t, f.Release(ctx, claim, ClaimFree, false))
	assert.Equal(t, 0, f.claim(second, "$a").Generation, "after a 429")
	require.NoError(t, f.Release(ctx, claim, ClaimRefused, true))
	assert.Equal(t, ClaimRefused, f.status("$a").State)
	assert.Equal(t, 1, f.claim(second, "$a").Generation, "after a refusal")
}

func TestRedactionIsCountedAndAuditedOnce(t *testing.T) {
	f, ctx := newFixture(t), t.Context()
	f.put(with(message("$a"), func(e *Event) { e.SoftFailed = true }))
	lease := f.start()
	claim := f.claim(lease, "$a")
	f.put(redaction("$r", "$a", moderator))
	f.race(func(i int) (bool, error) {
		if i%2 == 0 {
			return true, f.Settle(ctx, room, lease.Run)
		}
		return true, f.Confirm(ctx, claim, "$r")
	})
	require.NoError(t, f.SaveReport(ctx, lease.Sweep, &Report{RoomID: room, Counts: Counts{Failed: 2, Skipped: 7}}, 3))

	assert.True(t, f.event("$a").Redacted)
	assert.Equal(t, Counts{Matched: 6, Redacted: 1, SoftFailed: 1, Failed: 2, Skipped: 7}, f.sweep(lease).Total())
	entries, err := f.Audit(ctx, everything, AuditFilter{Limit: 10})
	require.NoError(t, err)
	require.Len(t, entries, 1)
	assert.Equal(t, AuditEntry{
		ID: entries[0].ID, At: entries[0].At, Entry: "api", SweepID: lease.Sweep, Requester: moderator, Actor: moderator,
		RoomID: room, EventID: "$a", Sender: spammer, RedactionID: "$r", Reason: "spam", Outcome: "redacted",
	}, entries[0])
}

func TestSettleConfirmsAbandonedClaimsWhoseRedactionsTurnedUp(t *testing.T) {
	f := newFixture(t)
	own, dead, live := f.start(), f.start(), f.start()
	for event, lease := range map[id.EventID]Lease{"$own": own, "$dead": dead, "$live": live, "$unsent": dead, "$stranger": dead} {
		f.put(message(event))
		f.claim(lease, event)
	}
	f.put(
		redaction("$r1", "$own", moderator), redaction("$r2", "$dead", moderator), redaction("$r3", "$live", moderator),
		redaction("$r4", "$stranger", bystander), with(redaction("$r5", "$unsent", moderator), func(e *Event) { e.RoomID = otherRoom }),
	)
	f.keep(own)
	f.keep(live)
	f.lapse(dead)
	left := func() string { return idsOf(f.candidates(Selection{Room: room, Sender: spammer})) }

	require.NoError(t, f.SettleAll(t.Context()))
	assert.Equal(t, "$unsent $stranger $own $live", left())
	require.NoError(t, f.Settle(t.Context(), room, own.Run))
	assert.Equal(t, "$unsent $stranger $live", left())
	for lease, want := range map[Lease]int{own: 1, dead: 1, live: 0} {
		assert.Equal(t, want, f.sweep(lease).Total().Redacted)
	}
}

func TestFailuresAreCountedFromTheFirstAcrossRuns(t *testing.T) {
	f, ctx := newFixture(t), t.Context()
	f.put(message("$a"), message("$b"))
	first := f.start()
	f.claim(first, "$b")
	failures, since, err := f.CountFailure(ctx, f.claim(first, "$a"))
	require.NoError(t, err)
	assert.Equal(t, 1, failures)
	assert.Positive(t, since)

	f.exec(`UPDATE claims SET failing_at = 5 WHERE event_id = '$a'`)
	claim := f.claim(f.start(), "$a")
	assert.Zero(t, claim.Generation, "the failed attempt may have had its effect")
	failures, since, err = f.CountFailure(ctx, claim)
	require.NoError(t, err)
	assert.Equal(t, 2, failures)
	assert.EqualValues(t, 5, since)
	assert.Equal(t, 2, f.status("$a").Failures)
	assert.Zero(t, f.status("$b").Failures)
}

func TestOnlyAnOpenClaimIsGivenUpAndItsRedactionMayStillLand(t *testing.T) {
	f, ctx := newFixture(t), t.Context()
	f.put(message("$open"), message("$done"), message("$taken"))
	lease := f.start()
	open, done, taken := f.claim(lease, "$open"), f.claim(lease, "$done"), f.claim(lease, "$taken")
	require.NoError(t, f.Confirm(ctx, done, "$r1"))
	f.claim(f.start(), "$taken")
	for claim, want := range map[*Claim]bool{open: true, done: false, taken: false} {
		givenUp, err := f.GiveUp(ctx, claim)
		require.NoError(t, err)
		assert.Equal(t, want, givenUp, claim.Event)
	}
	assert.Equal(t, lease.Sweep, f.status("$open").GivenUpBy)
	assert.Zero(t, f.status("$taken").GivenUpBy)

	f.put(redaction("$r2", "$open", moderator))
	require.NoError(t, f.Settle(ctx, room, lease.Run))
	assert.Equal(t, 2, f.sweep(lease).Total().Redacted)
}
