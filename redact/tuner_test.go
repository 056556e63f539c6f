package redact

import (
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"redactd/internal/config"
)

var twelve = config.Redaction{MaxInFlight: 12}

// noisy varies a homeserver's latency by up to 30% either way.
func noisy(seed uint64, answer func(int) (time.Duration, bool)) func(int) (time.Duration, bool) {
	random := rand.New(rand.NewPCG(seed, 0))
	return func(inFlight int) (time.Duration, bool) {
		took, ok := answer(inFlight)
		return time.Duration(float64(took) * (0.7 + 0.6*random.Float64())), ok
	}
}

func TestTunerOverlapsWhereTheHomeserverGains(t *testing.T) {
	for seed := range uint64(5) {
		synctest.Test(t, func(t *testing.T) {
			_, took := simulate(t, twelve, noisy(seed, gains)).run(500)
			assert.Less(t, took, 500*alone/2, "seed %d: not twice as fast as one by one", seed)
		})
	}
}

func TestTunerGoesOneByOneWhereTheHomeserverLoses(t *testing.T) {
	for seed := range uint64(5) {
		synctest.Test(t, func(t *testing.T) {
			requests, took := simulate(t, twelve, noisy(seed, loses)).run(3000)
			overlapped := 0
			for _, request := range requests {
				if request.inFlight > 1 {
					overlapped++
				}
			}
			assert.Less(t, overlapped, 3000/5, "seed %d", seed)
			assert.Less(t, took, 3000*alone*11/10, "seed %d: over a tenth slower than one by one", seed)
		})
	}
}

func TestTunerGoesInPairsWhereOnlyASecondRequestGains(t *testing.T) {
	for seed := range uint64(5) {
		synctest.Test(t, func(t *testing.T) {
			_, took := simulate(t, twelve, noisy(seed, func(inFlight int) (time.Duration, bool) {
				if inFlight == 2 {
					return alone * 7 / 5, true
				}
				return loses(inFlight)
			})).run(1000)
			assert.Less(t, took, 1000*alone*85/100, "seed %d", seed)
		})
	}
}

func TestTunerDropsASecondRequestThatLosesWhereTwoAreAllThatIsAllowed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, took := simulate(t, config.Redaction{MaxInFlight: 2}, loses).run(1000)
		assert.Less(t, took, 1000*alone*105/100)
	})
}

func TestOneStallDoesNotEndOverlapping(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simulate(t, twelve, gains)
		_, usual := s.run(500)
		const stall = 15 * alone
		stalled := 0
		s.answer = func(inFlight int) (time.Duration, bool) {
			took, _ := gains(inFlight)
			if stalled++; stalled <= roomWindow {
				took += stall
			}
			return took, true
		}
		_, took := s.run(500)
		assert.Less(t, took, (usual+stall)*11/10)
	})
}

func TestTunerNoticesWhenOverlapBeginsToPay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simulate(t, twelve, loses)
		s.run(200)
		s.answer = gains
		s.run(5000)
		_, took := s.run(500)
		assert.Less(t, took, 500*alone/2)
	})
}

func TestTunerBacksOffFromFailuresAndRecovers(t *testing.T) {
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

func TestTunerStaysNearWhatAStrainedHomeserverCanTake(t *testing.T) {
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

func TestTunerBacksOffWhenRepliesSlowDown(t *testing.T) {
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
			s.window.measure()(false, false)
		}
		requests, _ := s.run(roomWindow + tail)
		assert.Equal(t, roomWindow, widest(requests))
	})
}
