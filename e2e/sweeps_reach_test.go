package e2e

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

func TestEverywhereIsTheRoomsWhereAModeratorMayRedact(t *testing.T) {
	s := emptyScene(t).open(nil)
	beforeInstall := s.elsewhere(s.moderator.CreateRoom(s.spammer))
	old := beforeInstall.flood(1)
	s.install()
	owner := s.User("owner")
	visited := s.elsewhere(owner.CreateRoom(s.spammer, s.moderator))
	unknown := s.elsewhere(owner.CreateRoom(s.spammer))
	spam, inVisited, inUnknown := s.flood(2), visited.flood(1), unknown.flood(1)
	s.Settle()

	request := object{"by": "sender", "scope": "global", "room_id": s.room, "event_id": spam[0]}
	preview, report := s.previewSweep(s.moderator, request), s.runSweep(s.moderator, request)
	requireDone(t, preview, tally{Matched: 3, Skipped: 2})
	requireDone(t, report, tally{Matched: 3, Redacted: 3, Skipped: 2})
	s.requireRedactedBy(s.moderator.ID, spam...)
	beforeInstall.requireRedactedBy(s.moderator.ID, old...)
	visited.requireUntouched(inVisited...)
	unknown.requireUntouched(inUnknown...)
	require.Equal(t, "forbidden", report.in(visited.room).ReasonCode, report.raw)
	require.NotContains(t, preview.raw+report.raw, unknown.room.String())
}

func TestAnOperatorActsAsThemselvesThenTheSenderThenTheBot(t *testing.T) {
	s, operator := newOperatorScene(t)
	empowered := s.elsewhere(operator.CreateRoom(s.spammer))
	withBot, hopeless := s.elsewhere(s.moderator.CreateRoom(s.spammer)), s.elsewhere(s.moderator.CreateRoom(s.spammer))
	s.moderator.SetPower(withBot.room, s.Bot(), 50)
	s.moderator.Invite(withBot.room, s.Bot())
	testserver.Until(t, func() error {
		member := s.moderator.Do(http.MethodGet, testserver.Path("/_matrix/client/v3/rooms/%s/state/m.room.member/%s", withBot.room, s.Bot()), nil)
		if member.Get("membership").Str != "join" {
			return fmt.Errorf("the bot has not joined: %s", member)
		}
		return nil
	})
	asOperator, asSender, asBot, left := empowered.flood(1), s.flood(1), withBot.flood(1), hopeless.flood(1)
	s.spammer.Leave(withBot.room)
	s.spammer.Leave(hopeless.room)
	s.Settle()

	preview := s.previewSweep(operator, s.spammerEverywhere())
	require.Equal(t, "no_one_can_act", preview.in(hopeless.room).ReasonCode, preview.raw)
	report := s.runSweep(operator, s.spammerEverywhere())
	require.Equal(t, "done", report.State, report.raw)
	require.Equal(t, 3, report.Redacted, report.raw)
	empowered.requireRedactedBy(operator.ID, asOperator...)
	s.requireRedactedBy(s.spammer.ID, asSender...)
	withBot.requireRedactedBy(s.Bot(), asBot...)
	hopeless.requireUntouched(left...)
	require.Equal(t, "no_one_can_act", report.in(hopeless.room).ReasonCode, report.raw)
	require.NotEmpty(t, report.in(hopeless.room).Reason)
	require.Empty(t, report.in(s.room).Reason)

	entry := s.auditLog(operator, "?outcome=redacted&room_id="+queryValue(s.room))[0]
	require.Equal(t, []id.UserID{operator.ID, s.spammer.ID}, []id.UserID{entry.Requester, entry.Actor})
	// A room's moderator may see what was done there, but not where else the operator has been.
	seen := s.moderator.Via(s.redactd).Do(http.MethodGet, sweepsPath+"/"+report.ID, nil).String() +
		s.moderator.Via(s.redactd).Must(http.MethodGet, sweepsPath, nil).String()
	require.NotContains(t, seen, empowered.room.String())
}

