package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

func TestMSC4194WaitsOutA429AndRepeatsTheTransactionID(t *testing.T) {
	s := newScene(t)
	spam := s.flood(10)
	limited := make(chan testserver.Request, 1)
	s.Proxy.Inject(testserver.Nth(3, testserver.Redactions), func(c *testserver.Call) testserver.Reply {
		limited <- c.Request
		return testserver.JSON(http.StatusTooManyRequests, `{"errcode": "M_LIMIT_EXCEEDED", "retry_after_ms": 1500}`)
	})

	require.Equal(t, batch{Total: 10}, s.redactUser(0))

	s.requireRedactedOnce(spam...)
	target, _ := (<-limited).Redaction()
	tries := s.Proxy.Requests(testserver.RedactionsOf(target))
	require.Len(t, tries, 2)
	require.Equal(t, tries[0].Path, tries[1].Path)
	require.GreaterOrEqual(t, tries[1].At.Sub(tries[0].At), 1500*time.Millisecond)
}

func TestEventRefusedForGoodIsReportedAndEndsABotsLoop(t *testing.T) {
	s := newScene(t)
	spam := s.flood(5)
	s.Home.RefuseRedaction(t, spam[3])

	reply := s.postRedactUser(s.moderator, "?limit=3", nil)
	require.NoError(t, reply.Failure())
	require.EqualValues(t, 1, reply.Get(`redactd\.failed`).Int(), "%s", reply)
	rest, err := s.redactUntilDone(s.moderator, 1)

	require.NoError(t, err)
	require.EqualValues(t, 4, reply.Get("redacted_events.total").Int()+int64(rest.Total))
	s.requireRedactedOnce(spam[0], spam[1], spam[2], spam[4])
	s.requireUntouched(spam[3])
}

func TestRefusedNewestEventDoesNotHideOlderOnesFromALimitOfOne(t *testing.T) {
	s := newScene(t)
	spam := s.flood(3)
	s.Home.RefuseRedaction(t, spam[2])

	got, err := s.redactUntilDone(s.moderator, 1)

	require.NoError(t, err)
	require.Equal(t, batch{Total: 2}, got)
	s.requireRedactedOnce(spam[:2]...)
}

func TestMSC4194KeepsAConfiguredPace(t *testing.T) {
	s := newScene(t, settings{"redaction.pace": "4"})
	spam := s.flood(7)

	began := time.Now()
	got, err := s.redactUntilDone(s.moderator, 3)

	require.NoError(t, err)
	require.Equal(t, batch{Total: 7}, got)
	s.requireRedactedOnce(spam...)
	// Measured from the start, because a busy machine can delay one request and not the next.
	for i, request := range s.Proxy.Requests(testserver.Redactions) {
		require.GreaterOrEqual(t, request.At.Sub(began), time.Duration(i)*time.Second/4, "redaction %d", i+1)
	}
}

func TestMSC4194AnswersWithWhatItHasDoneWhenTheHomeserverHangs(t *testing.T) {
	s := newScene(t)
	spam := s.flood(4)
	hung := s.Proxy.Inject(testserver.After(2, testserver.Redactions), testserver.Hang)

	require.Equal(t, batch{Total: 2, More: true}, s.redactUser(0))

	hung.Remove()
	_, err := s.redactUntilDone(s.moderator, 0)
	require.NoError(t, err)
	s.requireRedactedOnce(spam...)
}

func TestMSC4194GivesA5xxAndNoRefusalWhenTheHomeserverFails(t *testing.T) {
	t.Parallel()
	for name, calls := range map[string]testserver.Match{
		"identity":   testserver.PathHas("/whoami"),
		"power":      testserver.PathHas("/state"),
		"history":    historyReads,
		"redactions": testserver.Redactions,
	} {
		t.Run(name, func(t *testing.T) {
			s := emptyScene(t).open(nil)
			spam := s.flood(2)
			broken := s.install().Proxy.Inject(calls, testserver.Respond(http.StatusInternalServerError, `{"errcode": "M_UNKNOWN"}`))

			reply := s.postRedactUser(s.moderator, "", nil)
			require.GreaterOrEqual(t, reply.Status, http.StatusInternalServerError, "%s", reply)
			require.Empty(t, reply.Code())

			broken.Remove()
			_, err := s.redactUntilDone(s.moderator, 0)
			require.NoError(t, err)
			s.requireRedactedOnce(spam...)
		})
	}
}

