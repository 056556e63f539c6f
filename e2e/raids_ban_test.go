package e2e

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

func sweepsBans(r testserver.Request) bool {
	return r.Method == http.MethodPut && testserver.PathHas("/state/m.room.member/")(r)
}

// membership returns a user's current one, and whether it carries MSC4293's flag.
func (s *scene) membership(user id.UserID) (membership string, flagged bool) {
	content := s.moderator.Must(http.MethodGet, testserver.Path("/_matrix/client/v3/rooms/%s/state/m.room.member/%s", s.room, user), nil)
	return content.Get("membership").Str, content.Get(gjson.Escape(unstableFlag)).Bool()
}

func (s *scene) requireBanned(flagged bool, users ...id.UserID) {
	s.t.Helper()
	for _, user := range users {
		membership, flag := s.membership(user)
		require.Equal(s.t, []any{"ban", flagged}, []any{membership, flag}, user)
	}
}

func TestOneSweepBansNewcomersFirstAndCatchesWhatArrivesLate(t *testing.T) {
	s := newFederatedScene(t)
	since := instant()
	remote := s.RemoteUser("raider")
	remote.Join(s.room)
	raiders, spam := s.raid(2)
	spam, innocent := s.landed(append(spam, remote.Send(s.room, "spam"))...), s.landed(s.bystander.Send(s.room, "help"))
	request := plus(s.everyoneSince(since), object{"newcomers": true, "ban": true, "reason": "raid"})
	require.Equal(t, 3, s.previewSweep(s.moderator, request).Banned)

	var report sweepReport
	late := s.SoftFail(s.room, func() { report = s.runSweep(s.moderator, request) }, func() []id.EventID { return remote.Flood(s.room, 1) })

	requireDone(t, report, tally{Matched: 5, Redacted: 5, Skipped: 3, Banned: 3})
	s.requireBanned(true, append(raiders, remote.ID)...)
	require.True(t, s.Proxy.Requests(sweepsBans)[2].At.Before(s.Proxy.Requests(testserver.Redactions)[0].At), "bans go first")
	s.requireRedactedBy(s.moderator.ID, append(spam, late...)...)
	s.requireUntouched(innocent...)
	report = s.sweepWhen(s.moderator, report.ID, func(r sweepReport) bool { return r.Redacted == 6 && r.State == "done" })
	require.True(t, report.Watching)
	require.Equal(t, []string{report.ID}, s.listedSweeps(s.moderator, ""))
	require.Len(t, s.auditLog(s.moderator, "?outcome=banned&sweep_id="+report.ID), 3)
	require.Len(t, s.auditLog(s.moderator, "?outcome=redacted&sweep_id="+report.ID), 6)

	cancelled := s.readReport(s.moderator.Via(s.redactd).Do(http.MethodDelete, sweepsPath+"/"+report.ID, nil), http.StatusOK)
	require.Equal(t, []any{"done", false}, []any{cancelled.State, cancelled.Watching})
}

func TestABanHasNoFlagWhereThatWouldTakeMoreThanWasSelected(t *testing.T) {
	s := newScene(t, settings{"bans.reasons": "spam"})
	talker, later := s.member("talker"), s.member("later")
	kept := s.flood(1)
	since := instant()
	spam := []id.EventID{s.spammer.Send(s.room, "now"), talker.Send(s.room, "buy pills"), later.Send(s.room, "soon")}
	until := instant()
	kept = s.landed(append(kept, talker.Send(s.room, "hello"), later.Send(s.room, "afterwards"))...)

	for _, terms := range []object{
		{"user_id": s.spammer.ID, "since": since},
		{"user_ids": []id.UserID{talker.ID, later.ID}, "contains": "pills"},
		{"user_id": later.ID, "until": until},
	} {
		require.Equal(t, 1, s.runSweep(s.moderator, s.senders(plus(terms, object{"ban": true, "reason": "spam"}))).Banned)
	}

	s.awaitSweeps()
	s.requireBanned(false, s.spammer.ID, talker.ID, later.ID)
	s.requireRedactedOnce(spam...)
	s.requireUntouched(kept...)
}

func TestANewcomersBanHasNoFlagIfALocalEventOfTheirsIsDatedBeforeTheRange(t *testing.T) {
	s := newScene(t)
	since := instant()
	bridged := s.member("bridged")
	imported := s.landed(bridged.SendAt(s.room, time.Now().Add(-time.Hour)))

	s.runSweep(s.moderator, plus(s.everyoneSince(since), object{"newcomers": true, "ban": true}))

	s.requireBanned(false, bridged.ID)
	s.requireUntouched(imported...)
}

func TestMSCARefusedBanIsReportedAndTheEventsStillGo(t *testing.T) {
	s := newScene(t)
	helper := s.member("helper")
	s.moderator.EditPowerLevels(s.room, func(levels object) { levels["ban"] = 75 })
	s.moderator.SetPower(s.room, helper.ID, 50)
	spam := s.flood(2)
	request := plus(s.spammerHere(), object{"ban": true})

	require.Equal(t, 1, s.previewSweep(helper, request).BansRefused)
	report := s.runSweep(helper, request)

	require.Equal(t, []int{0, 1}, []int{report.Banned, report.BansRefused}, report.raw)
	require.Equal(t, "ban_refused", report.in(s.room).ReasonCode)
	require.Equal(t, "ban_refused", s.auditLog(helper, "?outcome=failed")[0].Code)
	s.requireRedactedOnce(spam...)
}

