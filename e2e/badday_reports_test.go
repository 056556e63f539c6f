package e2e

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"redactd/internal/testing/testserver"
)

func TestASuspendedSendersEventsGoInEveryRoomVersion(t *testing.T) {
	s, operator := newOperatorScene(t)
	old, recent := s.elsewhere(s.moderator.CreateRoomVersion(10, s.spammer)), s.elsewhere(s.moderator.CreateRoomVersion(11, s.spammer))
	inOld, inRecent := old.flood(2), recent.flood(2)
	require.NoError(t, s.Home.Admin(http.MethodPut, testserver.Path("/_synapse/admin/v1/suspend/%s", s.spammer.ID), object{"suspend": true}).Failure())

	report := s.runSweep(operator, s.spammerEverywhere())

	require.Equal(t, 4, report.Redacted, report.raw)
	old.requireRedactedBy(s.spammer.ID, inOld...)
	recent.requireRedactedBy(s.spammer.ID, inRecent...)
}

func TestASweepThatIsRetryingShowsWhy(t *testing.T) {
	for name, failing := range map[string]testserver.Match{"redactions": testserver.Redactions, "reads": historyReads} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t)
			spam := s.flood(5)
			outage := s.Proxy.Inject(failing, serverError)

			sweepID := s.beginSweep(s.moderator, s.spammerHere()).ID
			retrying := s.sweepWhen(s.moderator, sweepID, func(r sweepReport) bool { return r.Error != "" && r.in(s.room).ReasonCode == "error" })
			require.Equal(t, "running", retrying.State)
			require.Contains(t, retrying.Error, "HTTP 500")

			outage.Remove()
			report := s.sweepEnded(s.moderator, sweepID)
			requireDone(t, report, tally{Matched: 5, Redacted: 5, Skipped: 1})
			require.Empty(t, report.Error+report.in(s.room).Reason, report.raw)
			s.requireRedactedOnce(spam...)
		})
	}
}

func TestOneEventsLastingFailureEndsTheSweepAndALaterOneTriesAgain(t *testing.T) {
	s := newScene(t)
	spam := s.flood(4)
	broken := s.Proxy.Inject(testserver.RedactionsOf(spam[2]), serverError)

	report := s.runSweep(s.moderator, s.spammerHere())
	requireDone(t, report, tally{Matched: 4, Redacted: 3, Failed: 1, Skipped: 1})
	require.Equal(t, "refused", report.in(s.room).ReasonCode)
	require.Contains(t, s.auditLog(s.moderator, "?outcome=failed")[0].Detail, "HTTP 500")
	reply := s.postRedactUser(s.moderator, "", nil)
	require.EqualValues(t, 1, reply.Get(`redactd\.failed`).Int(), "a bot's loop ends too: %s", reply)

	broken.Remove()
	require.Equal(t, batch{Total: 1}, s.redactUser(0))
	s.requireRedactedOnce(spam...)
	tries := s.Proxy.Requests(testserver.RedactionsOf(spam[2]))
	require.Equal(t, tries[0].Path, tries[len(tries)-1].Path, "no failure proved that the transaction ID had no effect")
}

func TestAGlobalSweepNamesTheRequestersRoomsWhereSomethingStays(t *testing.T) {
	s := emptyScene(t).open(nil)
	owner := s.User("owner")
	roomWith := func(members ...*testserver.User) *scene { return s.elsewhere(owner.CreateRoom(members...)) }
	beforeInstall := roomWith(s.spammer, s.moderator)
	beforeInstall.flood(1)
	s.install()
	powerless, left, quiet, foreign := roomWith(s.spammer, s.moderator), roomWith(s.spammer, s.moderator), roomWith(s.spammer, s.moderator), roomWith(s.spammer)
	s.moderator.Leave(left.room)
	for _, room := range []*scene{s, powerless, left, foreign} {
		room.flood(1)
	}
	s.Settle()

	for _, report := range []sweepReport{s.previewSweep(s.moderator, s.spammerEverywhere()), s.runSweep(s.moderator, s.spammerEverywhere())} {
		require.Equal(t, "done", report.State, report.raw)
		require.Equal(t, 1, report.Matched, report.raw)
		require.Equal(t, map[string]int{"rule": 1}, report.in(s.room).SkippedBecause)
		for _, room := range []*scene{beforeInstall, powerless, left} {
			require.Equal(t, "forbidden", report.in(room.room).ReasonCode, report.raw)
		}
		require.NotContains(t, report.raw, quiet.room.String())
		require.NotContains(t, report.raw, foreign.room.String())
	}
	require.Empty(t, s.auditLog(owner, ""), "the other rooms' moderators learn nothing of the sweep")
}
