package store

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"
)

func singleClaimOf(run int64, event id.EventID) *Claim {
	return &Claim{Lease: Lease{Run: run}, Room: room, Event: event, Actor: bystander}
}

func (f fixture) claimSingle(run int64, event id.EventID) SingleClaim {
	f.t.Helper()
	found, err := f.ClaimSingle(f.t.Context(), singleClaimOf(run, event))
	require.NoError(f.t, err)
	return found
}

func TestSingleRedactionLearnsWhatASweepHasMadeOfItsEvent(t *testing.T) {
	f, ctx := newFixture(t), t.Context()
	for name, c := range map[string]struct {
		then func(*Claim) error
		want SingleClaim
	}{
		"in flight": {func(*Claim) error { return nil }, SingleClaim{Busy: true}},
		"confirmed": {func(c *Claim) error { return f.Confirm(ctx, c, "$made") }, SingleClaim{Redaction: "$made"}},
		"settled": {func(c *Claim) error {
			f.put(redaction("$found", c.Event, c.Actor))
			return f.Settle(ctx, room, c.Lease.Run)
		}, SingleClaim{Redaction: "$found"}},
		"released":  {func(c *Claim) error { return f.Release(ctx, c, ClaimFree, true) }, SingleClaim{Taken: true}},
		"refused":   {func(c *Claim) error { return f.Release(ctx, c, ClaimRefused, true) }, SingleClaim{Taken: true}},
		"given up":  {func(c *Claim) error { return errorOf(f.GiveUp(ctx, c)) }, SingleClaim{}},
		"abandoned": {func(c *Claim) error { return f.Yield(ctx, c.Lease, false) }, SingleClaim{}},
	} {
		event, lease := id.EventID("$"+name), f.start()
		f.keep(lease)
		f.put(message(event))
		require.NoError(t, c.then(f.claim(lease, event)), name)
		assert.Equal(t, c.want, f.claimSingle(1, event), name)
		swept, err := f.SweptBy(ctx, room, event)
		require.NoError(t, err)
		assert.Equal(t, c.want.Redaction, swept, name)
	}
}

func TestSingleRedactionKeepsSweepsOffUntilItIsReleased(t *testing.T) {
	f, ctx := newFixture(t), t.Context()
	f.put(message("$a"))
	lease, unclaimed := f.start(), f.status("$a")
	require.True(t, f.claimSingle(1, "$a").Taken)
	claimed, err := f.Claim(ctx, claimOf(lease, "$a"), unclaimed, 0)
	require.NoError(t, err)
	assert.False(t, claimed, "a selection from before it")

	assert.Equal(t, SingleClaim{}, f.claimSingle(2, "$a"), "another one does not wait")
	require.NoError(t, f.ReleaseSingle(ctx, singleClaimOf(2, "$a"), true))
	assert.True(t, f.status("$a").Live, "only its holder releases it")

	require.NoError(t, f.ReleaseSingle(ctx, singleClaimOf(1, "$a"), true))
	assert.Equal(t, ClaimFree, f.status("$a").State)
	f.claim(lease, "$a")
}

func TestSingleRedactionWithNoAnswerStaysPendingAndCanBeTakenOver(t *testing.T) {
	f, ctx := newFixture(t), t.Context()
	for event, lose := range map[id.EventID]func(id.EventID){
		"$unanswered": func(event id.EventID) { require.NoError(t, f.ReleaseSingle(ctx, singleClaimOf(1, event), false)) },
		"$killed": func(event id.EventID) {
			f.exec(`UPDATE claims SET changed_at = changed_at - 60000 WHERE event_id = $1`, event)
		},
	} {
		f.put(message(event))
		require.True(t, f.claimSingle(1, event).Taken)
		lose(event)
		assert.Equal(t, ClaimPending, f.status(event).State, event)
		assert.False(t, f.status(event).Live, event)
		assert.True(t, f.claimSingle(2, event).Taken, event)
	}
}

func TestOneOfManySweepsAndSingleRedactionsWinsAnEvent(t *testing.T) {
	f := newFixture(t)
	lease := f.start()
	f.keep(lease)
	for _, event := range []id.EventID{"$a", "$b", "$c", "$d", "$e"} {
		f.put(message(event))
		assert.Equal(t, 1, f.race(func(i int) (bool, error) {
			if i%2 == 0 {
				return f.Claim(t.Context(), claimOf(lease, event), ClaimStatus{}, 0)
			}
			found, err := f.ClaimSingle(t.Context(), singleClaimOf(int64(i), event))
			return found.Taken, err
		}))
	}
}
