package contract

import (
	"crypto/rand"
	"net/http"
	"net/url"

	"github.com/stretchr/testify/require"
)

var moderating = map[string]func(*scene){
	"the members are all who have any membership, or those with one": func(s *scene) {
		s.open(11)
		guest, stranger := s.Register(), s.Register()
		s.actFor(http.StatusOK, s.moderator, http.MethodPost, s.path("/invite"), object{"user_id": guest.ID, "reason": "an advert"})
		s.must(s.member.Token, http.MethodPost, s.path("/leave"), object{})
		everyone := []string{s.moderator.ID, s.member.ID, guest.ID}
		require.ElementsMatch(s.t, everyone, texts(s.actFor(http.StatusOK, s.moderator, http.MethodGet, s.path("/members"), nil).Get("chunk.#.state_key")))
		state := s.get(s.Site().AdminToken, "/_synapse/admin/v1/rooms/"+url.PathEscape(s.room)+"/state?type=m.room.member")
		require.ElementsMatch(s.t, everyone, texts(state.Get("state.#.state_key")))

		invites := s.get(s.moderator.Token, s.path("/members?membership=invite"))
		require.Equal(s.t, []string{guest.ID}, texts(invites.Get("chunk.#.state_key")))
		require.Equal(s.t, s.moderator.ID, invites.Get("chunk.0.sender").Str)
		require.Equal(s.t, "an advert", s.pushed(ids(invites)[0]).Get("content.reason").Str)
		s.expect(http.StatusForbidden, stranger.Token, http.MethodGet, s.path("/members"), nil)
	},

	"a knock is a first membership, is pushed with its reason, and can be redacted and banned": func(s *scene) {
		s.open(11)
		stranger := s.Register()
		knock := "/_matrix/client/v3/knock/" + url.PathEscape(s.room)
		s.expect(http.StatusForbidden, stranger.Token, http.MethodPost, knock, object{})
		s.put(s.moderator, s.path("/state/m.room.join_rules/"), object{"join_rule": "knock"})
		s.expect(http.StatusForbidden, stranger.Token, http.MethodPost, s.path("/join"), object{})
		s.must(stranger.Token, http.MethodPost, knock, object{"reason": "an advert"})

		shown := s.messages("dir", "b", "limit", "1", "filter", withGraph).Get("chunk.0")
		require.Len(s.t, shown.Get("auth_events").Array(), 3)
		eventID := shown.Get("event_id").Str
		require.Equal(s.t, "an advert", s.pushed(eventID).Get("content.reason").Str)
		require.False(s.t, s.pushed(eventID).Get("unsigned.replaces_state").Exists())
		require.Equal(s.t, []string{eventID}, ids(s.get(s.moderator.Token, s.path("/members?membership=knock"))))

		ban := s.setMember(s.moderator, stranger.ID, object{"membership": "ban"})
		require.Equal(s.t, eventID, s.pushed(ban).Get("unsigned.replaces_state").Str)
		s.redact(s.moderator, eventID)
		require.JSONEq(s.t, `{"membership":"knock"}`, s.event(eventID).Get("content").Raw)
	},

	"an upgraded room and its successor name each other, and a member who follows joins for the first time": func(s *scene) {
		for _, version := range []string{"11", "12"} {
			s.open(10)
			old, tombstone, members := s.room, s.path("/state/m.room.tombstone/"), s.path("/members")
			s.expect(http.StatusNotFound, s.moderator.Token, http.MethodGet, tombstone, nil)
			s.room = s.must(s.moderator.Token, http.MethodPost, s.path("/upgrade"), object{"new_version": version}).Get("replacement_room").Str
			require.Equal(s.t, s.room, s.get(s.moderator.Token, tombstone).Get("replacement_room").Str)
			require.Equal(s.t, old, s.get(s.moderator.Token, s.path("/state/m.room.create/")).Get("predecessor.room_id").Str)
			require.Contains(s.t, texts(s.get(s.moderator.Token, members).Get("chunk.#.state_key")), s.member.ID)

			s.must(s.member.Token, http.MethodPost, s.path("/join"), object{})
			require.False(s.t, s.get(s.member.Token, s.path("/state/m.room.member/%s?format=event", s.member.ID)).Get("unsigned.replaces_state").Exists())
		}
	},

	"a redacted invite stands, until someone with power kicks its target": func(s *scene) {
		s.open(11)
		guest := s.Register()
		member, kick := s.path("/state/m.room.member/%s", guest.ID), object{"user_id": guest.ID, "reason": "spam"}
		s.redact(s.moderator, s.setMember(s.moderator, guest.ID, object{"membership": "invite", "reason": "an advert"}))
		require.JSONEq(s.t, `{"membership":"invite"}`, s.get(s.moderator.Token, member).Raw)

		s.actFor(http.StatusForbidden, s.member, http.MethodPost, s.path("/kick"), kick)
		s.actFor(http.StatusOK, s.moderator, http.MethodPost, s.path("/kick"), kick)
		require.JSONEq(s.t, `{"membership":"leave","reason":"spam"}`, s.get(s.moderator.Token, member).Raw)
		s.actFor(http.StatusForbidden, s.moderator, http.MethodPost, s.path("/kick"), kick)
	},

	"the appservice bans with the power of the user whom it acts for, even someone who was never there": func(s *scene) {
		s.open(11)
		stranger, content := s.Register(), object{"membership": "ban", "reason": "spam", flag: true}
		s.actFor(http.StatusForbidden, s.member, http.MethodPut, s.path("/state/m.room.member/%s", stranger.ID), content)
		for _, user := range []Account{s.member, stranger} {
			member := s.path("/state/m.room.member/%s", user.ID)
			ban := s.actFor(http.StatusOK, s.moderator, http.MethodPut, member, content).Get("event_id").Str
			require.Equal(s.t, ban, s.actFor(http.StatusOK, s.moderator, http.MethodPut, member, content).Get("event_id").Str)
			for _, shown := range []result{s.pushed(ban), s.get(s.moderator.Token, member+"?format=event")} {
				require.Equal(s.t, s.moderator.ID, shown.Get("sender").Str)
				require.True(s.t, shown.Get("content").Map()[flag].Bool())
				require.Equal(s.t, user == s.member, shown.Get("unsigned.replaces_state").Exists(), shown.Raw)
			}
		}
		peer := s.Register()
		s.must(peer.Token, http.MethodPost, s.path("/join"), object{})
		s.put(s.moderator, s.path("/state/m.room.power_levels/"), object{"users": object{s.moderator.ID: 100, peer.ID: 100}})
		s.actFor(http.StatusForbidden, s.moderator, http.MethodPut, s.path("/state/m.room.member/%s", peer.ID), content)
	},

	"an admin is told the rooms that a user has been in, whatever their server": func(s *scene) {
		s.open(11)
		remote := s.RemoteJoin(s.room)
		s.setMember(s.moderator, s.member.ID, object{"membership": "ban"})
		for user, want := range map[string]string{s.member.ID: "ban", remote: "join"} {
			rooms := s.get(s.Site().AdminToken, "/_synapse/admin/v1/users/"+url.PathEscape(user)+"/memberships").Get("memberships")
			require.Equal(s.t, want, rooms.Map()[s.room].Str, "%s: %s", user, rooms.Raw)
		}
	},

	"text is shown as it was sent, unless the reader ignores its sender": func(s *scene) {
		s.open(11)
		plain := s.put(s.member, s.path("/send/m.room.message/%s", rand.Text()), object{"msgtype": "m.text", "body": "Größe"})
		encrypted := s.put(s.member, s.path("/send/m.room.encrypted/%s", rand.Text()), object{"algorithm": "m.megolm.v1.aes-sha2", "ciphertext": "AwgA"})
		page := s.messages("dir", "b", "limit", "2")
		for _, shown := range []result{page.Get("chunk.1"), s.actFor(http.StatusOK, s.moderator, http.MethodGet, s.path("/event/%s", plain), nil)} {
			require.Equal(s.t, "Größe", shown.Get("content.body").Str)
		}
		for _, shown := range []result{page.Get("chunk.0"), s.event(encrypted)} {
			require.Equal(s.t, "m.room.encrypted", shown.Get("type").Str)
			require.False(s.t, shown.Get("content.body").Exists())
		}
		path := "/_matrix/client/v3/user/" + url.PathEscape(s.moderator.ID) + "/account_data/m.ignored_user_list"
		s.must(s.moderator.Token, http.MethodPut, path, object{"ignored_users": object{s.member.ID: object{}}})
		s.actFor(http.StatusNotFound, s.moderator, http.MethodGet, s.path("/event/%s", plain), nil)
	},

	"pushed and paged events name their sender a second time": func(s *scene) {
		s.open(11)
		sent := s.send(s.member, 1)[0]
		newest := []string{"dir", "b", "limit", "1"}
		for _, shown := range []result{s.pushed(sent), s.messages(newest...).Get("chunk.0"), s.adminMessages(newest...).Get("chunk.0")} {
			require.Equal(s.t, s.member.ID, shown.Get("user_id").Str, shown.Raw)
		}
		for _, read := range []func(...string) result{s.messages, s.adminMessages} {
			shown := read(append(newest, "filter", withGraph)...).Get("chunk.0")
			require.False(s.t, shown.Get("user_id").Exists(), shown.Raw)
		}
	},
}