func TestAnOperatorCannotActAsARemoteSender(t *testing.T) {
	s := emptyScene(t)
	operator := s.installWithOperator()
	s.spammer = s.RemoteUser("spammer")
	spam := s.open(nil).flood(1)
	s.Settle()

	report := s.runSweep(operator, s.spammerHere())
	require.Equal(t, "failed", report.State, report.raw)
	require.Equal(t, "no_one_can_act", report.in(s.room).ReasonCode, report.raw)
	require.Empty(t, s.Proxy.Requests(testserver.Redactions))
	require.Empty(t, s.Proxy.Requests(testserver.PathHas("/join/")))
	s.requireUntouched(spam...)
}

func TestAnOperatorsReachIsOnlyForSweeps(t *testing.T) {
	s, operator := newOperatorScene(t)
	operator.Join(s.room)
	spam := s.flood(1)

	requireRefusal(t, s.postRedactUser(operator, "", nil), "REDACT_FORBIDDEN")
	for _, route := range s.redactionRoutes() {
		requireRefusal(t, route(operator, spam[0]), "REDACT_FORBIDDEN")
	}
	s.requireUntouched(spam...)
	requireDone(t, s.runSweep(operator, object{"by": "event", "room_id": s.room, "event_id": spam[0]}), tally{Matched: 1, Redacted: 1})
	s.requireRedactedBy(s.spammer.ID, spam...)
}

func TestMeSaysWhatTheCallerMayAskFor(t *testing.T) {
	s := emptyScene(t)
	operator, moderator := s.installWithOperator(), s.User("moderator")
	requireMe := func(user *testserver.User, isOperator, extras bool) {
		t.Helper()
		want := fmt.Sprintf(`{"user_id":%q,"operator":%t,"addresses":%t,"quarantine":%[3]t}`, user.ID, isOperator, extras)
		require.JSONEq(t, want, string(user.Via(s.redactd).Must(http.MethodGet, "/_redactd/v1/me", nil).Body))
	}
	requireMe(operator, true, false)

	s.redactd.Set(s.WithAdminToken())
	s.redactd.Set(settings{"addresses.enabled": "true"})
	s.redactd.Restart()
	requireMe(operator, true, true)
	requireMe(moderator, false, false)
	requireMe(moderator.AsBot(), false, false)
	requireError(t, s.redactd.Client("unknown").Do(http.MethodGet, "/_redactd/v1/me", nil), 401, "M_UNKNOWN_TOKEN")
}

func TestActivityCountsUnredactedEventsInTheRoomsOneModerates(t *testing.T) {
	s := newScene(t)
	spam := s.flood(4)
	s.elsewhere(s.spammer.CreateRoom(s.moderator)).flood(1)
	s.Settle()
	activity := func(caller *testserver.User, query string) testserver.Reply {
		return caller.Via(s.redactd).Do(http.MethodGet, "/_redactd/v1/activity"+query, nil)
	}
	before := activity(s.moderator, "")
	require.EqualValues(t, 15*60*1000, before.Get("until").Int()-before.Get("since").Int(), "%s", before)
	require.EqualValues(t, 30*1000, before.Get("bucket_ms").Int())
	s.moderator.Redact(s.room, spam[0], nil)
	s.Settle()

	after := activity(s.moderator, "?minutes=60")
	var bySender, byBucket int64
	for _, sender := range after.Get("senders").Array() {
		require.Equal(t, s.room.String(), sender.Get("room_id").Str)
		require.Equal(t, sender.Get("user_id").Str == s.moderator.ID.String(), sender.Get("moderator").Bool())
		bySender += sender.Get("events").Int()
	}
	for _, events := range after.Get("buckets.#.events").Array() {
		byBucket += events.Int()
	}
	require.Equal(t, bySender, byBucket)
	eventsOf := func(reply testserver.Reply, user *testserver.User) int64 {
		return reply.Get(fmt.Sprintf("senders.#(user_id==%q).events", user.ID)).Int()
	}
	require.EqualValues(t, 5, eventsOf(before, s.spammer), "the join and four messages")
	require.EqualValues(t, 4, eventsOf(after, s.spammer))
	require.Equal(t, eventsOf(before, s.moderator), eventsOf(after, s.moderator), "the redaction is not counted")

	require.JSONEq(t, "[]", activity(s.member("bystander"), "").Get("senders").Raw)
	for _, minutes := range []string{"0", "1441", "soon"} {
		requireError(t, activity(s.moderator, "?minutes="+minutes), 400, "M_INVALID_PARAM")
	}
}
