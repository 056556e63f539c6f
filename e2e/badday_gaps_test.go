package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

// raidInAGap has the remote spammer send n messages, of which the local server gets only the newest 11.
func (s *scene) raidInAGap(n int) []id.EventID {
	s.t.Helper()
	return s.Gap(s.room, func() []id.EventID { return s.spammer.Flood(s.room, n) })
}

func TestABanCrossesAGapThatTheHomeserverHasNotBackfilled(t *testing.T) {
	s := newFederatedScene(t)
	// Synapse backfills 100 at a time, so this takes two rounds.
	spam := s.raidInAGap(125)

	s.moderator.BanWithFlag(s.room, s.spammer.ID)

	report := s.sweepEnded(s.moderator, s.onlySweep())
	require.Equal(t, len(spam), report.Redacted, report.raw)
	require.Empty(t, report.in(s.room).Unseen, report.raw)
	s.requireRedactedOnce(spam...)
}

func TestABotsLoopCrossesAGapWhoseNewerPartIsSomeoneElses(t *testing.T) {
	s := emptyScene(t).install().openFederated(nil)
	require.Equal(t, batch{}, s.redactUser(0), "this remembers the history as covered")
	sent := s.Gap(s.room, func() []id.EventID {
		return slices.Concat(s.spammer.Flood(s.room, 3), s.bystander.Flood(s.room, 115))
	})

	// On a busy machine the homeserver can take longer to fill the gap than a call may last, and the reply then says so.
	total := 0
	testserver.Until(t, func() error {
		reply := s.postRedactUser(s.moderator, "", object{})
		require.NoError(t, reply.Failure())
		if total += int(reply.Get("redacted_events.total").Int()); reply.Get("is_more_events").Bool() || reply.Get(`redactd\.unseen`).Exists() {
			return fmt.Errorf("there may be more: %s", reply)
		}
		return nil
	})
	require.Equal(t, 3, total)
	s.requireRedactedOnce(sent[:3]...)
	s.requireUntouched(sent[3:]...)
}

func TestAGapThatCannotBeCrossedIsReportedAndTriedAgain(t *testing.T) {
	for name, beside := range map[string]int{"alone": 0, "beside local events, which hide it from the homeserver": 25} {
		t.Run(name, func(t *testing.T) {
			s := newFederatedScene(t)
			answer := s.Remote().RefuseHistory(s.room)
			resume := s.Remote().Pause(t, s.room)
			local := s.member("regular").Flood(s.room, beside)
			spam := s.raidInAGap(20)
			resume()

			reply := s.postRedactUser(s.moderator, "", nil)
			require.EqualValues(t, 11, reply.Get("redacted_events.total").Int(), "%s", reply)
			require.Contains(t, reply.Get(`redactd\.unseen`).Raw, "gap", "%s", reply)
			require.Contains(t, s.unseenInLatestSweep(s.moderator), "gap")

			answer()
			report := s.runSweep(s.moderator, s.spammerHere())
			require.Equal(t, 9, report.Redacted, report.raw)
			require.Empty(t, report.in(s.room).Unseen, report.raw)
			s.requireRedactedOnce(spam...)
			require.Len(t, s.timeline().Readable(local...), beside)
		})
	}
}

func TestATimeSweepCrossesAGap(t *testing.T) {
	s := newFederatedScene(t)
	earlier := s.flood(1)
	since := instant()
	spam := s.raidInAGap(20)

	report := s.runSweep(s.moderator, object{"by": "time", "room_id": s.room, "since": since})
	require.Equal(t, len(spam), report.Redacted, report.raw)
	s.requireRedactedOnce(spam...)
	s.requireUntouched(earlier...)
}

func TestABansWatchCrossesAGapBelowLateEvents(t *testing.T) {
	s := newFederatedScene(t)
	spam := s.flood(1)
	resume := s.Remote().Pause(t, s.room)
	s.moderator.BanWithFlag(s.room, s.spammer.ID)
	s.awaitSweeps()

	spam = append(spam, s.raidInAGap(20)...)
	s.awaitSweeps()
	resume()

	s.requireOnlyRedacted(spam...)
}

func TestASilentServerHoldsBackNothingThatTheHomeserverHas(t *testing.T) {
	s := newFederatedScene(t)
	s.Remote().SilenceHistory(t, s.room)
	spam := s.raidInAGap(20)

	s.moderator.BanWithFlag(s.room, s.spammer.ID)

	sweepID := s.onlySweep()
	midway := s.sweepWhen(s.moderator, sweepID, func(r sweepReport) bool { return r.Redacted == 11 })
	require.Equal(t, "running", midway.State, "what is known goes before the wait for the rest ends")
	report := s.sweepEnded(s.moderator, sweepID)
	require.Equal(t, "done", report.State, report.raw)
	require.Contains(t, report.raw, "did not answer")
	require.Len(t, s.Proxy.Requests(testserver.RedactionsOf(spam[9:]...)), 11)
}

func TestASilentServerFailsNoCallInARoomJoinedOverFederation(t *testing.T) {
	for name, pushed := range map[string]bool{"pushed": true, "from before the install": false} {
		t.Run(name, func(t *testing.T) {
			s := emptyScene(t)
			if pushed {
				s.install()
			}
			founder := s.RemoteUser("founder")
			s.moderator, s.spammer = s.User("moderator"), s.User("spammer")
			s.room = founder.CreateRoom()
			founder.SetPower(s.room, s.moderator.ID, 50)
			founder.Flood(s.room, 3)
			s.Remote().SilenceHistory(t, s.room)
			for _, user := range []*testserver.User{s.moderator, s.spammer} {
				user.Must(http.MethodPost, testserver.Path("/_matrix/client/v3/join/%s?server_name=%s", s.room, s.Remote().Name), object{})
			}
			spam := s.spammer.Flood(s.room, 12)
			if !pushed {
				s.install()
			}

			for _, want := range []int{len(spam), 0} {
				reply := s.postRedactUser(s.moderator, "", nil)
				require.NoError(t, reply.Failure())
				require.EqualValues(t, want, reply.Get("redacted_events.total").Int(), "%s", reply)
				require.False(t, reply.Get("is_more_events").Bool(), "%s", reply)
				require.Contains(t, reply.Get(`redactd\.unseen`).Raw, "did not answer", "%s", reply)
			}
			require.Contains(t, s.unseenInLatestSweep(s.moderator), "did not answer")
			founder.AwaitRedacted(s.room, spam...)
		})
	}
}

func TestBansWatchesCrossAGapUnderABurstThatSeveralRaidersShare(t *testing.T) {
	s := emptyScene(t)
	s.install(s.WithAdminToken()).openFederated(nil)
	s.RemoteUser("regular").Join(s.room)
	s.flood(1)
	defer s.Remote().Pause(t, s.room)()
	s.moderator.BanWithFlag(s.room, s.spammer.ID)
	s.moderator.BanWithFlag(s.room, s.bystander.ID)
	s.awaitSweeps()

	spam := s.Gap(s.room, func() (all []id.EventID) {
		for range 8 {
			all = append(all, s.spammer.Flood(s.room, 1)[0], s.bystander.Flood(s.room, 1)[0])
		}
		return all
	})

	s.requireRedactedOnce(spam...)
}
