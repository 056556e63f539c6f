package e2e

import (
	"testing"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

func TestMSC4194TakesEveryKindOfMessage(t *testing.T) {
	s := newScene(t)
	innocent := s.moderator.Send(s.room, "hello")
	spam := s.landed(
		s.spammer.Send(s.room, "spam"),
		s.spammer.SendEvent(s.room, "m.room.encrypted", object{"algorithm": "m.megolm.v1.aes-sha2", "ciphertext": "AAAA", "session_id": "a"}),
		s.spammer.SendEvent(s.room, "m.sticker", object{"body": "spam", "url": "mxc://" + s.Home.Name + "/sticker", "info": object{}}),
		s.spammer.React(s.room, innocent, "spam"),
		s.spammer.SendEvent(s.room, "org.example.custom", object{"text": "spam"}),
	)

	require.Equal(t, batch{Total: 5}, s.redactUser(0))
	s.requireRedactedOnce(spam...)
	s.requireUntouched(innocent)
}

func TestMSC4194TakesAbusiveNamesAndLeavesTheBan(t *testing.T) {
	s := emptyScene(t).install()
	s.spammer = s.User("spammer")
	s.spammer.SetName("an abusive name")
	s.open(nil)
	names := s.landed(s.moderator.MemberEvent(s.room, s.spammer.ID), s.spammer.Rename(s.room, "a worse name"))
	ban := s.moderator.Ban(s.room, s.spammer.ID)

	require.Equal(t, batch{Total: 2}, s.redactUser(0))
	s.requireRedactedOnce(names...)
	s.requireUntouched(ban)
}

func TestMSC4194TakesMemberEventsOnlyWhereTheyCarrySomething(t *testing.T) {
	s := newScene(t)
	own := s.spammer.ID.String()
	plainJoin := s.moderator.MemberEvent(s.room, s.spammer.ID)
	carrying := s.landed(
		s.spammer.SetState(s.room, "m.room.member", own, object{"membership": "join", "avatar_url": "mxc://" + s.Home.Name + "/abuse"}),
		s.spammer.SetState(s.room, "m.room.member", own, object{"membership": "leave", "reason": "a parting insult"}),
	)

	require.Equal(t, batch{Total: 2}, s.redactUser(0))
	s.requireRedactedOnce(carrying...)
	s.requireUntouched(plainJoin)
}

// foundedBySpammer opens a room whose founder is the target, and returns the state that they wrote.
func foundedBySpammer(s *scene) []id.EventID {
	s.moderator, s.spammer = s.User("moderator"), s.User("founder")
	troll := s.User("troll")
	s.room = s.spammer.CreateRoomVersion(10, s.moderator)
	s.spammer.SetPower(s.room, s.moderator.ID, 50)
	s.spammer.SetState(s.room, "m.room.server_acl", "", object{"allow": []string{"*"}, "deny": []string{"spam.example"}})
	s.spammer.SetState(s.room, "m.room.encryption", "", object{"algorithm": "m.megolm.v1.aes-sha2"})
	s.spammer.SetState(s.room, "m.policy.rule.user", "rule", object{"entity": troll.ID, "recommendation": "m.ban", "reason": "trolling"})
	ban := s.spammer.SetState(s.room, "m.room.member", troll.ID.String(), object{"membership": "ban", "reason": "trolling"})
	var state []id.EventID
	for _, event := range s.timelineWith(ban) {
		if event.Sender == s.spammer.ID {
			state = append(state, event.ID)
		}
	}
	return state
}

func TestMSC4194LeavesTheStateThatARoomsFounderWrote(t *testing.T) {
	s := emptyScene(t).install()
	state := foundedBySpammer(s)
	state = append(state, s.spammer.SetState(s.room, "m.room.topic", "", object{"topic": "a topic"}))
	spam := s.flood(2)

	require.Equal(t, batch{Total: 2}, s.redactUser(2))
	s.requireRedactedOnce(spam...)
	s.requireUntouched(state...)
}

func TestMSC4194TakesListedStateTypesButNeverWhatRunsTheRoom(t *testing.T) {
	s := emptyScene(t).install(settings{
		"redaction.state_types": "m.room.topic,m.room.create,m.room.member,m.room.power_levels,m.room.join_rules," +
			"m.room.history_visibility,m.room.server_acl,m.room.encryption,m.policy.rule.user",
	})
	state := foundedBySpammer(s)
	state = append(state, s.spammer.SetState(s.room, "m.room.name", "", object{"name": "not listed"}))
	topic := s.landed(s.spammer.SetState(s.room, "m.room.topic", "", object{"topic": "spam"}))

	require.Equal(t, batch{Total: 1}, s.redactUser(0))
	s.requireRedactedOnce(topic...)
	s.requireUntouched(state...)
}

func TestRedactionWithAReasonIsTakenFromRoomVersion11On(t *testing.T) {
	s := emptyScene(t).install().open(object{"room_version": "11"})
	spam := s.flood(2)
	silent, abusive := s.spammer.Redact(s.room, spam[0], nil), s.spammer.Redact(s.room, spam[1], object{"reason": "abuse"})

	require.Equal(t, batch{}, s.redactUserAs(s.spammer, 0), "a requester's own redactions stay, or their loop would never end")
	require.Equal(t, batch{Total: 1}, s.redactUser(0))
	s.requireRedactedOnce(abusive)
	s.requireUntouched(silent)
}

func TestMSC4194LeavesRedactionsBeforeRoomVersion11(t *testing.T) {
	s := emptyScene(t).install().open(object{"room_version": "10"})
	redaction := s.landed(s.spammer.Redact(s.room, s.flood(1)[0], object{"reason": "abuse"}))

	require.Equal(t, batch{}, s.redactUser(0))
	require.Empty(t, s.Proxy.Requests(testserver.Redactions))
	s.requireUntouched(redaction...)
}
