package throttle

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"
)

// federated is a homeserver that gains from overlap, in rooms with another server that takes events one by one.
type federated struct {
	t *testing.T
	// here and there are what one event takes, alone.
	here, there time.Duration
	local       atomic.Bool
	asked       atomic.Int64

	mu       sync.Mutex
	stored   map[id.RoomID]string
	raid     int
	inFlight int
	sent     []simulated
	// The other server will have caught up at clearAt. Longest is the most that it has had queued.
	clearAt time.Time
	longest int
}

func federate(t *testing.T, here, there time.Duration) *federated {
	return &federated{t: t, here: here, there: there, stored: map[id.RoomID]string{}}
}

func (f *federated) Swap(_ context.Context, room id.RoomID, was, next string) (string, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if stored, found := f.stored[room]; !found || stored == was {
		f.stored[room] = next
	}
	return f.stored[room], nil
}

func (f *federated) Recent(_ context.Context, _ id.RoomID, _ time.Time, limit int) (int, error) {
	return min(f.raid, limit), nil
}

func (f *federated) sender(room id.RoomID) Sender {
	return Sender{Room: room, HasOthers: func(context.Context) (bool, error) {
		f.asked.Add(1)
		return !f.local.Load(), nil
	}}
}

func (f *federated) send(sweep int) {
	f.mu.Lock()
	f.inFlight++
	f.sent = append(f.sent, simulated{sweep: sweep, inFlight: f.inFlight, at: time.Now()})
	took := f.here + time.Duration(f.inFlight-1)*f.here/4
	f.mu.Unlock()
	time.Sleep(took)
	f.mu.Lock()
	defer f.mu.Unlock()
	f.inFlight--
	f.clearAt = time.Now().Add(max(time.Until(f.clearAt), 0) + f.there)
	f.longest = max(f.longest, int(time.Until(f.clearAt)/f.there))
}

// sweep has up to ten in flight, and lets those land before one that goes alone, as the window does.
func (f *federated) sweep(via *Federation, sender Sender, name, events int) time.Duration {
	began, places := time.Now(), make(chan struct{}, roomWindow)
	var sent sync.WaitGroup
	for range events {
		permit, err := via.Await(f.t.Context(), sender)
		if assert.NoError(f.t, err); permit.Alone {
			sent.Wait()
		}
		places <- struct{}{}
		sent.Go(func() {
			f.send(name)
			<-places
			permit.Done(true)
		})
	}
	sent.Wait()
	return time.Since(began)
}

func (f *federated) burstLeft(via *Federation, room id.RoomID) (left int) {
	for ; left < 1000; left++ {
		if _, err := via.Try(f.t.Context(), f.sender(room)); errors.Is(err, ErrSpent) {
			break
		}
	}
	return left
}

const usualPace = 25

func TestServerAsQuickAsOursNeverFallsFarBehind(t *testing.T) {
	for name, load := range map[string]func(f *federated, replicas []*Federation){
		"one sweep": func(f *federated, replicas []*Federation) { f.sweep(replicas[0], f.sender("!a"), 0, 1000) },
		"a bot's loop over two replicas": func(f *federated, replicas []*Federation) {
			for call := range 40 {
				f.sweep(replicas[call%2], f.sender("!a"), 0, 25)
				time.Sleep(3 * f.here)
			}
		},
		"waves": func(f *federated, replicas []*Federation) {
			for wave := range 12 {
				f.sweep(replicas[0], f.sender("!a"), 0, 55)
				time.Sleep(time.Duration(wave) * 300 * time.Millisecond)
			}
		},
		"many sweeps on two replicas": func(f *federated, replicas []*Federation) {
			var sweeps sync.WaitGroup
			for name := range 100 {
				sweeps.Go(func() { f.sweep(replicas[name%2], f.sender("!a"), name, 5) })
			}
			sweeps.Wait()
		},
		"a sweep beside a bot that redacts one by one": func(f *federated, replicas []*Federation) {
			var bot sync.WaitGroup
			bot.Go(func() {
				for range 150 {
					f.send(1)
					assert.NoError(f.t, replicas[1].Count(f.t.Context(), "!a"))
				}
			})
			f.sweep(replicas[0], f.sender("!a"), 0, 300)
			bot.Wait()
		},
	} {
		for _, speed := range []time.Duration{40 * time.Millisecond, 70 * time.Millisecond, 300 * time.Millisecond} {
			synctest.Test(t, func(t *testing.T) {
				f := federate(t, speed, speed)
				load(f, []*Federation{NewFederation(f, usualPace), NewFederation(f, usualPace)})
				assert.Less(t, f.longest, 75, "%s, at %s an event", name, speed)
			})
		}
	}
}

func TestBurstOverlapsAndThenEventsGoOneAtATimeAsFastAsAllowed(t *testing.T) {
	for _, tc := range []struct{ here, gap time.Duration }{{time.Millisecond, time.Second / usualPace}, {alone, alone + alone/slack}} {
		synctest.Test(t, func(t *testing.T) {
			f := federate(t, tc.here, alone)
			f.sweep(NewFederation(f, usualPace), f.sender("!a"), 0, 500)
			assert.Equal(t, roomWindow, widest(f.sent[:burst]))
			assert.Equal(t, 1, widest(f.sent[80:]))
			assert.Equal(t, 400*tc.gap, f.sent[499].at.Sub(f.sent[99].at))
		})
	}
}

func TestLongSweepDoesNotOutrunAServerThatIsALittleSlower(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := federate(t, alone, alone*105/100)
		f.sweep(NewFederation(f, usualPace), f.sender("!a"), 0, 5000)
		assert.Less(t, f.longest, 75)
	})
}

