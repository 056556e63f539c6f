package e2e

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"redactd/internal/testing/testserver"
)

func (s *scene) removeThroughRedactd(action string) {
	s.t.Helper()
	s.moderator.Via(s.redactd).Must(http.MethodPost, s.removalPath("v3", action), object{"user_id": s.spammer.ID, stableFlag: true})
}

func TestMSC4293BanThroughRedactdWaitsForNoPushAndItsPushStartsNothing(t *testing.T) {
	s := newScene(t)
	s.Settle()
	s.Gate.Stall()
	spam := s.flood(3)

	s.removeThroughRedactd("ban")

	require.Len(t, s.listedSweeps(s.moderator, ""), 1)
	s.requireRedactedOnce(spam...)
	s.Gate.Open()
	s.requireOnlyRedacted(spam...)
	require.True(t, s.sweepEnded(s.moderator, s.onlySweep()).Watching)
}

func TestABanWithAListedReasonThroughRedactdWaitsForNoPush(t *testing.T) {
	s := newScene(t, settings{"bans.reasons": "spam*"})
	s.Gate.Stall()
	spam := s.flood(2)

	s.moderator.Via(s.redactd).Must(http.MethodPost, s.removalPath("v3", "ban"), object{"user_id": s.spammer.ID, "reason": "Spamming"})

	s.requireRedactedOnce(spam...)
}

func TestAFlagOfFalseOverrulesAListedReason(t *testing.T) {
	s := newScene(t, settings{"bans.reasons": "spam*"})
	kept := s.flood(1)

	s.moderator.Via(s.redactd).Must(http.MethodPost, s.removalPath("v3", "ban"), object{"user_id": s.spammer.ID, "reason": "spam", "redact_events": false})
	s.Settle()

	require.Empty(t, s.moderator.Via(s.redactd).Must(http.MethodGet, sweepsPath, nil).Get("sweeps").Array())
	s.requireUntouched(kept...)
}

func TestAReplayThatPassesABanBringsNoEarlierStayIntoIt(t *testing.T) {
	s := emptyScene(t).open(nil)
	earlier := s.flood(2)
	s.spammer.Leave(s.room)
	s.spammer.Join(s.room)
	spam := s.flood(3)
	s.install().Gate.Drop()
	s.removeThroughRedactd("ban")
	s.requireRedactedOnce(spam...)

	// Each event of the replay wakes the ban's watch, and is for a while the newest that was pushed.
	for _, event := range s.timeline() {
		s.redactd.Replay([]testserver.Event{event})
		require.True(t, s.sweepEnded(s.moderator, s.onlySweep()).Watching)
	}
	s.requireUntouched(earlier...)
}

func TestAKickWhosePushIsLostTakesNothingFromTheNextStay(t *testing.T) {
	s := newScene(t, oneAtATime)
	spam := s.flood(3)
	s.Gate.Drop()
	held := s.holdAfter(1)
	s.removeThroughRedactd("kick")
	held.AwaitHits(1)
	s.Gate.Open()

	s.spammer.Join(s.room)
	innocent := s.flood(2)
	s.Settle()
	held.Remove()

	s.requireOnlyRedacted(spam...)
	s.requireUntouched(innocent...)
}

func TestCancellingABansSweepBeforeThePushStopsItForGood(t *testing.T) {
	s := newScene(t, oneAtATime)
	spam := s.flood(5)
	s.Settle()
	s.Gate.Stall()
	held := s.holdAfter(0)
	s.removeThroughRedactd("ban")

	s.moderator.Via(s.redactd).Must(http.MethodDelete, sweepsPath+"/"+s.listedSweeps(s.moderator, "")[0], nil)
	held.Remove()
	s.Gate.Open()
	s.awaitSweeps()
	s.redactd.Restart()

	require.Equal(t, "cancelled", s.sweepEnded(s.moderator, s.onlySweep()).State)
	require.GreaterOrEqual(t, len(s.timeline().Readable(spam...)), 4, "only a redaction in flight may land")
}

func (s *scene) awaitPushes(state string) (status testserver.Reply) {
	s.t.Helper()
	testserver.Until(s.t, func() error {
		if status = s.moderator.Via(s.redactd).Must(http.MethodGet, "/_redactd/v1/pushes", nil); status.Get("state").Str != state {
			return fmt.Errorf("pushes are not %s: %s", state, status)
		}
		return nil
	})
	return status
}

func TestPushesThatStopWhilePingsAreAnsweredAreSeenToBeBehind(t *testing.T) {
	s := emptyScene(t)
	metrics := testserver.FreeAddress(t)
	s.install(settings{"metrics.listen": metrics}).open(nil).Settle()
	require.Zero(t, s.awaitPushes("current").Get("behind_ms").Int())
	lag := func() (seconds float64) {
		page := string(s.moderator.At("http://"+metrics).Must(http.MethodGet, "/metrics", nil).Body)
		return metricValue(t, page, "redactd_push_lag_seconds")
	}

	s.Gate.Stall()
	spam := s.flood(1)
	// Nobody asks redactd anything meanwhile: it finds out by itself.
	testserver.Until(t, func() error {
		if seconds := lag(); seconds < 10 {
			return fmt.Errorf("the lag is %v s", seconds)
		}
		return nil
	})
	require.GreaterOrEqual(t, s.awaitPushes("stalled").Get("behind_ms").Int(), int64(10_000))
	report := s.runSweep(s.moderator, s.spammerHere())
	require.Contains(t, report.raw, "behind with its pushes")
	s.requireRedactedOnce(spam...)

	s.Gate.Open()
	s.awaitPushes("current")
}

func TestAPushThatWasLostIsNotWaitedForOnceALaterOneHasCome(t *testing.T) {
	s := emptyScene(t).install()
	s.Gate.Stall()
	s.open(nil).Gate.Drop()
	s.flood(1)
	s.awaitPushes("stalled")

	s.Gate.Open()
	s.elsewhere(s.moderator.CreateRoom(s.spammer)).flood(1)

	s.awaitPushes("current")
}

func TestAnAddressSweepTakesEventsWhosePushesWereLost(t *testing.T) {
	s, operator := newOperatorScene(t, behindProxy)
	first := s.sendFrom(s.spammer, raiderAddress)
	s.Gate.Drop()
	lost := s.sendFrom(s.spammer, raiderAddress)
	s.Gate.Open()
	s.moderator.Flood(s.room, 9)
	s.Settle()

	requireDone(t, s.runSweep(operator, s.addressOf(first)), tally{Matched: 2, Redacted: 2})
	s.requireRedactedOnce(first, lost)
}
