package contract

import (
	"crypto/rand"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/stretchr/testify/require"
)

const adminAPI = "/_synapse/admin/v1"

var administering = map[string]func(*scene){
	"an admin sees a file's uploader, and can quarantine only a file that is there": func(s *scene) {
		admin, file := s.Site().AdminToken, strings.TrimPrefix(s.Upload(s.member), "mxc://")
		info := s.get(admin, adminAPI+"/media/"+file).Get("media_info")
		require.Equal(s.t, s.member.ID, info.Get("user_id").Str)
		require.NotEmpty(s.t, info.Get("sha256").Str)
		require.Empty(s.t, info.Get("quarantined_by").Str)
		s.must(admin, http.MethodPost, adminAPI+"/media/quarantine/"+file, object{})
		require.NotEmpty(s.t, s.get(admin, adminAPI+"/media/"+file).Get("media_info.quarantined_by").Str)

		s.must(admin, http.MethodPost, adminAPI+"/media/quarantine/"+file+"unknown", object{})
		s.expect(http.StatusNotFound, admin, http.MethodGet, adminAPI+"/media/"+file+"unknown", nil)
	},

	"history can be narrowed to events with a file, whose address an admin still sees after a redaction": func(s *scene) {
		s.open(11)
		file := s.Upload(s.member)
		picture := s.put(s.member, s.path("/send/m.room.message/%s", rand.Text()), object{"msgtype": "m.image", "body": "a", "url": file})
		s.send(s.member, 1)
		for _, read := range []func(...string) result{s.messages, s.adminMessages} {
			require.Equal(s.t, []string{picture}, ids(read("dir", "b", "filter", `{"contains_url":true}`)))
		}
		s.redact(s.moderator, picture)
		original := s.get(s.Site().AdminToken, adminAPI+"/fetch_event/"+url.PathEscape(picture)).Get("event")
		require.Equal(s.t, file, original.Get("content.url").Str)
		require.False(s.t, original.Get("unsigned.redacted_because").Exists())
	},

	"the admin redaction takes the messages in a range as a user who has left, but no sticker": func(s *scene) {
		s.open(11)
		var sent []string
		for _, eventType := range []string{"m.room.message", "m.room.message", "m.sticker", "m.room.encrypted", "m.room.message"} {
			time.Sleep(2 * time.Millisecond)
			sent = append(sent, s.put(s.member, s.path("/send/%s/%s", eventType, rand.Text()), object{"msgtype": "m.text", "body": "a"}))
		}
		s.must(s.member.Token, http.MethodPost, s.path("/leave"), object{})
		admin, path := s.Site().AdminToken, adminAPI+"/user/"+url.PathEscape(s.member.ID)+"/redact"
		refusal := s.expect(http.StatusBadRequest, admin, http.MethodPost, path, object{"rooms": []string{s.room}, "after_ts": "probe", "limit": -1})
		require.Contains(s.t, refusal.Get("error").Str, "after_ts")

		task := s.must(admin, http.MethodPost, path, object{
			"rooms": []string{s.room}, "reason": "spam", "limit": 2,
			"after_ts": s.event(sent[1]).Get("origin_server_ts").Int(), "before_ts": s.event(sent[3]).Get("origin_server_ts").Int(),
		}).Get("redact_id").Str
		for s.get(admin, adminAPI+"/user/redact_status/"+task).Get("status").Str != "complete" {
			time.Sleep(100 * time.Millisecond)
		}
		for i, eventID := range sent {
			redaction := s.event(eventID).Get("unsigned.redacted_because")
			if require.Equal(s.t, i == 1 || i == 3, redaction.Exists(), i); redaction.Exists() {
				require.Equal(s.t, s.member.ID, redaction.Get("sender").Str)
				require.Equal(s.t, "spam", s.pushed(redaction.Get("event_id").Str).Get("content.reason").Str)
			}
		}
	},
}
