package e2e

import (
	"net/http"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

func isComplete(r sweepReport) bool { return r.State == "done" && !noteOf(r, "looking_again").Exists() }

func TestWhatAServerWithheldIsLookedForAgainUntilACancel(t *testing.T) {
	s := newFederatedScene(t)
	other := s.elsewhere(s.moderator.CreateRoom(s.spammer))
	var spam [][]id.EventID
	var answers []func()
	for _, in := range []*scene{s, other} {
		answers = append(answers, s.Remote().RefuseHistory(in.room))
		spam = append(spam, in.raidInAGap(15))
	}
	cancelled := s.runSweep(s.moderator, other.spammerHere())
	s.moderator.BanWithFlag(s.room, s.spammer.ID)
	s.Settle()
	report := s.latestSweep()
	for _, r := range []sweepReport{cancelled, report} {
		require.Equal(t, []any{"done", true, 11}, []any{r.State, r.Watching, r.Redacted}, r.raw)
		requireNotes(t, r, false, "looking_again", "gap")
	}
	cancelled = s.readReport(s.moderator.Via(s.redactd).Do(http.MethodDelete, sweepsPath+"/"+cancelled.ID, nil), http.StatusOK)
	require.Equal(t, []any{"done", false}, []any{cancelled.State, cancelled.Watching})
	requireNotes(t, cancelled, false, "gap")

	answers[0]()
	answers[1]()

	requireNotes(t, s.sweepWhen(s.moderator, report.ID, isComplete), true)
	s.requireRedactedOnce(spam[0]...)
	require.Empty(t, s.Proxy.Requests(testserver.RedactionsOf(spam[1][:4]...)))
}

func TestRaidersWhoAreFoundLateAreTakenUnlessAConfirmationLeftThemOut(t *testing.T) {
	s := emptyScene(t).install()
	var since int64
	var early []id.UserID
	var spam []id.EventID
	var answer func()
	s.openElsewhere(func() {
		since = instant()
		for range 2 {
			raider := s.RemoteUser("raider")
			s.joinThere(raider)
			early, spam = append(early, raider.ID), append(spam, raider.Send(s.room, "spam"))
		}
		answer = s.Remote().RefuseHistory(s.room)
	})
	s.spammer.Join(s.room)
	s.flood(1)
	confirm := s.confirmOf(s.previewSweep(s.moderator, s.newcomersSince(since)))
	confirmed := s.runSweep(s.moderator, confirm)
	open := s.runSweep(s.moderator, plus(s.newcomersSince(since), object{"except_user_ids": early[:1]}))
	require.Zero(t, open.Banned, open.raw)

	answer()

	require.Equal(t, 1, s.sweepWhen(s.moderator, open.ID, isComplete).Banned)
	s.requireBanned(true, early[1], s.spammer.ID)
	s.requireRedactedOnce(spam[1])
	require.Contains(t, noteOf(s.sweepWhen(s.moderator, confirmed.ID, isComplete), "unconfirmed").Raw, "raider")
	s.requireStill("join", early[0])
	s.requireUntouched(spam[0])
}

func TestABansWatchLooksIntoAGapBelowOtherPeoplesEvents(t *testing.T) {
	s := newFederatedScene(t)
	s.flood(1)
	resume := s.Remote().Pause(t, s.room)
	s.moderator.BanWithFlag(s.room, s.spammer.ID)
	s.awaitSweeps()

	sent := s.Gap(s.room, func() []id.EventID { return slices.Concat(s.spammer.Flood(s.room, 2), s.bystander.Flood(s.room, 12)) })
	resume()

	s.sweepWhen(s.moderator, s.onlySweep(), func(r sweepReport) bool { return r.Redacted == 3 })
	s.requireRedactedOnce(sent[:2]...)
	s.requireUntouched(sent[2:]...)
}

func TestWhatAPolicyServerKeptFromBeingSentIsTriedAgain(t *testing.T) {
	s := newScene(t)
	s.moderator.SetState(s.room, "m.room.policy", "", object{"via": "policy.invalid"})
	spam := s.flood(2)
	down := s.Proxy.Inject(testserver.Redactions, testserver.Respond(http.StatusForbidden, `{"errcode":"M_FORBIDDEN","error":"Rejected as probable spam"}`))
	report := s.runSweep(s.moderator, s.spammerHere())
	requireNotes(t, report, false, "looking_again", "refused", "policy_server")

	down.Remove()

	requireDone(t, s.sweepWhen(s.moderator, report.ID, isComplete), tally{Matched: 2, Redacted: 2, Skipped: 1})
	s.requireRedactedOnce(spam...)
}

func TestAFurtherLookTakesNothingThatCameSince(t *testing.T) {
	s := newFederatedScene(t)
	s.moderator.EditPowerLevels(s.room, func(levels object) { levels["invite"] = 0 })
	other, innocent, friend := s.elsewhere(s.moderator.CreateRoom()), s.member("innocent"), s.User("friend")
	answer := s.Remote().RefuseHistory(s.room)
	s.raidInAGap(15)
	sweep := s.runSweep(s.moderator, object{"by": "sender", "scope": "global", "user_ids": []id.UserID{s.spammer.ID, innocent.ID}, "ban": true})
	s.moderator.Must(http.MethodPost, testserver.Path("/_matrix/client/v3/rooms/%s/unban", s.room), object{"user_id": innocent.ID})
	innocent.Join(s.room)
	innocent.Join(other.room)
	innocent.Invite(s.room, friend.ID)
	chat := innocent.Send(other.room, "hello")

	answer()

	require.Equal(t, 15, s.sweepWhen(s.moderator, sweep.ID, isComplete).Redacted)
	s.requireStill("invite", friend.ID)
	other.requireStill("join", innocent.ID)
	other.requireUntouched(chat)
}
