package contract

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/stretchr/testify/require"
)

const softFailedMark = `unsigned.io\.element\.synapse\.soft_failed`

// federate opens a room with the remote user in it, and returns their ID.
func (s *scene) federate() string {
	s.open(11)
	return s.RemoteJoin(s.room)
}

// stored lists a sender's messages, oldest first, with a forward page, which backfills nothing.
func (s *scene) stored(sender string) []string {
	s.t.Helper()
	start := s.adminMessages("dir", "f", "limit", "1").Get("end").Str
	return ids(s.adminMessages("dir", "f", "from", start, "limit", "1000", "filter", bySender(sender)))
}

var federating = map[string]func(*scene){
	"the joined members are listed for a member and for an admin": func(s *scene) {
		joined := []string{s.federate(), s.moderator.ID}
		s.setMember(s.moderator, s.member.ID, object{"membership": "ban"})
		require.ElementsMatch(s.t, joined, texts(s.actFor(http.StatusOK, s.moderator, http.MethodGet, s.path("/joined_members"), nil).Get("joined.@keys")))
		require.ElementsMatch(s.t, joined, texts(s.get(s.Site().AdminToken, "/_synapse/admin/v1/rooms/"+url.PathEscape(s.room)+"/members").Get("members")))
	},

	"a remote sender chooses the timestamp, but not the order": func(s *scene) {
		s.federate()
		before, lastYear := s.send(s.member, 1)[0], time.Now().AddDate(-1, 0, 0)
		forged := s.RemoteSend(s.room, lastYear)
		require.Equal(s.t, lastYear.UnixMilli(), s.pushed(forged).Get("origin_server_ts").Int())
		require.Equal(s.t, []string{forged, before}, ids(s.messages("dir", "b", "limit", "2")))
		require.False(s.t, s.pushed(forged).Get("unsigned.age").Exists())
	},

	"a soft-failed event is pushed with its mark, is shown only to admins, and can be redacted": func(s *scene) {
		remote := s.federate()
		var ban string
		late := s.RemoteSendUnaware(s.room, 1, func() { ban = s.setMember(s.moderator, remote, object{"membership": "ban"}) })
		require.True(s.t, s.pushed(late[0]).Get(softFailedMark).Bool())
		require.Empty(s.t, ids(s.messages("dir", "b", "filter", bySender(remote))))
		s.expect(http.StatusNotFound, s.moderator.Token, http.MethodGet, s.path("/event/%s", late[0]), nil)
		require.True(s.t, s.adminMessages("dir", "b", "filter", bySender(remote)).Get("chunk.0."+softFailedMark).Bool())

		redaction := s.redact(s.moderator, late[0])
		require.Equal(s.t, redaction, s.adminMessages("dir", "b", "filter", bySender(remote)).Get("chunk.0.unsigned.redacted_because.event_id").Str)
		require.Equal(s.t, []string{ban}, texts(s.messages("dir", "b", "limit", "1", "filter", withGraph).Get("chunk.0.prev_events")))
	},

	"a late event lies at its depth, behind a token from before it came": func(s *scene) {
		s.federate()
		var local []string
		var head string
		late := s.RemoteSendUnaware(s.room, 1, func() {
			local = s.send(s.member, 2)
			head = s.messages("dir", "b", "limit", "1").Get("start").Str
		})
		require.Equal(s.t, []string{local[1], late[0], local[0]}, ids(s.messages("dir", "b", "limit", "3")))
		require.Empty(s.t, ids(s.messages("dir", "f", "from", head)))
	},

	"a gap is filled 100 events a request, which are never pushed, and an empty page hides that there is more": func(s *scene) {
		remote := s.federate()
		sent := s.Gap(s.room, 115)
		require.Equal(s.t, sent[104:], s.stored(remote))

		nothing := s.messages("dir", "b", "limit", "1000", "filter", bySender(s.member.ID))
		require.False(s.t, nothing.Get("end").Exists())
		require.Equal(s.t, sent[4:], s.stored(remote))
		require.Equal(s.t, newestFirst(sent), ids(s.messages("dir", "b", "limit", "1000", "filter", bySender(remote))))

		pushes := s.pushes()
		require.Equal(s.t, sent[104:], slices.DeleteFunc(slices.Clone(sent), func(eventID string) bool { return !pushes[eventID].Exists() }))
	},

	"a refused backfill leaves a gap that only the graph shows, and a page of no length fills it": func(s *scene) {
		remote := s.federate()
		answer := s.RefuseHistory(s.room)
		sent := s.Gap(s.room, 14)
		page := s.messages("dir", "b", "limit", "1000", "filter", withGraph)
		require.Equal(s.t, newestFirst(sent[3:]), ids(page)[:11])
		require.Equal(s.t, sent[2:3], texts(page.Get("chunk.10.prev_events")))
		require.NotContains(s.t, ids(page), sent[2])

		answer()
		head := page.Get("start").Str
		require.Empty(s.t, ids(s.messages("dir", "b", "limit", "100", "from", head, "to", head)))
		require.Equal(s.t, sent, s.stored(remote))
		require.Equal(s.t, sent[3:], ids(s.messages("dir", "f", "limit", "100", "filter", bySender(remote))), "with no token, what was backfilled is left out")
	},

	"a silent server holds up a backward page near a gap, but no forward page or page of one": func(s *scene) {
		remote := s.federate()
		answer := s.SilenceHistory(s.room)
		sent := s.Gap(s.room, 14)
		ctx, cancel := context.WithTimeout(s.t.Context(), time.Second)
		defer cancel()
		_, _, err := s.try(ctx, s.moderator.Token, http.MethodGet, s.path("/messages?dir=b&limit=100"), nil)
		require.ErrorIs(s.t, err, context.DeadlineExceeded)
		require.Equal(s.t, sent[13:], ids(s.messages("dir", "b", "limit", "1")))
		require.Equal(s.t, sent[3:], s.stored(remote))

		time.AfterFunc(time.Second, answer)
		read := func() []string { return ids(s.messages("dir", "b", "limit", "100", "filter", bySender(remote))) }
		require.Equal(s.t, newestFirst(sent[3:]), read(), "a page that waited for another's backfill is not read again")
		require.Equal(s.t, newestFirst(sent), read())
	},
}

// flooding tests run alone. While Synapse stores an event, its history leaves out later ones of any room.
var flooding = map[string]func(*scene){
	"a server takes 60 events at once, but drops a redaction from a queue of over 100": func(s *scene) {
		s.federate()
		require.Empty(s.t, s.DeliverAtOnce(s.room, func() []string { return s.send(s.member, 60) }))

		var redaction string
		dropped := s.DeliverAtOnce(s.room, func() []string {
			sent := s.send(s.member, 70)
			redaction = s.redact(s.moderator, sent[0])
			return slices.Concat(sent, []string{redaction}, s.send(s.member, 110))
		})
		require.Contains(s.t, dropped, redaction)
	},
}
