package throttle

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"
)

// simulation sends through a window to a modelled homeserver, on synctest's clock.
type simulation struct {
	t      *testing.T
	window *Window

	mu sync.Mutex
	// answer says how long a request takes among inFlight, itself included, and whether it succeeds.
	answer func(inFlight int) (time.Duration, bool)
	// apart counts those in flight that have answers of their own, and cost the others nothing.
	inFlight, apart int
	inRoom          map[id.RoomID]int
	// oneRoom puts all sweeps in the same room, where otherwise each has its own.
	oneRoom bool
	// backlog lists the sweeps that are a backlog of bans, and answerOf those with answers of their own.
	backlog  []int
	answerOf map[int]func(inFlight int) (time.Duration, bool)
	requests []simulated
}

type simulated struct {
	sweep, inFlight, inRoom int
	at                      time.Time
}

const alone = 50 * time.Millisecond

// gains is a homeserver that stores overlapping events together.
func gains(inFlight int) (time.Duration, bool) {
	return alone + time.Duration(inFlight-1)*alone/4, true
}

func simulate(t *testing.T, settings Settings, answer func(int) (time.Duration, bool)) *simulation {
	return &simulation{t: t, window: NewWindow(settings, func(float64) {}), answer: answer, inRoom: map[id.RoomID]int{}}
}

// sweep feeds the window as a sender does: it waits for one place at a time.
func (s *simulation) sweep(name, events int) {
	var sent sync.WaitGroup
	defer sent.Wait()
	room := id.RoomID(fmt.Sprint("!", name))
	if s.oneRoom {
		room = "!0"
	}
	for i := range events {
		if !assert.NoError(s.t, s.window.Acquire(s.t.Context(), Turn{Room: room, Merging: i == events-1, Backlog: slices.Contains(s.backlog, name)})) {
			return
		}
		s.mu.Lock()
		s.inFlight++
		s.inRoom[room]++
		s.requests = append(s.requests, simulated{sweep: name, inFlight: s.inFlight, inRoom: s.inRoom[room], at: time.Now()})
		took, ok := s.answer(s.inFlight - s.apart)
		own, apart := s.answerOf[name]
		if apart {
			took, ok = own(s.inFlight)
			s.apart++
		}
		s.mu.Unlock()
		done := s.window.Measure(room)
		sent.Go(func() {
			time.Sleep(took)
			s.mu.Lock()
			s.inFlight--
			if apart {
				s.apart--
			}
			s.inRoom[room]--
			s.mu.Unlock()
			done(map[bool]Outcome{true: Succeeded, false: Failed}[ok])
			s.window.Release(room)
		})
		// Requests that are due at one instant would otherwise run in any order.
		time.Sleep(time.Microsecond)
	}
}

// run does sweeps of the given sizes at once, and returns their requests and the time taken.
func (s *simulation) run(sizes ...int) ([]simulated, time.Duration) {
	s.requests = nil
	began := time.Now()
	var sweeps sync.WaitGroup
	for name, events := range sizes {
		sweeps.Go(func() { s.sweep(name, events) })
	}
	sweeps.Wait()
	return s.requests, time.Since(began)
}

func (s *simulation) shareWith(others, smallest int) {
	s.window.mu.Lock()
	defer s.window.mu.Unlock()
	s.window.otherReplicas, s.window.smallestOther = others, smallest
}

func widest(requests []simulated) int {
	return slices.MaxFunc(requests, func(a, b simulated) int { return a.inFlight - b.inFlight }).inFlight
}

func TestWindowBoundsAllSweepsTogether(t *testing.T) {
	for _, limit := range []int{1, 2, 12, 64} {
		synctest.Test(t, func(t *testing.T) {
			requests, _ := simulate(t, Settings{MaxInFlight: limit}, gains).run(slices.Repeat([]int{400}, 8)...)
			assert.Len(t, requests, 3200)
			assert.Equal(t, limit, widest(requests))
		})
	}
}

func TestSmallSweepTakesTurnsWithLargeOnes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simulate(t, Settings{MaxInFlight: 12}, gains)
		var large sync.WaitGroup
		large.Go(func() { s.run(500, 500) })
		time.Sleep(100 * alone)
		s.sweep(2, 10)
		large.Wait()

		var turns []int
		for i, request := range s.requests {
			if request.sweep == 2 {
				turns = append(turns, i)
			}
		}
		require.Len(t, turns, 10)
		assert.Less(t, turns[9], 900, "it waited for the large sweeps to end")
		assert.LessOrEqual(t, turns[8]-turns[0], 4*8, "it got less than a quarter of the turns")
	})
}