func TestMSC4194LimitsOwnEventsByTheNumberRedactedAndApartFromOthers(t *testing.T) {
	s := newScene(t, settings{"limits.self_burst": "3", "limits.self_rate": "0.001"})
	spam := s.flood(5)

	require.Equal(t, batch{Total: 2, More: true}, s.redactUserAs(s.spammer, 2))
	require.Equal(t, batch{Total: 1, More: true}, s.redactUserAs(s.spammer, 2))
	s.redactd.Restart()
	requireRateLimited(t, s.postRedactUser(s.spammer, "", nil))
	s.requireUntouched(spam[:2]...)

	require.Equal(t, batch{Total: 2}, s.redactUser(0))
	s.requireRedactedOnce(spam...)
}

func TestMSC4194SpendsAModeratorsAllowanceOnEventsAndNotOnCalls(t *testing.T) {
	s := newScene(t, settings{"limits.moderator_burst": "3", "limits.moderator_rate": "0.001"})
	for range 4 {
		require.Equal(t, batch{}, s.redactUser(1000))
	}
	spam := s.flood(4)

	require.Equal(t, batch{Total: 3, More: true}, s.redactUser(0))
	requireRateLimited(t, s.postRedactUser(s.moderator, "", nil))
	s.requireUntouched(spam[0])
}

func requireRateLimited(t *testing.T, reply testserver.Reply) {
	t.Helper()
	requireError(t, reply, http.StatusTooManyRequests, "M_LIMIT_EXCEEDED")
	seconds, err := strconv.ParseInt(reply.Header.Get("Retry-After"), 10, 64)
	require.NoError(t, err)
	require.Positive(t, reply.Get("retry_after_ms").Int())
	require.GreaterOrEqual(t, seconds*1000, reply.Get("retry_after_ms").Int())
}

// pretendFlood pushes n messages that the homeserver never saw, and answers their redactions in
// its place. Real ones would cost the suite a tenth of a second each.
func (s *scene) pretendFlood(n int) {
	s.t.Helper()
	events := make([]any, n)
	for i := range events {
		events[i] = s.handMade(id.EventID(fmt.Sprint("$pretend", i)))
	}
	for transaction := range slices.Chunk(events, 100) {
		require.NoError(s.t, s.redactd.Push(transaction...).Failure())
	}
	s.Proxy.Inject(testserver.Redactions, func(c *testserver.Call) testserver.Reply {
		_, txn := c.Redaction()
		return testserver.JSON(http.StatusOK, fmt.Sprintf(`{"event_id": %q}`, "$"+txn))
	})
}

func TestOwnEventsHaveABurstOf100ByDefault(t *testing.T) {
	s := newScene(t, settings{"limits.self_rate": "0.001"})
	s.pretendFlood(150)

	require.Equal(t, batch{Total: 100, More: true}, s.redactUserAs(s.spammer, 1000))
	requireRateLimited(t, s.postRedactUser(s.spammer, "", nil))
}

func TestModeratorClearsAFloodOf5000AtMost1000ACallWithoutMeetingTheLimit(t *testing.T) {
	s := newScene(t, settings{"limits.moderator_rate": "0.001"})
	s.pretendFlood(5000)

	total := 0
	for more := true; more && total < 5000; {
		got := s.redactUser(1_000_000)
		require.LessOrEqual(t, got.Total, 1000)
		total, more = total+got.Total, got.More
	}

	require.Equal(t, 5000, total)
	require.Equal(t, batch{}, s.redactUser(0))
	require.Len(t, s.Proxy.Requests(testserver.Redactions), 5000)
}
