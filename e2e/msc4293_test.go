package e2e

import (
	"net/http"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

var flagged = object{unstableFlag: true}

// twoStays has the spammer stay twice, under two names the second time, and returns what a sweep could take of each stay.
func (s *scene) twoStays() (earlier, latest []id.EventID) {
	s.t.Helper()
	earlier = s.flood(1)
	s.spammer.Leave(s.room)
	return earlier, s.landed(
		s.spammer.Rename(s.room, "abusive"), s.spammer.Send(s.room, "before the rename"),
		s.spammer.Rename(s.room, "harmless"), s.spammer.Send(s.room, "after the rename"),
	)
}

func TestMSC4293ClearsTheLatestStayDespiteARenameAndALeave(t *testing.T) {
	s := newScene(t)
	_, latest := s.twoStays()
	s.moderator.Send(s.room, "stop that")
	s.spammer.Leave(s.room)

	s.setMembership(s.moderator, "ban", object{stableFlag: true})

	// Nothing more is sent in the room, or anywhere by this test, that could wake the sweep.
	s.requireRedactedBy(s.moderator.ID, latest...)
	s.requireOnlyRedacted(latest...)
	require.Equal(t, "ban", s.spammersMembership().Get("membership").Str)
}

func TestMSC4293FindsWhereAStayBeganBeforeTheInstall(t *testing.T) {
	s := emptyScene(t).open(nil)
	_, latest := s.twoStays()
	s.moderator.Flood(s.room, 8) // More than a catch-up reads at first.
	latest = append(latest, s.install().spammer.Rename(s.room, "another"))

	s.moderator.BanWithFlag(s.room, s.spammer.ID)

	s.requireOnlyRedacted(latest...)
}

func TestMSC4293ClearsEveryStayWhenTheScopeIsAll(t *testing.T) {
	s := emptyScene(t).open(nil)
	earlier, latest := s.twoStays()
	s.install(settings{"bans.scope": "all"})

	s.moderator.BanWithFlag(s.room, s.spammer.ID)

	s.requireOnlyRedacted(slices.Concat(earlier, latest)...)
}

func TestMSC4293TakesAListedBanReasonForTheFlag(t *testing.T) {
	s := newScene(t, settings{"bans.reasons": "spam,*flood*"})
	spam := s.flood(1)
	s.setMembership(s.moderator, "leave", object{"reason": "spam"})
	s.setMembership(s.moderator, "ban", object{"reason": "not spam"})
	s.setMembership(s.moderator, "ban", object{"reason": "spam", unstableFlag: false})
	s.requireOnlyRedacted()

	for _, reason := range []string{" Spam ", "for flooding the room"} {
		s.moderator.Must(http.MethodPost, s.removalPath("v3", "ban"), object{"user_id": s.spammer.ID, "reason": reason})
		s.requireOnlyRedacted(spam...)
		s.moderator.Kick(s.room, s.spammer.ID)
		s.spammer.Join(s.room)
		spam = append(spam, s.flood(1)...)
	}
}

func TestMSC4293FlagMeansNothingUnlessItIsTrueOnABanOrKick(t *testing.T) {
	s := newScene(t)
	// With this much power, it is the membership alone that makes the spammer's own flags idle.
	s.moderator.SetPower(s.room, s.spammer.ID, 50)
	s.flood(1)

	s.setMembership(s.spammer, "join", flagged)
	s.setMembership(s.spammer, "leave", flagged)
	s.moderator.SetState(s.room, "m.room.join_rules", "", object{"join_rule": "knock"})
	s.setMembership(s.spammer, "knock", flagged)
	s.setMembership(s.moderator, "invite", flagged)
	for _, value := range []any{false, "true", 1} {
		s.setMembership(s.moderator, "ban", object{unstableFlag: value})
	}
	s.setMembership(s.moderator, "ban", object{"reason": "spam"})
	s.setMembership(s.moderator, "leave", flagged) // An unban.

	s.requireOnlyRedacted()
	require.Empty(t, s.listedSweeps(s.moderator, ""))
}

func TestMSC4293NeedsBothLevelsOfTheBansSender(t *testing.T) {
	s := newScene(t)
	deputy := s.deputy()
	s.flood(1)
	for _, levels := range [][2]int{{51, 0}, {50, 51}} {
		s.moderator.EditPowerLevels(s.room, func(content object) {
			content["redact"], content["events"] = levels[0], object{"m.room.redaction": levels[1]}
		})

		s.setMembership(deputy, "ban", plus(flagged, object{"levels": levels}))

		s.requireOnlyRedacted()
		require.Equal(t, "forbidden", s.latestSweep().in(s.room).ReasonCode)
	}
}

func TestMSC4293FinishesTheOldStayAndSparesTheNewAfterAQuickRejoin(t *testing.T) {
	s := newScene(t)
	rejoin := func() { s.landed(s.spammer.Rename(s.room, "reformed"), s.spammer.Send(s.room, "sorry")) }

	// Before redactd has heard of the kick.
	first := s.flood(2)
	s.Gate.Stall()
	s.setMembership(s.moderator, "leave", flagged)
	rejoin()
	s.Gate.Open()
	s.requireOnlyRedacted(first...)

	// While the sweep is under way.
	s.spammer.Leave(s.room)
	s.spammer.Join(s.room)
	second := s.flood(3)
	held := s.holdAfter(1)
	s.setMembership(s.moderator, "leave", flagged)
	held.AwaitHits(1)
	rejoin()
	s.Settle()
	held.Remove()
	s.requireOnlyRedacted(slices.Concat(first, second)...)
}

func TestMSC4293SparesANewStayThatHistoryShowsBeforeItIsPushed(t *testing.T) {
	s := newScene(t)
	// An earlier sweep leaves coverage, which the kick's sweep extends forwards after its first pass.
	spam := s.flood(1)
	s.redactUser(0)
	spam = append(spam, s.flood(1)...)
	s.moderator.Flood(s.room, 8) // More than a catch-up reads at first.
	held := s.holdAfter(0)
	s.setMembership(s.moderator, "leave", flagged)
	held.AwaitHits(1)
	s.Gate.Stall()
	s.spammer.Join(s.room)
	s.flood(1)

	held.Remove()
	s.latestSweep()
	s.Gate.Open()

	s.requireOnlyRedacted(spam...)
}

func TestMSC4293IgnoresBansInReplayedHistory(t *testing.T) {
	s := emptyScene(t).open(nil)
	s.flood(1)
	ban := s.moderator.BanWithFlag(s.room, s.spammer.ID)
	history := s.install().Gate.Events()
	require.NotEmpty(t, testserver.Timeline(history).Find(ban).ID)

	s.redactd.Replay(history)

	s.requireOnlyRedacted()
	require.Empty(t, s.listedSweeps(s.moderator, ""))
}

func TestMSC4293IgnoresARedeliveredBan(t *testing.T) {
	s := newScene(t)
	spam := s.flood(1)
	s.moderator.BanWithFlag(s.room, s.spammer.ID)
	s.awaitSweeps()
	s.moderator.Kick(s.room, s.spammer.ID)
	s.spammer.Join(s.room)
	s.flood(1)
	s.requireOnlyRedacted(spam...)
	s.redactd.Restart()

	s.redactd.Replay(s.Gate.Events())

	s.requireOnlyRedacted(spam...)
	require.Len(t, s.listedSweeps(s.moderator, ""), 1)
}

func TestSynapsesOwnMSC3912AndMSC4293CauseNoRepeats(t *testing.T) {
	s := dedicatedScene(t, testserver.Options{Synapse: object{"experimental_features": object{"msc3912_enabled": true, "msc4293_enabled": true}}})
	// Synapse's own MSC3912 works up to version 10.
	s.install().openFederated(object{"room_version": "10"})
	parent, edit := s.editedMessage()
	s.moderator.Via(s.redactd).Redact(s.room, parent, object{unstableRelTypes: []string{"*"}})
	s.requireOnlyRedacted(parent, edit)

	spam := s.flood(2)
	late := s.SoftFail(s.room,
		func() {
			s.moderator.Via(s.redactd).Must(http.MethodPost, s.removalPath("v3", "ban"), object{"user_id": s.spammer.ID, stableFlag: true})
			s.awaitSweeps()
		},
		func() []id.EventID { return s.spammer.Flood(s.room, 2) })
	all := slices.Concat([]id.EventID{parent, edit}, spam, late)
	s.requireOnlyRedacted(all...)

	// A second ban, which Synapse's own endpoint flags, finds nothing left.
	s.moderator.Must(http.MethodPost, s.removalPath("v3", "ban"), object{"user_id": s.spammer.ID, "reason": "again", unstableFlag: true})
	s.requireOnlyRedacted(all...)
	require.Len(t, s.listedSweeps(s.moderator, ""), 3)
}
