package e2e

import (
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

// watchOverlap returns a check that the redactions from now on overlap, by ten at most, and end with one that merges the room.
func (s *scene) watchOverlap() (requireMerged func()) {
	var mu sync.Mutex
	var open int
	var inFlight []int
	s.Proxy.Inject(testserver.Redactions, func(c *testserver.Call) testserver.Reply {
		mu.Lock()
		open++
		inFlight = append(inFlight, open)
		mu.Unlock()
		reply := c.Forward()
		mu.Lock()
		open--
		mu.Unlock()
		return reply
	})
	return func() {
		t := s.t
		t.Helper()
		mu.Lock()
		defer mu.Unlock()
		require.Greater(t, slices.Max(inFlight), 1)
		require.LessOrEqual(t, slices.Max(inFlight), 10)
		require.Equal(t, 1, inFlight[len(inFlight)-1], "the last redaction must go alone")
		branches := s.Home.Admin(http.MethodGet, testserver.Path("/_synapse/admin/v1/rooms/%s/forward_extremities", s.room), nil)
		require.NoError(t, branches.Failure())
		require.EqualValues(t, 1, branches.Get("count").Int())
	}
}

func TestSweepsThatShareARoomOverlapByTenAtMostAndLeaveItMerged(t *testing.T) {
	s := newScene(t, settings{"redaction.max_in_flight": "64"})
	raiders := []*scene{s}
	for range 3 {
		accomplice := s.elsewhere(s.room)
		accomplice.spammer = s.member("accomplice")
		raiders = append(raiders, accomplice)
	}
	var spam []id.EventID
	for _, raider := range raiders {
		spam = append(spam, raider.spammer.FloodUnordered(s.room, 9)...)
	}
	s.landed(spam...)
	requireMerged := s.watchOverlap()

	var calls errgroup.Group
	for _, raider := range raiders {
		calls.Go(func() error {
			_, err := raider.redactUntilDone(s.moderator, 100)
			return err
		})
	}
	require.NoError(t, calls.Wait())

	s.requireRedactedOnce(spam...)
	requireMerged()
}

func TestRoomIsMergedThoughSomeoneElseRedactsTheSweepsLastEvents(t *testing.T) {
	s := newScene(t)
	spam := s.landed(append(s.flood(3), s.spammer.FloodUnordered(s.room, 16)...)...)
	held := s.Proxy.Inject(testserver.Redactions, testserver.Hang)
	requireMerged := s.watchOverlap()
	s.moderator.BanWithFlag(s.room, s.spammer.ID)
	held.AwaitHits(1)

	for _, oldest := range spam[:3] {
		s.moderator.Redact(s.room, oldest, nil)
	}
	s.Settle()
	held.Remove()

	s.sweepEnded(s.moderator, s.onlySweep())
	s.requireRedactedOnce(spam...)
	requireMerged()
}

func TestRoomIsMergedWhenTheRateLimitEndsACall(t *testing.T) {
	s := newScene(t, settings{"limits.moderator_burst": "14", "limits.moderator_rate": "0.001"})
	s.landed(s.spammer.FloodUnordered(s.room, 16)...)
	requireMerged := s.watchOverlap()

	s.redactUser(100)

	require.Len(t, s.Proxy.Requests(testserver.Redactions), 14)
	requireMerged()
}

func TestBanReadsTheRoomsHeadWhilePowerIsCheckedAndAgainIfThatWasSlow(t *testing.T) {
	s := newScene(t)
	spam := s.flood(2)
	check := s.Proxy.Inject(testserver.PathHas("m.room.power_levels"), testserver.Hang)
	head := s.Proxy.Inject(testserver.First(1, testserver.PathHas("/messages")), func(c *testserver.Call) testserver.Reply {
		reply := c.Forward()
		s.Gate.Stall()
		c.Wait()
		return reply
	})
	s.moderator.BanWithFlag(s.room, s.spammer.ID)
	head.AwaitHits(1)
	check.AwaitHits(1)

	// The page that was read ahead grows stale, and no push tells redactd what it lacks.
	<-time.After(time.Second)
	s.landed(s.moderator.Redact(s.room, spam[0], nil))
	require.Empty(t, s.Proxy.Requests(testserver.Redactions))
	head.Remove()
	check.Remove()

	s.sweepEnded(s.moderator, s.onlySweep())
	s.Gate.Open()
	s.requireRedactedOnce(spam...)
}
