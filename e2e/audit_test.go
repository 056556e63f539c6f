package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

const auditPath = "/_redactd/v1/audit"

type auditEntry struct {
	Entry, Reason, Outcome, Code, Detail string
	Requester, Actor, Sender             id.UserID
	SweepID                              string     `json:"sweep_id"`
	RoomID                               id.RoomID  `json:"room_id"`
	EventID                              id.EventID `json:"event_id"`
	RedactionID                          id.EventID `json:"redaction_id"`
}

func (s *scene) auditLog(caller *testserver.User, query string) []auditEntry {
	s.t.Helper()
	var page struct{ Entries []auditEntry }
	require.NoError(s.t, json.Unmarshal(caller.Via(s.redactd).Must(http.MethodGet, auditPath+query, nil).Body, &page))
	return page.Entries
}

func (s *scene) auditedEvents(caller *testserver.User, query string) (events []id.EventID) {
	s.t.Helper()
	for _, entry := range s.auditLog(caller, query) {
		events = append(events, entry.EventID)
	}
	return events
}

func TestEveryEntryIsAuditedWithWhoWhatAndWhy(t *testing.T) {
	s := newScene(t)
	want := map[id.EventID]string{}
	spamFor := func(entry string) id.EventID {
		event := s.flood(1)[0]
		want[event] = entry
		return event
	}
	settle := func() {
		s.Settle()
		for _, sweepID := range s.listedSweeps(s.moderator, "?state=running") {
			s.sweepEnded(s.moderator, sweepID)
		}
	}
	for _, name := range []string{"PUT v3 redact", "POST api/v1 redact", "PUT r0 send m.room.redaction"} {
		require.NoError(t, s.redactionRoutes()[name](s.moderator, spamFor("redact")).Failure())
	}
	parent := spamFor("")
	want[s.spammer.React(s.room, parent, "x")] = "msc3912"
	s.moderator.Via(s.redactd).Redact(s.room, parent, object{"reason": "routed", "with_rel_types": []string{"*"}})
	settle()
	spamFor("msc4194")
	require.NoError(t, s.postRedactUser(s.moderator, "", object{"reason": "routed"}).Failure())
	spamFor("api")
	sweepID := s.runSweep(s.moderator, plus(s.spammerHere(), object{"reason": "routed"})).ID
	spamFor("msc4293")
	s.moderator.SetState(s.room, "m.room.member", s.spammer.ID.String(), object{"membership": "ban", "redact_events": true, "reason": "routed"})
	settle()

	entries, redactions := s.auditLog(s.moderator, ""), s.timeline().Redactions()
	require.Len(t, entries, len(want))
	for _, got := range entries {
		entry, known := want[got.EventID]
		require.True(t, known, "%+v", got)
		delete(want, got.EventID)
		if got.EventID == parent {
			require.Contains(t, []string{"redact", "msc3912"}, got.Entry)
			entry = got.Entry
		}
		require.Equal(t, entry == "api", got.SweepID == sweepID, "%+v", got)
		require.Equal(t, auditEntry{
			Entry: entry, Reason: "routed", Outcome: "redacted", Requester: s.moderator.ID, Actor: s.moderator.ID, Sender: s.spammer.ID,
			SweepID: got.SweepID, RoomID: s.room, EventID: got.EventID, RedactionID: redactions[got.EventID][0].ID,
		}, got)
	}
}

