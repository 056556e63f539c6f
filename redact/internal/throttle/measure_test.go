package throttle

import (
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
)

var twelve = Settings{MaxInFlight: 12}

// noisy varies a homeserver's latency by up to 30% either way.
func noisy(seed uint64, answer func(int) (time.Duration, bool)) func(int) (time.Duration, bool) {
	random := rand.New(rand.NewPCG(seed, 0))
	return func(inFlight int) (time.Duration, bool) {
		took, ok := answer(inFlight)
		return time.Duration(float64(took) * (0.7 + 0.6*random.Float64())), ok
	}
}

func TestWindowOverlapsWhereTheHomeserverGains(t *testing.T) {
	for seed := range uint64(5) {
		synctest.Test(t, func(t *testing.T) {
			_, took := simulate(t, twelve, noisy(seed, gains)).run(500)
			assert.Less(t, took, 500*alone/2, "seed %d: not twice as fast as one by one", seed)
		})
	}
}

// pausing is gains, but for a window's worth of requests after the first few, which the homeserver sits on.
func pausing(after int, pause time.Duration) func(int) (time.Duration, bool) {
	var seen int
	return func(inFlight int) (time.Duration, bool) {
		took, _ := gains(inFlight)
		if seen++; seen > after && seen <= after+roomWindow {
			took += pause
		}
		return took, true
	}
}

func TestPauseOfTheHomeserverCostsLittleMoreThanItsLength(t *testing.T) {
	for _, after := range []int{5, 20, 200} {
		for _, pause := range []time.Duration{time.Second, 3 * time.Second, 20 * time.Second} {
			synctest.Test(t, func(t *testing.T) {
				_, usual := simulate(t, twelve, gains).run(1000)
				_, took := simulate(t, twelve, pausing(after, pause)).run(1000)
				assert.Less(t, took-pause, usual*11/10, "a pause of %s after %d requests", pause, after)
			})
		}
	}
}

func TestOneFailureHalvesWhatARoomUsesWhateverTheSetting(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simulate(t, Settings{MaxInFlight: 64}, gains)
		s.run(500)
		s.answer = func(int) (time.Duration, bool) { return alone, false }
		s.run(1)
		s.answer = gains
		requests, _ := s.run(roomWindow)
		assert.Equal(t, roomWindow/2, widest(requests))
	})
}

func TestWindowBacksOffFromFailuresAndRecovers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simulate(t, twelve, gains)
		s.run(500)
		s.answer = func(int) (time.Duration, bool) { return alone, false }
		requests, _ := s.run(100)
		assert.Equal(t, 1, widest(requests[80:]))

		s.answer = gains
		requests, _ = s.run(1000, 1000)
		assert.Less(t, widest(requests[:10]), roomWindow, "it must grow back by steps")
		assert.Equal(t, 12, widest(requests[1500:]))
	})
}

func TestWindowStaysNearWhatAStrainedHomeserverCanTake(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const capacity = 4
		s := simulate(t, twelve, func(inFlight int) (time.Duration, bool) {
			took, _ := gains(inFlight)
			return took, inFlight <= capacity
		})
		requests, _ := s.run(1000)
		assert.Less(t, widest(requests[500:]), 2*capacity)
	})
}

func TestWindowBacksOffWhenRepliesSlowDown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simulate(t, twelve, gains)
		s.run(500)
		s.answer = func(inFlight int) (time.Duration, bool) {
			took, _ := gains(inFlight)
			return 20 * took, true
		}
		requests, _ := s.run(36)
		assert.Less(t, widest(requests[24:]), roomWindow)
	})
}

func TestRefusalsDoNotShrinkTheWindow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simulate(t, twelve, gains)
		s.run(500)
		for range 100 {
			assert.NoError(t, s.window.Acquire(t.Context(), Turn{Room: "!0"}))
			s.window.Measure("!0")(Neutral)
			s.window.Release("!0")
		}
		requests, _ := s.run(roomWindow + 1)
		assert.Equal(t, roomWindow, widest(requests))
	})
}
