package contract

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/stretchr/testify/require"
)

var reading = map[string]func(*scene){
	"pages go both ways, and only an empty one has no end": func(s *scene) {
		s.open(11)
		sent := s.send(s.member, 3)
		first := s.messages("dir", "b", "limit", "2", "filter", bySender(s.member.ID))
		require.Equal(s.t, newestFirst(sent[1:]), ids(first))
		second := s.messages("dir", "b", "limit", "2", "filter", bySender(s.member.ID), "from", first.Get("end").Str)
		require.Equal(s.t, sent[:1], ids(second))
		last := s.messages("dir", "b", "limit", "2", "filter", bySender(s.member.ID), "from", second.Get("end").Str)
		require.Empty(s.t, ids(last))
		require.False(s.t, last.Get("end").Exists())

		later := s.send(s.moderator, 1)
		require.Equal(s.t, later, ids(s.messages("dir", "f", "from", first.Get("start").Str)))
		require.Equal(s.t, sent[1:], ids(s.messages("dir", "f", "from", first.Get("end").Str, "to", first.Get("start").Str)))
		require.Equal(s.t, newestFirst(sent[1:]), ids(s.messages("dir", "b", "from", first.Get("start").Str, "to", first.Get("end").Str)))
		require.Equal(s.t, "m.room.create", s.messages("dir", "f", "limit", "1").Get("chunk.0.type").Str)
	},

	"an ignored user's events leave an empty page that has an end": func(s *scene) {
		s.open(11)
		sent := s.send(s.member, 2)
		path := "/_matrix/client/v3/user/" + url.PathEscape(s.moderator.ID) + "/account_data/m.ignored_user_list"
		s.expect(http.StatusNotFound, s.moderator.Token, http.MethodGet, path, nil)
		s.must(s.moderator.Token, http.MethodPut, path, object{"ignored_users": object{s.member.ID: object{}}})
		require.Contains(s.t, s.get(s.moderator.Token, path).Raw, s.member.ID)

		page := s.messages("dir", "b", "limit", "2")
		require.Empty(s.t, ids(page))
		require.NotEmpty(s.t, page.Get("end").Str)
		require.Equal(s.t, newestFirst(sent), ids(s.adminMessages("dir", "b", "limit", "2")))
	},

	"the federation format shows the graph": func(s *scene) {
		for version, prev := range map[int]string{1: "prev_events.0.0", 3: "prev_events.0", 12: "prev_events.0"} {
			s.open(version)
			sent := s.send(s.member, 2)
			require.False(s.t, s.messages("dir", "b", "limit", "1").Get("chunk.0.depth").Exists())
			for _, read := range []func(...string) result{s.messages, s.adminMessages} {
				page := read("dir", "b", "limit", "2", "filter", withGraph)
				require.Equal(s.t, newestFirst(sent), ids(page))
				require.Equal(s.t, sent[0], page.Get("chunk.0."+prev).Str, page.Raw)
				require.Equal(s.t, page.Get("chunk.1.depth").Int()+1, page.Get("chunk.0.depth").Int())
				require.Equal(s.t, s.room, page.Get("chunk.0.room_id").Str)
			}
		}
	},

	"a join's auth events hold a member event only if it is not the first": func(s *scene) {
		for version, ofFirst := range map[int]int{1: 3, 11: 3, 12: 2} {
			s.open(version)
			newest := func() []result {
				return s.messages("dir", "b", "limit", "1", "filter", withGraph).Get("chunk.0.auth_events").Array()
			}
			require.Len(s.t, newest(), ofFirst)
			leave := s.setMember(s.member, s.member.ID, object{"membership": "leave"})
			s.must(s.member.Token, http.MethodPost, s.path("/join"), object{})
			require.Len(s.t, newest(), ofFirst+1)
			require.Contains(s.t, fmt.Sprint(newest()), leave)
		}
	},

	"the appservice keeps account data for a user": func(s *scene) {
		path := "/_matrix/client/v3/user/" + url.PathEscape(s.member.ID) + "/account_data/redactd.mark.1"
		s.actFor(http.StatusNotFound, s.member, http.MethodGet, path, nil)
		s.actFor(http.StatusOK, s.member, http.MethodPut, path, object{"n": 7})
		require.JSONEq(s.t, `{"n":7}`, s.actFor(http.StatusOK, s.member, http.MethodGet, path, nil).Raw)
	},

	"other homeservers' version routes are not found": func(s *scene) {
		for _, software := range []string{"continuwuity", "conduwuit", "tuwunel"} {
			s.expect(http.StatusNotFound, "", http.MethodGet, "/_"+software+"/server_version", nil)
		}
	},

	"a member event has its age and what it replaced, also once redacted": func(s *scene) {
		s.open(10)
		join := s.get(s.member.Token, s.path("/state/m.room.member/%s?format=event", s.member.ID)).Get("event_id").Str
		began := time.Now()
		rename := s.setMember(s.member, s.member.ID, object{"membership": "join", "displayname": "abuse"})
		shown := []result{s.pushed(rename), s.messages("dir", "b", "limit", "1").Get("chunk.0")}
		s.redact(s.moderator, rename)
		shown = append(shown, s.adminMessages("dir", "b", "limit", "2", "filter", withGraph).Get("chunk.1"))
		for _, event := range shown {
			require.Equal(s.t, join, event.Get("unsigned.replaces_state").Str, event.Raw)
			require.Equal(s.t, "join", event.Get("unsigned.prev_content.membership").Str, event.Raw)
			require.True(s.t, event.Get("unsigned.age").Exists(), event.Raw)
			require.WithinRange(s.t, time.UnixMilli(event.Get("origin_server_ts").Int()+event.Get("unsigned.age").Int()),
				began.Add(-time.Second), time.Now().Add(time.Second))
		}
		require.JSONEq(s.t, `{"membership":"join"}`, s.event(rename).Get("content").Raw)
	},

	"someone who has left sees the state of that time, and the banned see none": func(s *scene) {
		s.open(11)
		topic := s.path("/state/m.room.topic/")
		s.expect(http.StatusNotFound, s.member.Token, http.MethodGet, topic, nil)
		s.put(s.moderator, topic, object{"topic": "before"})
		require.Equal(s.t, []string{s.room}, texts(s.get(s.member.Token, "/_matrix/client/v3/joined_rooms").Get("joined_rooms")))
		s.must(s.member.Token, http.MethodPost, s.path("/leave"), object{})
		later := s.put(s.moderator, topic, object{"topic": "after"})

		require.Equal(s.t, "before", s.get(s.member.Token, topic).Get("topic").Str)
		require.NotContains(s.t, ids(s.get(s.member.Token, s.path("/messages?dir=b"))), later)
		require.Empty(s.t, texts(s.get(s.member.Token, "/_matrix/client/v3/joined_rooms").Get("joined_rooms")))
		s.setMember(s.moderator, s.member.ID, object{"membership": "ban"})
		s.expect(http.StatusForbidden, s.member.Token, http.MethodGet, topic, nil)
		s.expect(http.StatusForbidden, s.member.Token, http.MethodGet, s.path("/messages?dir=b"), nil)
		s.expect(http.StatusNotFound, s.member.Token, http.MethodGet, s.path("/event/%s", later), nil)
	},

	"the admin API needs no membership, and takes no other token": func(s *scene) {
		s.open(12)
		sent := s.send(s.member, 1)[0]
		admin, state := s.Site().AdminToken, "/_synapse/admin/v1/rooms/"+url.PathEscape(s.room)+"/state?type=m.room.create"
		require.Equal(s.t, []string{s.moderator.ID}, texts(s.get(admin, state).Get("state.#.sender")))
		require.Equal(s.t, s.room, s.get(admin, "/_synapse/admin/v1/fetch_event/"+url.PathEscape(sent)).Get("event.room_id").Str)
		user := url.PathEscape(s.member.ID)
		require.Equal(s.t, []string{s.room}, texts(s.get(admin, "/_synapse/admin/v1/users/"+user+"/joined_rooms").Get("joined_rooms")))
		require.Equal(s.t, "false", s.get(admin, "/_synapse/admin/v2/users/"+user).Get("suspended").Raw)
		s.expect(http.StatusForbidden, s.moderator.Token, http.MethodGet, state, nil)
	},

	"a redacted parent's relations lack its edits, which history still shows": func(s *scene) {
		s.open(11)
		parent := s.send(s.member, 1)[0]
		edit := s.put(s.member, s.path("/send/m.room.message/%s", rand.Text()), object{
			"msgtype": "m.text", "body": "* b", "m.new_content": object{"msgtype": "m.text", "body": "b"},
			"m.relates_to": object{"rel_type": "m.replace", "event_id": parent},
		})
		reaction := s.put(s.moderator, s.path("/send/m.reaction/%s", rand.Text()), object{
			"m.relates_to": object{"rel_type": "m.annotation", "event_id": parent, "key": "x"},
		})
		path := "/_matrix/client/v1/rooms/" + url.PathEscape(s.room) + "/relations/" + url.PathEscape(parent)
		first := s.get(s.moderator.Token, path+query("dir", "b", "limit", "1"))
		require.Equal(s.t, []string{reaction}, ids(first))
		second := s.get(s.moderator.Token, path+query("dir", "b", "limit", "1", "from", first.Get("next_batch").Str))
		require.Equal(s.t, []string{edit}, ids(second))
		require.False(s.t, second.Get("next_batch").Exists())

		s.redact(s.member, parent)
		require.Equal(s.t, []string{reaction}, ids(s.get(s.moderator.Token, path)))
		inHistory := s.messages("dir", "b", "limit", "1", "filter", bySender(s.member.ID)).Get("chunk.0")
		require.Equal(s.t, edit, inHistory.Get("event_id").Str)
		require.Equal(s.t, parent, inHistory.Get(`content.m\.relates_to.event_id`).Str)
	},
}
