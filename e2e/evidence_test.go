package e2e

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

func (s *scene) newcomersSince(since int64) object {
	return object{"by": "time", "room_id": s.room, "since": since, "newcomers": true, "ban": true}
}

// openElsewhere has a remote user found the room, in which things can then happen before the moderator joins with the power to ban.
func (s *scene) openElsewhere(before func()) {
	s.t.Helper()
	s.moderator, s.bystander, s.spammer = s.User("moderator"), s.RemoteUser("founder"), s.RemoteUser("spammer")
	s.room = s.bystander.CreateRoom()
	s.bystander.SetPower(s.room, s.moderator.ID, 100)
	before()
	s.joinThere(s.moderator)
	s.moderator.Must(http.MethodGet, testserver.Path("/_matrix/client/v3/rooms/%s/members", s.room), nil)
}

func (s *scene) joinThere(user *testserver.User) {
	s.t.Helper()
	user.Must(http.MethodPost, testserver.Path("/_matrix/client/v3/join/%s?server_name=%s", s.room, s.Remote().Name), object{})
}

func TestABanWithAnEndHasTheFlagOnlyIfHistoryShowsNothingAfterIt(t *testing.T) {
	s := emptyScene(t).open(nil)
	quiet := s.member("quiet")
	spam := append(s.flood(1), quiet.Send(s.room, "spam"))
	until := instant()
	later := s.flood(1)
	s.landed(s.moderator.Flood(s.room, 10)...)
	s.install()

	for _, user := range []id.UserID{s.spammer.ID, quiet.ID} {
		s.runSweep(s.moderator, s.senders(object{"user_id": user, "until": until, "ban": true}))
	}

	s.requireBanned(false, s.spammer.ID)
	s.requireBanned(true, quiet.ID)
	s.requireOnlyRedacted(spam...)
	s.requireUntouched(later...)
}

func (s *scene) upgrade() {
	s.t.Helper()
	s.room = id.RoomID(s.moderator.Must(http.MethodPost, testserver.Path("/_matrix/client/v3/rooms/%s/upgrade", s.room), object{"new_version": "12"}).Get("replacement_room").Str)
}

func TestAnUpgradeFromBeforeTheInstallHidesNoRaiderInSilence(t *testing.T) {
	s := emptyScene(t).open(nil)
	since := instant()
	raider, renamed := s.member("raider"), s.member("renamed")
	renamed.Rename(s.room, "Since when?")
	s.upgrade()
	s.install()
	for _, user := range []*testserver.User{s.spammer, raider, renamed} {
		user.Join(s.room)
	}

	requireNotes(t, s.runSweep(s.moderator, s.newcomersSince(since)), false, "maybe_regular"+renamed.ID.String())
	s.requireBanned(true, raider.ID)
	s.requireStill("join", s.spammer.ID, renamed.ID)
}

func TestARegularWhoFollowsAnUpgradeIsNoNewcomer(t *testing.T) {
	s := newScene(t)
	old, regular := s.elsewhere(s.room), s.spammer
	since := instant()
	follower := s.member("follower")
	s.upgrade()
	regular.Join(s.room)
	follower.Join(s.room)
	raiders, spam := s.raid(1)
	chat := s.landed(regular.Send(s.room, "made it"))
	s.Settle()

	s.runSweep(s.moderator, s.newcomersSince(since))

	s.requireBanned(true, raiders[0], follower.ID)
	s.requireStill("join", regular.ID)
	s.requireRedactedOnce(spam...)
	s.requireUntouched(chat...)
	report := s.runSweep(s.moderator, old.senders(object{"user_id": follower.ID}))
	requireNotes(t, report, true, "room_upgraded")
	require.Contains(t, report.raw, s.room.String())
}

func TestARoomCannotClaimAPredecessorThatDoesNotNameIt(t *testing.T) {
	s := newScene(t)
	claimed := object{"room_version": "11", "creation_content": object{"predecessor": object{"room_id": s.room}}}
	s.room = s.moderator.CreateRoomWith(claimed)
	since := instant()
	s.spammer.Join(s.room)

	require.True(t, s.previewSweep(s.moderator, s.newcomersSince(since)).Senders[0].Newcomer, "or it would tell who is in the other room")
}

func TestNoOneIsNewWhileTheRoomBeforeCannotBeRead(t *testing.T) {
	s := newScene(t)
	s.room = s.moderator.CreateRoomWith(object{"room_version": "11", "creation_content": object{"predecessor": object{"room_id": "!old:elsewhere.test"}}})
	since := instant()
	s.spammer.Join(s.room)
	chat := s.flood(1)

	requireNotes(t, s.runSweep(s.moderator, s.newcomersSince(since)), false, "predecessor_unread")
	s.requireUntouched(chat...)
}

func TestAJoinThatNamesNoneBeforeItProvesNoFirstStay(t *testing.T) {
	s := emptyScene(t).install()
	var earlier, spam []id.EventID
	var since int64
	s.openElsewhere(func() {
		s.joinThere(s.spammer)
		earlier = s.spammer.Flood(s.room, 2)
		s.spammer.Leave(s.room)
		since = instant()
		s.joinThere(s.spammer)
		spam = s.spammer.Flood(s.room, 2)
		// The homeserver is given the second join as state, and any word of what that replaced is lost.
		s.Remote().SQL(t, `UPDATE event_json SET json = (json::jsonb #- '{unsigned,replaces_state}')::text WHERE room_id = '`+s.room.String()+`'`)
	})

	require.Empty(t, s.previewSweep(s.moderator, s.newcomersSince(since)).Senders)
	s.moderator.BanWithFlag(s.room, s.spammer.ID)

	s.sweepEnded(s.moderator, s.onlySweep())
	s.requireRedactedOnce(spam...)
	s.requireUntouched(earlier...)
}

func TestClearingOnesOwnPastLeavesTheNameThatOneHas(t *testing.T) {
	s := newScene(t)
	former, current := s.spammer.Rename(s.room, "Former"), s.spammer.Rename(s.room, "Current")
	past := s.flood(1)

	s.runSweep(s.spammer, plus(s.spammerHere(), object{"until": instant()}))

	s.requireRedactedOnce(former, past[0])
	s.requireUntouched(current)
}

func TestKnockersAreNewcomersAndInviteesFitAPatternOnly(t *testing.T) {
	s := newScene(t)
	s.moderator.SetState(s.room, "m.room.join_rules", "", object{"join_rule": "knock"})
	knock := func(body object) id.UserID {
		user := s.User("knocker")
		user.Must(http.MethodPost, testserver.Path("/_matrix/client/v3/knock/%s", s.room), body)
		return user.ID
	}
	waiting := knock(object{"reason": "let me in"})
	since := instant()
	loud, silent, guest := knock(object{"reason": "buy pills"}), knock(object{}), s.User("guest").ID
	advert := s.moderator.MemberEvent(s.room, loud)
	s.moderator.Invite(s.room, guest)

	s.runSweep(s.moderator, s.newcomersSince(since))
	s.requireBanned(true, loud, silent)
	s.requireOnlyRedacted(advert)
	s.requireStill("knock", waiting)
	s.requireStill("invite", guest)

	s.runSweep(s.moderator, s.senders(object{"user_globs": []string{"@guest*"}, "ban": true}))
	s.requireStill("ban", guest)
}

func (s *scene) requireStill(want string, users ...id.UserID) {
	s.t.Helper()
	for _, user := range users {
		membership, _ := s.membership(user)
		require.Equal(s.t, want, membership, user)
	}
}
