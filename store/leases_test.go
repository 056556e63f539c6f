package store

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestOneRunHoldsALeaseUntilItLapses(t *testing.T) {
	f, ctx := newFixture(t), t.Context()
	first := f.start()
	takeOver := func(i int) (bool, error) { return f.Acquire(ctx, Lease{Sweep: first.Sweep, Run: int64(i + 1)}) }
	f.keep(first)
	assert.Zero(t, f.race(takeOver))
	f.lapse(first)
	assert.Equal(t, 1, f.race(takeOver))

	running, err := f.Renew(ctx, []Lease{first})
	require.NoError(t, err)
	assert.Empty(t, running)
	f.finish(first, 0)
	require.NoError(t, f.Yield(ctx, first, true))
	assert.Equal(t, 1, f.count("sweeps WHERE state = 'running' AND run <> 0"), "the run that lost its lease changed the sweep")
	assert.Zero(t, f.queued(first))
}

func TestRenewalExtendsCancelledSweepsButTellsThemToStop(t *testing.T) {
	f := newFixture(t)
	going, cancelled := f.start(), f.start()
	require.NoError(t, f.Cancel(t.Context(), cancelled.Sweep))
	f.lapse(going)
	f.lapse(cancelled)
	running, err := f.Renew(t.Context(), []Lease{going, cancelled})
	require.NoError(t, err)
	assert.Equal(t, []int64{going.Run}, running)
	assert.Equal(t, 2, f.count("sweeps WHERE lease_until > now()"))

	assert.True(t, f.finish(cancelled, 0))
	assert.Equal(t, Cancelled, f.sweep(cancelled).State)
}

func TestYieldedSweepCanBeTakenAtOnceAndAFinishedOneNever(t *testing.T) {
	f := newFixture(t)
	requeued, retried, done := f.start(), f.start(), f.start()
	require.NoError(t, f.Yield(t.Context(), requeued, true))
	require.NoError(t, f.Yield(t.Context(), retried, false))
	f.finish(done, 0)
	for _, lease := range []Lease{requeued, retried, done} {
		acquired, err := f.Acquire(t.Context(), Lease{Sweep: lease.Sweep, Run: 2})
		require.NoError(t, err)
		assert.Equal(t, lease != done, acquired)
		assert.Equal(t, lease == requeued, f.queued(lease) == 1)
	}
}

func TestRescueQueuesEachOrphanOnce(t *testing.T) {
	f, ctx := newFixture(t), t.Context()
	inRequest, inJob, waiting, held, done := f.start(), f.start(), f.start(), f.start(), f.start()
	require.NoError(t, f.Yield(ctx, inJob, true))
	f.exec(`UPDATE river_job SET state = 'running'`)
	require.NoError(t, f.Yield(ctx, waiting, true))
	f.finish(done, 0)
	f.keep(held)
	for _, lease := range []Lease{inRequest, inJob, waiting, done} {
		f.lapse(lease)
	}
	f.race(func(int) (bool, error) { return true, f.Rescue(ctx) })
	assert.Equal(t, []int{1, 1, 1, 0, 0}, []int{f.queued(inRequest), f.queued(inJob), f.queued(waiting), f.queued(held), f.queued(done)})
}

func TestReplicasSeeOnlyOthersThatAreSending(t *testing.T) {
	f := newFixture(t)
	share := func(replica int64, window int) [2]int {
		others, smallest, err := f.Share(t.Context(), replica, window)
		require.NoError(t, err)
		f.exec(`UPDATE replicas SET busy_until = busy_until + interval '1 hour' WHERE id = $1`, replica)
		return [2]int{others, smallest}
	}
	assert.Equal(t, [2]int{0, 0}, share(1, 4))
	assert.Equal(t, [2]int{1, 4}, share(2, 12))
	assert.Equal(t, [2]int{2, 4}, share(3, 8))
	assert.Equal(t, [2]int{2, 8}, share(1, 2))
	f.exec(`UPDATE replicas SET busy_until = now() WHERE id = 1`)
	assert.Equal(t, [2]int{1, 12}, share(3, 8))
}

func TestSweepShowsWhyItIsRetryingOnlyWhileItRuns(t *testing.T) {
	f := newFixture(t)
	explain := func(lease Lease, why string) string {
		require.NoError(t, f.Explain(t.Context(), lease, why))
		return f.sweep(lease).Error
	}
	lease, cancelled := f.start(), f.start()
	assert.Equal(t, "slow", explain(lease, "slow"))
	assert.Equal(t, "slow", explain(Lease{Sweep: lease.Sweep, Run: 2}, "stale"), "another run")
	assert.Empty(t, explain(lease, ""))

	explain(lease, "slow")
	require.True(t, f.finish(lease, 0))
	assert.Empty(t, explain(lease, "late"), "done")

	explain(cancelled, "slow")
	require.NoError(t, f.Cancel(t.Context(), cancelled.Sweep))
	assert.Empty(t, explain(cancelled, "late"), "cancelled")
}
