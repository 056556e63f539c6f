package sweep

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/redact/internal/plan"
	"redactd/redact/internal/refusal"
	"redactd/store"
)

func TestLooksDoubleFromFifteenSecondsAndEndAfterADay(t *testing.T) {
	var sweep store.Sweep
	var pauses []time.Duration
	var total time.Duration
	for planLook(&sweep, true); sweep.AgainAt != 0; planLook(&sweep, true) {
		pause := time.Until(time.UnixMilli(sweep.AgainAt)).Round(5 * time.Second)
		pauses, total, sweep.AgainAt = append(pauses, pause), total+pause, 0
	}
	assert.Equal(t, []time.Duration{15 * time.Second, 30 * time.Second, time.Minute}, pauses[:3])
	assert.Equal(t, 24*time.Hour, total)

	sweep = store.Sweep{AgainAt: 7, Looks: 3}
	planLook(&sweep, true)
	assert.Equal(t, store.Sweep{AgainAt: 7, Looks: 3}, sweep, "a run for a late event leaves the next look as it is")
	planLook(&sweep, false)
	assert.Zero(t, sweep)
}

func TestOneRunWaitsForEachRequesterAndGivesWayToTheirOthers(t *testing.T) {
	of := func(requester id.UserID) *run { return &run{plan: &plan.Plan{Requester: requester}} }
	var s seats
	limited := &refusal.RateLimited{After: time.Minute, Message: "limited"}
	first, second := of("@a:x"), of("@a:x")
	require.NoError(t, s.admit(second))
	require.True(t, s.take(first, limited))
	assert.False(t, s.take(second, limited))

	s.taken[seatOf(first)].since = time.Now().Add(-seatTime)
	assert.True(t, s.take(first, limited), "no one has been turned away")
	require.EqualError(t, s.admit(second), "limited")
	assert.False(t, s.take(first, limited))
	s.leave(first)
	assert.True(t, s.take(second, limited))

	s.taken[seatOf(second)].until = time.Now()
	require.NoError(t, s.admit(first), "a run that has got on holds no one back")
	require.True(t, s.take(first, limited))

	for i := 1; i <= maxSeats; i++ {
		assert.Equal(t, i < maxSeats, s.take(of(id.UserID(fmt.Sprint(i))), limited))
	}
}
