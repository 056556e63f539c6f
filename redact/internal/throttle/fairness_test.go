package throttle

import (
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"
)

// smallSweep returns how long 20 events take in a room of their own.
func (s *simulation) smallSweep() time.Duration {
	began := time.Now()
	s.sweep(1000, 20)
	return time.Since(began)
}

func TestTroubleInOtherRoomsHardlySlowsASweep(t *testing.T) {
	for name, trouble := range map[string]func(int) (time.Duration, bool){
		"slow":    func(int) (time.Duration, bool) { return 4 * time.Second, true },
		"hanging": func(int) (time.Duration, bool) { return 30 * time.Second, false },
		"failing": func(int) (time.Duration, bool) { return alone, false },
	} {
		for _, rooms := range []int{1, 5} {
			t.Run(fmt.Sprint(name, rooms), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					s := simulate(t, twelve, gains)
					s.run(200)
					usual := s.smallSweep()
					s.answerOf = map[int]func(int) (time.Duration, bool){}
					for i := range rooms {
						s.answerOf[i] = trouble
					}
					var troubled sync.WaitGroup
					defer troubled.Wait()
					troubled.Go(func() { s.run(slices.Repeat([]int{1000}, rooms)...) })
					time.Sleep(31 * time.Second)
					assert.Less(t, s.smallSweep(), 2*usual)
				})
			})
		}
	}
}

func TestSlowRoomStillOverlapsAndRecovers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simulate(t, twelve, func(int) (time.Duration, bool) { return 4 * time.Second, true })
		requests, _ := s.run(100)
		assert.Equal(t, roomWindow/2, widest(requests[roomWindow:]), "once the first have shown that it is slow")
		s.answer = gains
		requests, _ = s.run(100)
		assert.Equal(t, roomWindow, widest(requests))
	})
}

func TestSweepGoesBeforeABacklogWithoutStarvingIt(t *testing.T) {
	for _, oneRoom := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			s := simulate(t, twelve, gains)
			s.run(200)
			usual := s.smallSweep()
			s.oneRoom = oneRoom
			for name := range 30 {
				s.backlog = append(s.backlog, name)
			}
			var bans sync.WaitGroup
			defer bans.Wait()
			bans.Go(func() { s.run(slices.Repeat([]int{100}, 30)...) })
			time.Sleep(time.Second)
			assert.Less(t, s.smallSweep(), 2*usual)

			began := time.Now()
			s.sweep(1000, 1000)
			s.mu.Lock()
			defer s.mu.Unlock()
			meanwhile := slices.DeleteFunc(slices.Clone(s.requests), func(r simulated) bool { return r.sweep == 1000 || r.at.Before(began) })
			assert.Greater(t, len(meanwhile), 100)
		})
	}
}

func TestGateLetsAFewBansBeginAndThoseOfAnotherRoomAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, began := NewGate(), time.Now()
		enter := func(room id.RoomID, prompt bool) bool {
			place, err := g.Ban(t.Context(), room, prompt)
			require.NoError(t, err)
			return place.Waited
		}
		for range roomBans {
			assert.False(t, enter("!raided", false))
		}
		assert.False(t, enter("!other", false))
		assert.False(t, enter("!raided", true), "a late event")
		assert.Zero(t, time.Since(began))

		assert.True(t, enter("!raided", false))
		assert.Equal(t, gatePatience, time.Since(began), "runs that are stuck hold up the next no longer")
	})
}

func TestOnlyABacklogOfBansGivesWayToAPerson(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, began := NewGate(), time.Now()
		time.AfterFunc(10*giveWayPoll, g.Person())
		for range roomBans {
			place, err := g.Ban(t.Context(), "!raided", false)
			require.NoError(t, err)
			time.AfterFunc(giveWayPoll, place.Leave)
		}
		assert.Zero(t, time.Since(began))
		_, err := g.Ban(t.Context(), "!raided", false)
		require.NoError(t, err)
		assert.InDelta(t, 10*giveWayPoll, time.Since(began), float64(giveWayPoll))
	})
}
