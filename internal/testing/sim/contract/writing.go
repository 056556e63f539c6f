package contract

import (
	"crypto/rand"
	"net/http"

	"github.com/stretchr/testify/require"
)

const flag = "org.matrix.msc4293.redact_events"

var writing = map[string]func(*scene){
	"a redaction strips its target, and from version 11 still names it when redacted itself": func(s *scene) {
		for _, version := range []int{10, 11} {
			s.open(version)
			target := s.send(s.member, 1)[0]
			redaction := s.redact(s.moderator, target)
			require.JSONEq(s.t, `{}`, s.event(target).Get("content").Raw)
			require.Equal(s.t, redaction, s.event(target).Get("unsigned.redacted_because.event_id").Str)
			for _, shown := range []result{s.pushed(redaction), s.messages("dir", "b", "limit", "1", "filter", withGraph).Get("chunk.0")} {
				require.Equal(s.t, target, shown.Get("redacts").Str, shown.Raw)
				require.Equal(s.t, target, shown.Get("content.redacts").Str, shown.Raw)
				require.Equal(s.t, "spam", shown.Get("content.reason").Str)
			}
			s.redact(s.moderator, redaction)
			require.Equal(s.t, version == 11, s.event(redaction).Get("content.redacts").Exists())
			require.JSONEq(s.t, `{}`, s.event(target).Get("content").Raw)
		}
	},

	"only the transaction ID keeps an event from being redacted twice, whomever the appservice acts for": func(s *scene) {
		s.open(11)
		target := s.send(s.member, 1)[0]
		redact := func(as Account, txn string) string {
			path := s.path("/redact/%s/%s", target, txn) + query("user_id", as.ID)
			return s.must(s.Site().AppserviceToken, http.MethodPut, path, object{}).Get("event_id").Str
		}
		first := redact(s.moderator, "one")
		require.Equal(s.t, s.moderator.ID, s.event(first).Get("sender").Str)
		require.Equal(s.t, first, redact(s.moderator, "one"))
		require.Equal(s.t, first, redact(s.member, "one"))
		require.NotEqual(s.t, first, redact(s.moderator, "two"))
	},

	"redacting another's event takes power, and with power the target need not exist": func(s *scene) {
		s.open(11)
		theirs, unknown := s.send(s.moderator, 1)[0], "$"+rand.Text()
		s.expect(http.StatusForbidden, s.member.Token, http.MethodPut, s.path("/redact/%s/a", theirs), object{})
		s.expect(http.StatusNotFound, s.member.Token, http.MethodPut, s.path("/redact/%s/b", unknown), object{})
		require.NotEmpty(s.t, s.redact(s.moderator, unknown))

		own := s.send(s.member, 2)
		require.NotEmpty(s.t, s.redact(s.member, own[0]))
		s.put(s.moderator, s.path("/state/m.room.power_levels/"), object{"users": object{s.moderator.ID: 100}, "events": object{"m.room.redaction": 1}})
		s.expect(http.StatusForbidden, s.member.Token, http.MethodPut, s.path("/redact/%s/c", own[1]), object{})
	},

	"the ban endpoint drops the flag, and writing the member event keeps it": func(s *scene) {
		s.open(11)
		member := s.path("/state/m.room.member/%s", s.member.ID)
		s.must(s.moderator.Token, http.MethodPost, s.path("/ban"), object{"user_id": s.member.ID, "reason": "spam", flag: true})
		require.JSONEq(s.t, `{"membership":"ban","reason":"spam"}`, s.get(s.moderator.Token, member).Raw)

		content := object{"membership": "ban", flag: true}
		ban := s.setMember(s.moderator, s.member.ID, content)
		require.True(s.t, s.pushed(ban).Get("content").Map()[flag].Bool())
		require.Equal(s.t, ban, s.setMember(s.moderator, s.member.ID, content), "the same state makes no new event")

		s.expect(http.StatusForbidden, s.moderator.Token, http.MethodPost, s.path("/kick"), object{"user_id": s.member.ID})
		s.expect(http.StatusForbidden, s.member.Token, http.MethodPost, s.path("/join"), object{})
		s.setMember(s.moderator, s.member.ID, object{"membership": "leave"})
		s.must(s.member.Token, http.MethodPost, s.path("/join"), object{})
	},

	"a token says whose it is": func(s *scene) {
		const whoami = "/_matrix/client/v3/account/whoami"
		require.Equal(s.t, s.member.ID, s.get(s.member.Token, whoami).Get("user_id").Str)
		require.Equal(s.t, s.member.ID, s.get(s.Site().AppserviceToken, whoami+query("user_id", s.member.ID)).Get("user_id").Str)
		s.expect(http.StatusUnauthorized, "wrong", http.MethodGet, whoami, nil)
	},
}
