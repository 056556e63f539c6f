package store

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// hourly refills too slowly for a test's own duration to matter.
var hourly = Allowance{Requester: moderator, Purpose: "own", Burst: 5, PerSecond: 1.0 / 3600}

func TestAllowanceRefillsAtItsRateUpToItsBurst(t *testing.T) {
	f := newFixture(t)
	take := func(a Allowance, want int) int {
		granted, err := f.Take(t.Context(), a, want)
		require.NoError(t, err)
		return granted
	}
	wait := func(minutes int) {
		f.exec(`UPDATE allowances SET changed_at = changed_at - $1::bigint * 60000`, minutes)
	}
	assert.Equal(t, 3, take(hourly, 3))
	assert.Equal(t, 2, take(hourly, 3))
	assert.Equal(t, 0, take(hourly, 3))

	wait(150)
	assert.Equal(t, 2, take(hourly, 9))
	wait(31)
	assert.Equal(t, 1, take(hourly, 9), "parts of a token add up")
	require.NoError(t, f.Refund(t.Context(), hourly, 2))
	assert.Equal(t, 2, take(hourly, 9))
	wait(6000)
	require.NoError(t, f.Refund(t.Context(), hourly, 2))
	assert.Equal(t, 5, take(hourly, 9))

	otherPurpose, otherUser := hourly, hourly
	otherPurpose.Purpose, otherUser.Requester = "others", bystander
	assert.Equal(t, 5, take(otherPurpose, 9))
	assert.Equal(t, 5, take(otherUser, 9))
}

func TestConcurrentSweepsShareOneAllowance(t *testing.T) {
	f := newFixture(t)
	assert.Equal(t, hourly.Burst, f.race(func(int) (bool, error) {
		granted, err := f.Take(t.Context(), hourly, 1)
		return granted == 1, err
	}))
}
