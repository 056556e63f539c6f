package store

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"
)

func TestReportReplacesItsCountsOfWhatStays(t *testing.T) {
	f := newFixture(t)
	lease := f.start()
	for _, report := range []Report{
		{Counts: Counts{Uncertain: 3, Skipped: 2}, UncertainSenders: map[id.UserID]int{spammer: 2, `@"\:remote.test`: 1}, SkippedBecause: map[string]int{"rule": 2}},
		{Counts: Counts{Uncertain: 1}, UncertainSenders: map[id.UserID]int{spammer: 1}},
		{},
	} {
		report.sweep, report.RoomID, report.Unseen = lease.Sweep, otherRoom, []string{}
		require.NoError(t, f.SaveReport(t.Context(), lease.Sweep, &report, 5))
		report.Matched = 5
		sweep := f.sweep(lease)
		assert.Equal(t, report, sweep.Rooms[0])
		assert.Equal(t, report.Counts, sweep.Total())
	}
}

func TestOnlyTheRunThatHoldsASweepSavesItsReport(t *testing.T) {
	f, ctx := newFixture(t), t.Context()
	stalled := f.start()
	save := func(lease Lease, remaining int) error {
		return f.SaveReportOf(ctx, lease, &Report{RoomID: room}, remaining)
	}
	require.NoError(t, save(stalled, 80))
	f.exec(`UPDATE sweeps SET lease_until = now() - interval '1 second'`)
	require.NoError(t, save(stalled, 70), "no other run has begun")

	next := Lease{Sweep: stalled.Sweep, Run: stalled.Run + 1}
	require.NoError(t, errorOf(f.Acquire(ctx, next)))
	require.NoError(t, save(next, 0))
	require.ErrorIs(t, save(stalled, 70), ErrLeaseLost)
	f.finish(next, 0)
	require.ErrorIs(t, save(stalled, 70), ErrLeaseLost)
	assert.Zero(t, f.sweep(next).Rooms[0].Matched)

	cancelled := f.start()
	f.exec(`UPDATE sweeps SET state = 'cancelled'`)
	require.NoError(t, save(cancelled, 5))
}
