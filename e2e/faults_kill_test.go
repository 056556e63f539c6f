package e2e

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"redactd/internal/testing/testserver"
)

// killPoint is a moment in a sweep: one of its calls, and how far that call has come.
type killPoint struct {
	calls, moment string
	passed        int
}

const maxPassed = 2

func randomKillPoint(random *rand.Rand) killPoint {
	return killPoint{
		calls:  []string{"call", "redaction", "redaction", "redaction"}[random.IntN(4)],
		moment: []string{"unsent", "unanswered", "answered"}[random.IntN(3)],
		passed: random.IntN(maxPassed + 1),
	}
}

// stopAt holds the sweep at the point, so that it cannot end before the kill. After a call that
// is answered, the kill races with the recording of the answer.
func (s *scene) stopAt(point killPoint) (rule *testserver.Rule, awaitPoint func()) {
	calls := map[string]testserver.Match{"call": roomCalls, "redaction": testserver.Redactions}[point.calls]
	reached := make(chan struct{})
	var taken atomic.Bool
	rule = s.Proxy.Inject(testserver.After(point.passed, calls), func(c *testserver.Call) (reply testserver.Reply) {
		if point.moment != "unsent" {
			reply = c.Forward()
		}
		if taken.CompareAndSwap(false, true) {
			if close(reached); point.moment == "answered" {
				return reply
			}
		}
		c.Wait()
		return testserver.Cut(c)
	})
	return rule, func() {
		s.t.Helper()
		select {
		case <-reached:
		case <-time.After(testserver.Patience):
			s.t.Fatalf("the sweep did not reach %+v", point)
		}
	}
}

// Each kill costs the wait for a lease to run out, so the 20 are spread over sweeps that run side by side.
func TestABansSweepIsExactAfterKillsAt20RandomPoints(t *testing.T) {
	t.Parallel()
	const sweeps, kills, inFlight = 5, 4, 2
	for seed := range uint64(sweeps) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			s := newScene(t, settings{"redaction.max_in_flight": fmt.Sprint(inFlight)})
			spam := s.flood(kills*(maxPassed+1+inFlight) + 1)
			random := rand.New(rand.NewPCG(seed, 4293))

			resume := func() { s.moderator.BanWithFlag(s.room, s.spammer.ID) }
			for range kills {
				point := randomKillPoint(random)
				t.Logf("kill at %+v", point)
				rule, awaitPoint := s.stopAt(point)
				resume()
				awaitPoint()
				s.redactd.Kill()
				rule.Remove()
				resume = func() {
					restarted := time.Now()
					s.redactd.Start()
					require.Less(t, s.awaitCall(restarted, roomCalls), 10*time.Second)
				}
			}
			resume()

			s.requireExactSweep(spam...)
		})
	}
}

func TestRedactionThatLandsAfterItsSweepHasResumedIsCountedOnce(t *testing.T) {
	s := newScene(t, oneAtATime)
	spam := s.flood(4)
	landed := make(chan testserver.Reply, 1)
	resumed := make(chan struct{})
	slow := s.Proxy.Inject(testserver.First(1, testserver.Redactions), func(c *testserver.Call) testserver.Reply {
		select {
		case <-resumed:
			landed <- c.Forward()
		case <-t.Context().Done():
		}
		return testserver.Cut(c)
	})
	next := s.holdAfter(0)
	s.moderator.BanWithFlag(s.room, s.spammer.ID)
	slow.AwaitHits(1)

	s.redactd.Kill()
	s.redactd.Start()
	next.AwaitHits(1)
	close(resumed)
	require.NoError(t, (<-landed).Failure())
	s.Settle()
	next.Remove()

	s.requireExactSweep(spam...)
}

func TestCallThatAKillCutShortIsAccountedForAndLeavesTheRestToTheNext(t *testing.T) {
	s := newScene(t, oneAtATime)
	spam := s.flood(5)
	_, awaitMade := s.withholdReplyAfter(1)
	replied := make(chan testserver.Reply, 1)
	moderator := s.moderator.Via(s.redactd)
	go func() { replied <- moderator.Do(http.MethodPost, s.redactUserPath(), nil) }()
	awaitMade()

	s.redactd.Kill()
	require.Error(t, (<-replied).Err)
	s.redactd.Start()

	report := s.sweepEnded(s.moderator, s.onlySweep())
	require.Equal(t, "interrupted", report.in(s.room).ReasonCode, report.raw)
	require.Equal(t, 2, report.Redacted, report.raw)
	require.Equal(t, batch{Total: 3}, s.redactUser(0))
	s.requireExactAudit(spam...)
}

func TestBanMadeWhileRedactdWasDownIsActedOnWithinSecondsOfItsStart(t *testing.T) {
	s := dedicatedScene(t, testserver.Options{}).install().open(nil)
	spam := s.flood(3)
	s.Settle()
	const failedPush = "push_bulk to"
	before := strings.Count(s.Home.Logs(), failedPush)
	s.redactd.Stop()

	s.moderator.BanWithFlag(s.room, s.spammer.ID)
	// After four failures, Synapse would wait 16 s before it tried again.
	s.awaitLogged(s.Home.Logs, before+4, failedPush)
	started := time.Now()
	s.redactd.Start()

	require.Less(t, s.awaitCall(started, testserver.Redactions), 10*time.Second)
	s.requireExactSweep(spam...)
}