func TestPaceIsKeptAcrossSweepsAndIsNotSavedUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simulate(t, Settings{MaxInFlight: 12, Pace: 4}, gains)
		for range 2 {
			requests, took := s.run(20, 20)
			for i := 1; i < len(requests); i++ {
				require.GreaterOrEqual(t, requests[i].at.Sub(requests[i-1].at), time.Second/4)
			}
			assert.LessOrEqual(t, took, 11*time.Second)
			time.Sleep(time.Hour)
		}
	})
}

func TestReplicasDivideTheSmallestWindowBetweenThem(t *testing.T) {
	for _, tc := range []struct{ others, smallest, want int }{{0, 0, 12}, {1, 12, 6}, {2, 64, 4}, {1, 4, 2}, {20, 12, 1}} {
		synctest.Test(t, func(t *testing.T) {
			s := simulate(t, Settings{MaxInFlight: 12}, gains)
			s.run(500)
			s.shareWith(tc.others, tc.smallest)
			requests, _ := s.run(100, 100)
			assert.Equal(t, tc.want, widest(requests), "%+v", tc)
		})
	}
}

func TestReplicasDivideThePaceBetweenThem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simulate(t, Settings{MaxInFlight: 12, Pace: 3}, gains)
		s.shareWith(2, 12)
		requests, _ := s.run(11)
		assert.InDelta(t, 10, requests[10].at.Sub(requests[0].at).Seconds(), 0.01)
	})
}

func TestCancelledWaitReturnsItsCauseAtOnceAndKeepsNoPlace(t *testing.T) {
	for name, tc := range map[string]struct {
		pace float64
		hold bool
	}{"for a place": {0, true}, "for the pace": {0.1, false}} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := simulate(t, Settings{MaxInFlight: 1, Pace: tc.pace}, gains)
				require.NoError(t, s.window.Acquire(t.Context(), Turn{Room: "!0"}))
				if !tc.hold {
					s.window.Release("!0")
				}
				cause, began := errors.New("cancelled by the moderator"), time.Now()
				ctx, cancel := context.WithTimeoutCause(t.Context(), time.Second, cause)
				defer cancel()
				require.ErrorIs(t, s.window.Acquire(ctx, Turn{Room: "!0"}), cause)
				assert.Equal(t, time.Second, time.Since(began))
				if tc.hold {
					s.window.Release("!0")
				}
				require.ErrorIs(t, s.window.Acquire(ctx, Turn{Room: "!0"}), cause, "with a place free")

				requests, _ := s.run(3, 3)
				assert.Len(t, requests, 6)
				assert.Equal(t, 1, widest(requests))
			})
		})
	}
}

func TestRoomHasTenInFlightAtMostAcrossSweepsAndReplicas(t *testing.T) {
	for others, want := range []int{10, 5, 3} {
		synctest.Test(t, func(t *testing.T) {
			s := simulate(t, Settings{MaxInFlight: 64}, gains)
			s.oneRoom = true
			s.shareWith(others, 64)
			requests, _ := s.run(300, 300, 300)
			assert.Equal(t, want, widest(requests), "with %d other replicas", others)
			assert.Empty(t, s.window.rooms)
		})
	}
}

func TestRoomsLastRedactionGoesAloneHoweverItsSweepsEnd(t *testing.T) {
	for seed := range uint64(50) {
		synctest.Test(t, func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 1))
			sizes := make([]int, 1+random.IntN(30))
			for i := range sizes {
				sizes[i] = 1 + random.IntN(20)
			}
			s := simulate(t, twelve, noisy(seed, gains))
			s.oneRoom = true
			requests, _ := s.run(sizes...)
			assert.Equal(t, 1, requests[len(requests)-1].inRoom, "seed %d", seed)
		})
	}
}

func TestManySmallSweepsInOneRoomOverlap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simulate(t, twelve, gains)
		s.oneRoom = true
		_, took := s.run(slices.Repeat([]int{2}, 100)...)
		assert.Less(t, took, 200*alone/2)
	})
}

func TestFullRoomHoldsUpNoOtherRoom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simulate(t, twelve, gains)
		s.run(100)
		for range roomWindow {
			require.NoError(t, s.window.Acquire(t.Context(), Turn{Room: "!full"}))
		}
		go func() { assert.Error(t, s.window.Acquire(t.Context(), Turn{Room: "!full"})) }()
		synctest.Wait()

		requests, _ := s.run(10)
		assert.Equal(t, 2, widest(requests))
	})
}
