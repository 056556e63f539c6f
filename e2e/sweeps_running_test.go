package e2e

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/stretchr/testify/require"

	"redactd/internal/testing/testserver"
)

// oneAtATime makes the number of redactions that have left redactd exact.
var oneAtATime = settings{"redaction.max_in_flight": "1"}

// holdAfter lets n redactions through, and holds the rest until the rule is removed.
func (s *scene) holdAfter(n int) *testserver.Rule {
	return s.Proxy.Inject(testserver.After(n, testserver.Redactions), testserver.Hang)
}

func (s *scene) listedSweeps(caller *testserver.User, query string) (ids []string) {
	s.t.Helper()
	for _, sweepID := range caller.Via(s.redactd).Must(http.MethodGet, sweepsPath+query, nil).Get("sweeps.#.id").Array() {
		ids = append(ids, sweepID.Str)
	}
	return ids
}

func queryValue[T ~string](value T) string { return url.QueryEscape(string(value)) }

func TestARunningSweepShowsProgressAndSurvivesARestart(t *testing.T) {
	s := newScene(t, oneAtATime)
	spam := s.flood(6)
	held := s.holdAfter(2)

	sweepID := s.beginSweep(s.moderator, s.spammerHere()).ID
	midway := s.sweepWhen(s.moderator, sweepID, func(r sweepReport) bool { return r.Redacted == 2 })
	require.Equal(t, "running", midway.State)
	require.Equal(t, 6, midway.Matched)
	require.Equal(t, []string{sweepID}, s.listedSweeps(s.moderator, "?state=running"))

	s.redactd.Stop()
	held.Remove()
	s.redactd.Start()
	requireDone(t, s.sweepEnded(s.moderator, sweepID), tally{Matched: 6, Redacted: 6, Skipped: 1})
	s.requireRedactedOnce(spam...)
	require.Len(t, s.auditLog(s.moderator, "?sweep_id="+sweepID), 6)
}

func TestACancelledSweepStopsAndLeavesTheRestToAnother(t *testing.T) {
	s := newScene(t, oneAtATime, settings{"limits.sweeps_per_caller": "1"})
	spam := s.flood(8)
	held := s.holdAfter(2)
	path := sweepsPath + "/" + s.beginSweep(s.moderator, s.spammerHere()).ID
	held.AwaitHits(1)
	requireError(t, s.postSweep(s.moderator, s.spammerHere()), 429, "M_LIMIT_EXCEEDED")

	requireError(t, s.spammer.Via(s.redactd).Do(http.MethodDelete, path, nil), 404, "M_NOT_FOUND")
	cancelled := s.readReport(s.moderator.Via(s.redactd).Do(http.MethodDelete, path, nil), http.StatusOK)
	require.Equal(t, "cancelled", cancelled.State)
	held.Remove()
	// An orderly stop waits for work in hand, so whatever the sweep would still send has been sent.
	s.redactd.Restart()
	require.GreaterOrEqual(t, len(s.timeline().Readable(spam...)), 5, "only the redaction in flight may land")
	require.Equal(t, "cancelled", s.sweepEnded(s.moderator, cancelled.ID).State)

	finished := s.runSweep(s.moderator, s.spammerHere())
	s.requireRedactedOnce(spam...)
	again := s.moderator.Via(s.redactd).Do(http.MethodDelete, sweepsPath+"/"+finished.ID, nil)
	requireDone(t, s.readReport(again, http.StatusOK), finished.tally)
}

func TestCancellingABansSweepEndsItsWatch(t *testing.T) {
	s := emptyScene(t).install()
	s.spammer = s.RemoteUser("spammer")
	spam := s.open(nil).flood(1)
	resume := s.Remote().Pause(t, s.room)
	s.moderator.BanWithFlag(s.room, s.spammer.ID)
	s.requireRedactedOnce(spam...)
	watch := s.sweepEnded(s.moderator, s.listedSweeps(s.moderator, "")[0])
	require.Equal(t, "msc4293", watch.Entry)
	require.True(t, watch.Watching)

	ended := s.readReport(s.moderator.Via(s.redactd).Do(http.MethodDelete, sweepsPath+"/"+watch.ID, nil), http.StatusOK)
	require.False(t, ended.Watching)
	late := s.flood(1)
	resume()
	s.Settle()
	require.Empty(t, s.listedSweeps(s.moderator, "?state=running"))
	s.requireUntouched(late...)
}

func TestSweepsAreListedForTheirRequesterTheRoomsModeratorsAndOperators(t *testing.T) {
	s, operator := newOperatorScene(t)
	owner := s.User("owner")
	otherRoom := s.elsewhere(owner.CreateRoom())
	own := s.runSweep(s.spammer, s.spammerHere()).ID
	here := s.runSweep(s.moderator, s.spammerHere()).ID
	there := s.runSweep(owner, otherRoom.spammerHere()).ID

	require.Equal(t, []string{own}, s.listedSweeps(s.spammer, ""))
	require.Equal(t, []string{here, own}, s.listedSweeps(s.moderator, ""))
	require.Equal(t, []string{there, here, own}, s.listedSweeps(operator, ""))
	require.Equal(t, []string{there}, s.listedSweeps(operator, "?room_id="+queryValue(otherRoom.room)))
	require.Empty(t, s.listedSweeps(s.moderator, "?room_id="+queryValue(otherRoom.room)))
	require.Empty(t, s.listedSweeps(operator, "?state=failed"))

	next := operator.Via(s.redactd).Must(http.MethodGet, sweepsPath+"?limit=2", nil).Get("next").Str
	require.Equal(t, []string{own}, s.listedSweeps(operator, "?limit=2&from="+queryValue(next)))
	for _, sweepID := range []string{there, "999999", "nonsense"} {
		requireError(t, s.moderator.Via(s.redactd).Do(http.MethodGet, sweepsPath+"/"+sweepID, nil), 404, "M_NOT_FOUND")
	}
	for _, query := range []string{"?state=asleep", "?limit=0", "?from=nonsense"} {
		requireError(t, operator.Via(s.redactd).Do(http.MethodGet, sweepsPath+query, nil), 400, "M_INVALID_PARAM")
	}
}