func TestASpammersInvitesLoseTheirTextAndABanningSweepWithdrawsThem(t *testing.T) {
	s := newScene(t)
	s.moderator.EditPowerLevels(s.room, func(levels object) { levels["invite"] = 0 })
	advertise := func(by *testserver.User) (id.UserID, id.EventID) {
		victim := s.User("victim").ID
		return victim, s.landed(by.SetState(s.room, "m.room.member", victim.String(), object{"membership": "invite", "reason": "buy pills"}))[0]
	}
	accomplice, guest, friend := s.member("accomplice"), s.User("guest"), s.User("friend")
	first, firstAdvert := advertise(s.spammer)
	second, secondAdvert := advertise(accomplice)
	excepted := s.User("excepted").ID
	accomplice.Invite(s.room, excepted)
	accomplice.Invite(s.room, guest.ID)
	guest.Join(s.room)
	s.moderator.Invite(s.room, friend.ID)

	s.moderator.BanWithFlag(s.room, s.spammer.ID)
	report := s.runSweep(s.moderator, s.senders(object{"user_id": accomplice.ID, "ban": true, "except_user_ids": []id.UserID{excepted}}))

	require.Equal(t, []int{1, 1}, []int{report.Redacted, report.InvitesWithdrawn}, report.raw)
	s.requireRedactedOnce(firstAdvert, secondAdvert)
	for user, want := range map[id.UserID]string{first: "invite", second: "leave", guest.ID: "join", friend.ID: "invite", excepted: "invite"} {
		got, _ := s.membership(user)
		require.Equal(t, want, got, user)
	}
}

func TestTheChosenSendersOutliveAKillAndEachIsBannedOnce(t *testing.T) {
	s := newScene(t)
	friend := s.member("friend")
	raiders, spam := s.raid(3)
	s.moderator.SetPower(s.room, friend.ID, 50)
	innocent := s.landed(friend.Send(s.room, "hello"))
	made := make(chan struct{})
	held := s.Proxy.Inject(testserver.Nth(2, sweepsBans), func(c *testserver.Call) testserver.Reply {
		reply := c.Forward()
		close(made)
		c.Wait()
		return reply
	})
	sweep := s.beginSweep(s.moderator, s.senders(object{"user_ids": append(raiders, friend.ID), "ban": true}))
	<-made
	s.redactd.Kill()
	held.Remove()
	s.moderator.SetPower(s.room, friend.ID, 0)
	s.redactd.Start()

	report := s.sweepEnded(s.moderator, sweep.ID)
	require.Equal(t, []int{3, 6}, []int{report.Banned, report.Redacted}, report.raw)
	require.Len(t, s.Proxy.Requests(sweepsBans), 3)
	s.awaitSweeps()
	require.Equal(t, []string{sweep.ID}, s.listedSweeps(s.moderator, ""))
	s.requireRedactedOnce(spam...)
	s.requireUntouched(innocent...)
}

func TestCancellingABanningSweepStopsAllOfItThoughABanIsPushedLater(t *testing.T) {
	s := newScene(t)
	raiders, spam := s.raid(3)
	s.Settle()
	s.Gate.Stall()
	held := s.Proxy.Inject(testserver.Nth(2, sweepsBans), testserver.HoldReply)
	sweep := s.beginSweep(s.moderator, s.senders(object{"user_ids": raiders, "ban": true}))
	held.AwaitHits(1)

	s.moderator.Via(s.redactd).Must(http.MethodDelete, sweepsPath+"/"+sweep.ID, nil)
	s.Gate.Open()
	s.Settle()
	held.Remove()

	s.sweepWhen(s.moderator, sweep.ID, func(r sweepReport) bool { return r.State == "cancelled" && !r.Watching })
	s.awaitSweeps()
	require.Len(t, s.Proxy.Requests(sweepsBans), 2)
	require.Equal(t, []string{sweep.ID}, s.listedSweeps(s.moderator, ""))
	s.requireUntouched(spam...)
}

func TestABanThatLacksTheFlagIsMadeAgainAndOneWhoOnlyLeftIsNotBanned(t *testing.T) {
	s := newScene(t)
	leaver := s.member("leaver")
	spam := s.flood(1)
	s.moderator.Ban(s.room, s.spammer.ID)
	since := instant()
	leaver.Leave(s.room)
	s.Settle()

	require.Zero(t, s.runSweep(s.moderator, s.senders(object{"user_globs": []string{"@leaver*"}, "since": since, "ban": true})).Banned)
	request := plus(s.spammerHere(), object{"ban": true})
	require.True(t, s.runSweep(s.moderator, request).Watching)
	require.Zero(t, s.runSweep(s.moderator, request).Banned)

	s.requireBanned(true, s.spammer.ID)
	s.requireRedactedOnce(spam...)
}
