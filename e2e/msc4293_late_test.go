package e2e

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

func TestLateEventsAreRedactedAfterTheSweepHasEndedAndARestart(t *testing.T) {
	t.Parallel()
	for name, membership := range map[string]string{"ban": "ban", "kick": "leave"} {
		t.Run(name, func(t *testing.T) {
			s := newFederatedScene(t)
			spam := s.flood(1)
			resume := s.Remote().Pause(t, s.room)
			s.setMembership(s.moderator, membership, flagged)
			spam = append(spam, s.flood(2)...)
			s.awaitSweeps()
			require.True(t, s.latestSweep().Watching)
			s.redactd.Restart()

			spam = append(spam, s.flood(1)...)
			if membership == "ban" { // After a kick, this would be a join.
				spam = append(spam, s.landed(s.spammer.Rename(s.room, "abusive"))...)
			}
			hello := s.landed(s.bystander.Send(s.room, "hello"))
			resume()

			s.requireOnlyRedacted(spam...)
			s.bystander.AwaitReadable(s.room, hello...)
			requireDone(t, s.latestSweep(), tally{Matched: len(spam), Redacted: len(spam), SoftFailed: len(spam) - 1, Skipped: 1})
		})
	}
}

func TestLateEventsStayOnceTheBansWatchHasEnded(t *testing.T) {
	t.Parallel()
	// Each returns the redactions that it makes itself.
	for name, end := range map[string]func(s *scene, deputy *testserver.User, ban id.EventID) []id.EventID{
		"by an unban": func(s *scene, _ *testserver.User, _ id.EventID) []id.EventID {
			s.moderator.Kick(s.room, s.spammer.ID)
			return nil
		},
		"by a ban without the flag": func(s *scene, _ *testserver.User, _ id.EventID) []id.EventID {
			s.moderator.Ban(s.room, s.spammer.ID)
			return nil
		},
		"by a redaction of the ban": func(s *scene, _ *testserver.User, ban id.EventID) []id.EventID {
			s.moderator.Redact(s.room, ban, nil)
			return []id.EventID{ban}
		},
		"by its sender's demotion": func(s *scene, deputy *testserver.User, _ id.EventID) []id.EventID {
			s.moderator.SetPower(s.room, deputy.ID, 0)
			return nil
		},
		"by its sender's leaving": func(s *scene, deputy *testserver.User, _ id.EventID) []id.EventID {
			deputy.Leave(s.room)
			return nil
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newFederatedScene(t)
			deputy := s.deputy()
			resume := s.Remote().Pause(t, s.room)
			ban := deputy.BanWithFlag(s.room, s.spammer.ID)
			watched := s.flood(1)
			s.awaitSweeps()

			own := end(s, deputy, ban)
			unwatched := s.flood(1)
			resume()

			s.requireOnlyRedacted(slices.Concat(watched, own)...)
			s.bystander.AwaitReadable(s.room, unwatched...)
			require.False(t, s.latestSweep().Watching)
		})
	}
}

func TestSoftFailedBanTriggersNothing(t *testing.T) {
	s, remote := newRemoteModeratorScene(t)
	s.admitBot(s.moderator, 50)
	s.flood(1)
	// The remote moderator is demoted while their ban is on its way, and promoted again before redactd hears of either.
	s.Gate.Stall()
	ban := s.SoftFail(s.room,
		func() { s.moderator.SetPower(s.room, remote.ID, 0) },
		func() []id.EventID { return []id.EventID{remote.BanWithFlag(s.room, s.spammer.ID)} })[0]
	require.True(t, s.timeline().Find(ban).SoftFailed())
	s.moderator.SetPower(s.room, remote.ID, 50)
	s.Gate.Open()

	s.requireOnlyRedacted()
	require.Empty(t, s.listedSweeps(s.moderator, ""))
}