func TestLowerPaceServesASlowerServerAndZeroLiftsBothLimits(t *testing.T) {
	for pace, drops := range map[float64]bool{10: false, usualPace: true, 0: true} {
		synctest.Test(t, func(t *testing.T) {
			f := federate(t, alone, 2*alone)
			f.sweep(NewFederation(f, pace), f.sender("!a"), 0, 500)
			assert.Equal(t, drops, f.longest >= 100, "at a pace of %v", pace)
			assert.Equal(t, pace == 0, widest(f.sent[400:]) == roomWindow)
		})
	}
}

func TestBurstComesBackAsTheOtherServerCatchesUpAndEachRoomHasItsOwn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for pause, want := range map[time.Duration]int{0: 0, quiet: 0, quiet + 21*alone: 20, time.Minute: burst} {
			f := federate(t, alone, alone)
			via := NewFederation(f, usualPace)
			f.sweep(via, f.sender("!a"), 0, 100)
			time.Sleep(pause)
			assert.Equal(t, want, f.burstLeft(NewFederation(f, usualPace), "!a"), "after %s", pause)
			assert.Equal(t, burst, f.burstLeft(via, "!b"))
		}
	})
}

func TestRaidAndSingleRedactionsTakePlacesOfTheBurst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := federate(t, alone, alone)
		via := NewFederation(f, usualPace)
		for range 25 {
			require.NoError(t, via.Count(t.Context(), "!singles"))
		}
		assert.Equal(t, burst-25, f.burstLeft(via, "!singles"))
		f.raid = 10
		assert.Equal(t, burst-10, f.burstLeft(via, "!raided"))
		f.raid = 1000
		assert.Equal(t, burst/2, f.burstLeft(via, "!flooded"))
	})
}

func TestSingleRedactionsCannotStarveASweep(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := federate(t, alone, alone)
		via := NewFederation(f, usualPace)
		go func() {
			for ; t.Context().Err() == nil; time.Sleep(10 * time.Millisecond) {
				assert.NoError(t, via.Count(t.Context(), "!a"))
			}
		}()
		t.Cleanup(func() { time.Sleep(time.Second) })
		time.Sleep(5 * time.Second)
		assert.LessOrEqual(t, f.sweep(via, f.sender("!a"), 0, 20), 20*(maxOwed+2)*alone)
	})
}

func TestRoomWithNoOtherServerKeepsItsSpeedUntilOneJoins(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := federate(t, alone, alone)
		f.local.Store(true)
		via := NewFederation(f, usualPace)
		f.sweep(via, f.sender("!a"), 0, burst)
		assert.Zero(t, f.asked.Load(), "a small sweep asks nothing")
		assert.Equal(t, f.sweep(NewFederation(f, 0), f.sender("!a"), 0, 1000), f.sweep(via, f.sender("!a"), 0, 1000))
		assert.Less(t, f.asked.Load(), int64(5))

		assert.Equal(t, 1000, f.burstLeft(via, "!a"))
		via.Joined("!a")
		assert.LessOrEqual(t, f.burstLeft(via, "!a"), burst)

		f.burstLeft(via, "!unpushed")
		f.local.Store(false)
		time.Sleep(localFor)
		assert.Equal(t, burst, f.burstLeft(via, "!unpushed"))
	})
}

func TestRoomWhoseMembersCannotBeReadIsPaced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := federate(t, alone, alone)
		hanging := Sender{Room: "!a", HasOthers: func(ctx context.Context) (bool, error) {
			<-ctx.Done()
			return false, ctx.Err()
		}}
		took := f.sweep(NewFederation(f, usualPace), hanging, 0, 200)
		assert.Equal(t, 1, widest(f.sent[160:]))
		assert.Less(t, took, askFor+200*alone)
	})
}

func TestSmallSweepGetsItsTurnsBesideAnotherReplicasAndABacklog(t *testing.T) {
	for _, sameReplica := range []bool{true, false} {
		synctest.Test(t, func(t *testing.T) {
			f := federate(t, alone, alone)
			busy, mine := NewFederation(f, usualPace), NewFederation(f, usualPace)
			if sameReplica {
				mine = busy
			}
			backlog := f.sender("!a")
			backlog.Backlog = true
			var bans sync.WaitGroup
			for name := range 100 {
				bans.Go(func() { f.sweep(busy, backlog, name, 5) })
			}
			time.Sleep(5 * time.Second)
			assert.Less(t, f.sweep(mine, f.sender("!a"), 1000, 20), 3*20*alone)
			bans.Wait()
			assert.Equal(t, 1, widest(slices.DeleteFunc(f.sent, func(s simulated) bool { return s.sweep != 1000 })))
		})
	}
}

func TestTurnOfADeadReplicaRunsOutAndAWaitCanBeCancelled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := federate(t, alone, alone)
		dead, survivor := NewFederation(f, usualPace), NewFederation(f, usualPace)
		f.burstLeft(dead, "!a")
		_, err := dead.Await(t.Context(), f.sender("!a"))
		require.NoError(t, err)

		cause := errors.New("cancelled by the moderator")
		ctx, cancel := context.WithTimeoutCause(t.Context(), time.Second, cause)
		defer cancel()
		_, err = survivor.Await(ctx, f.sender("!a"))
		require.ErrorIs(t, err, cause)
		assert.Equal(t, longestTurn-time.Second+alone, f.sweep(survivor, f.sender("!a"), 0, 1))
	})
}