func TestEveryRefusalIsAudited(t *testing.T) {
	s := newScene(t, settings{"policy.self_window": "1h"})
	author := s.member("author")
	spam, old := s.flood(1)[0], s.sendOld(author)
	redact := s.redactionRoutes()["PUT v3 redact"]

	for _, reply := range []testserver.Reply{
		redact(author, spam), redact(author, old), redact(author, "$unknown"),
		s.postRedactUser(author, "", nil), s.postSweep(author, s.spammerHere()),
	} {
		require.NotEmpty(t, reply.Code(), "%s", reply)
	}
	var got []string
	for _, entry := range s.auditLog(s.moderator, "") {
		require.Equal(t, "refused", entry.Outcome)
		require.Equal(t, author.ID, entry.Requester)
		require.Equal(t, s.room, entry.RoomID)
		require.Empty(t, entry.RedactionID)
		got = append(got, fmt.Sprint(entry.Entry, " ", entry.Code, " ", entry.EventID))
	}
	require.Equal(t, []string{
		"api REDACT_FORBIDDEN ", "msc4194 REDACT_FORBIDDEN ", "redact UNKNOWN_MSGID $unknown",
		"redact REDACT_WINDOW_EXPIRED " + old.String(), "redact REDACT_FORBIDDEN " + spam.String(),
	}, got)
}

func TestTheAuditLogIsFilteredPagedAndShownByRoom(t *testing.T) {
	s := emptyScene(t)
	operator := s.installWithOperator()
	// From version 12 on, a founder cannot step down.
	s.open(object{"room_version": "11"})
	owner, author := s.User("owner"), s.member("author")
	otherRoom := s.elsewhere(owner.CreateRoom(s.spammer, s.moderator))
	first, second, third := author.Send(s.room, "oops"), s.flood(1)[0], otherRoom.flood(1)[0]
	author.Via(s.redactd).Redact(s.room, first, nil)
	between := instant()
	sweepID := s.runSweep(s.moderator, s.spammerHere()).ID
	owner.Via(s.redactd).Redact(otherRoom.room, third, nil)

	for query, want := range map[string][]id.EventID{
		"":                                       {third, second, first},
		"?room_id=" + queryValue(s.room):         {second, first},
		"?requester=" + queryValue(owner.ID):     {third},
		"?sender=" + queryValue(s.spammer.ID):    {third, second},
		"?event_id=" + queryValue(first):         {first},
		"?sweep_id=" + sweepID:                   {second},
		"?outcome=refused":                       nil,
		fmt.Sprint("?since=", between):           {third, second},
		fmt.Sprint("?until=", between):           {first},
		"?sender=" + queryValue("@a' OR ''=':b"): nil,
	} {
		require.Equal(t, want, s.auditedEvents(operator, query), query)
	}
	next := operator.Via(s.redactd).Must(http.MethodGet, auditPath+"?limit=2", nil).Get("next").Str
	require.Equal(t, []id.EventID{first}, s.auditedEvents(operator, "?limit=2&from="+queryValue(next)))
	for _, query := range []string{"?outcome=maybe", "?since=yesterday", "?limit=-1", "?from=nonsense"} {
		requireError(t, operator.Via(s.redactd).Do(http.MethodGet, auditPath+query, nil), 400, "M_INVALID_PARAM")
	}

	require.Equal(t, []id.EventID{second, first}, s.auditedEvents(s.moderator, ""))
	require.Empty(t, s.auditedEvents(s.moderator, "?room_id="+queryValue(otherRoom.room)))
	require.Empty(t, s.auditedEvents(s.spammer, ""))
	s.moderator.SetPower(s.room, s.moderator.ID, 0)
	require.NotContains(t, s.auditedEvents(s.moderator, ""), first, "a former moderator")
}

func TestAuditEntriesAndFinishedSweepsExpire(t *testing.T) {
	s := newScene(t)
	s.flood(1)
	s.runSweep(s.moderator, s.spammerHere())
	require.Len(t, s.auditLog(s.moderator, ""), 1)

	s.redactd.Set(settings{"audit.retention": "1s"})
	s.redactd.Restart()
	testserver.Until(t, func() error {
		if entries, sweeps := s.auditLog(s.moderator, ""), s.listedSweeps(s.moderator, ""); len(entries)+len(sweeps) > 0 {
			return fmt.Errorf("still kept: %v and sweeps %v", entries, sweeps)
		}
		return nil
	})
}
