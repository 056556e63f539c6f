package e2e

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

func TestASweepTakesOneMessageOrAllFromItsSender(t *testing.T) {
	s := newScene(t)
	spam, reply := s.flood(3), s.member("bystander").Send(s.room, "stop it")
	otherRoom := s.elsewhere(s.moderator.CreateRoom(s.spammer))
	otherSpam := otherRoom.flood(1)

	one := s.runSweep(s.moderator, object{"by": "event", "room_id": s.room, "event_id": spam[1], "reason": "spam"})
	requireDone(t, one, tally{Matched: 1, Redacted: 1})
	redaction := s.requireRedactedOnce(spam[1])[0]
	require.Equal(t, s.moderator.ID, redaction.Sender)
	require.Equal(t, "spam", redaction.Get("content.reason").Str)
	s.requireUntouched(spam[0], spam[2])

	// A message that is already redacted still names its sender.
	rest := s.runSweep(s.moderator, object{"by": "sender", "room_id": s.room, "event_id": spam[1]})
	requireDone(t, rest, tally{Matched: 2, Redacted: 2, Skipped: 1})
	require.Equal(t, rest.tally, rest.in(s.room).tally)
	s.requireRedactedOnce(spam...)
	s.requireUntouched(reply)
	otherRoom.requireUntouched(otherSpam...)
}

func TestADryRunCountsByRoomAndSenderAndChangesNothing(t *testing.T) {
	s := newFederatedScene(t)
	otherRoom := s.elsewhere(s.moderator.CreateRoom(s.spammer))
	otherSpam, spam := otherRoom.flood(1), s.flood(1)
	spam = append(spam, s.banAndSoftFail(2)...)
	s.Settle()

	preview := s.previewSweep(s.moderator, s.spammerEverywhere())
	requireDone(t, preview, tally{Matched: 4, SoftFailed: 2, Skipped: 2})
	require.Equal(t, tally{Matched: 3, SoftFailed: 2, Skipped: 1}, preview.in(s.room).tally)
	require.Equal(t, tally{Matched: 1, Skipped: 1}, preview.in(otherRoom.room).tally)
	require.Equal(t, map[id.UserID]int{s.spammer.ID: 4}, preview.bySender())
	require.Empty(t, s.Proxy.Requests(testserver.Redactions))
	require.Empty(t, s.listedSweeps(s.moderator, ""))
	require.Empty(t, s.auditLog(s.moderator, ""))

	requireDone(t, s.runSweep(s.moderator, s.spammerEverywhere()), tally{Matched: 4, Redacted: 4, SoftFailed: 2, Skipped: 2})
	s.bystander.AwaitRedacted(s.room, spam...)
	otherRoom.requireRedactedOnce(otherSpam...)
}

func TestModeratorsAreSweptOnlyWhenNamedWithTheRoom(t *testing.T) {
	s, operator := newOperatorScene(t)
	colleague := s.member("colleague")
	s.moderator.SetPower(s.room, colleague.ID, 50)
	operator.Join(s.room)
	since := instant()
	protected := []id.EventID{colleague.Send(s.room, "on it"), operator.Send(s.room, "me too")}
	spam := s.flood(1)

	requireDone(t, s.runSweep(s.moderator, object{"by": "time", "room_id": s.room, "since": since}), tally{Matched: 1, Redacted: 1, Skipped: 2})
	s.requireRedactedOnce(spam...)
	for _, user := range []id.UserID{colleague.ID, operator.ID} {
		for _, caller := range []*testserver.User{s.moderator, operator} {
			if caller.ID != user {
				requireDone(t, s.runSweep(caller, object{"by": "sender", "scope": "global", "user_id": user}), tally{Skipped: 2})
			}
		}
	}
	s.requireUntouched(protected...)

	s.runSweep(s.moderator, object{"by": "sender", "room_id": s.room, "user_id": colleague.ID})
	s.runSweep(s.moderator, object{"by": "event", "room_id": s.room, "event_id": protected[1]})
	s.requireRedactedOnce(protected...)
}

func TestSweepRequestsThatMakeNoSenseAreRefused(t *testing.T) {
	s := newScene(t)
	spam := s.flood(1)
	for name, request := range map[string]object{
		"nothing":                     {},
		"an unknown selector":         plus(s.spammerHere(), object{"by": "mood"}),
		"an unknown scope":            plus(s.spammerHere(), object{"scope": "galaxy"}),
		"a misspelt dry_run":          plus(s.spammerHere(), object{"dryrun": true}),
		"a dry_run that is text":      plus(s.spammerHere(), object{"dry_run": "true"}),
		"a since that is text":        plus(s.spammerHere(), object{"since": "2h"}),
		"a negative since":            plus(s.spammerHere(), object{"since": -1}),
		"since after until":           plus(s.spammerHere(), object{"since": 2000, "until": 1000}),
		"a user ID with no sigil":     plus(s.spammerHere(), object{"user_id": "spammer"}),
		"an alias for a room ID":      plus(s.spammerHere(), object{"room_id": "#lobby:example.org"}),
		"a sender with no room":       {"by": "sender", "user_id": s.spammer.ID},
		"a sender with no name":       {"by": "sender", "room_id": s.room},
		"an event with no ID":         {"by": "event", "room_id": s.room},
		"an event with no room":       {"by": "sender", "scope": "global", "event_id": spam[0]},
		"a since in seconds":          {"by": "time", "room_id": s.room, "since": 1_700_000_000},
		"a since that is a duration":  {"by": "time", "room_id": s.room, "since": 600_000},
		"a time from zero":            {"by": "time", "room_id": s.room, "since": 0},
		"a room that is not searched": plus(s.spammerHere(), object{"scope": "global"}),
		"a time with no since":        {"by": "time", "room_id": s.room},
		"a time across every room":    {"by": "time", "scope": "global", "room_id": s.room, "since": 1},
		"a time that names someone":   {"by": "time", "room_id": s.room, "since": 1, "user_id": s.spammer.ID},
	} {
		reply := s.postSweep(s.moderator, request)
		require.Equal(t, http.StatusBadRequest, reply.Status, "%s: %s", name, reply)
	}
	requireError(t, s.postSweep(s.moderator, plus(s.spammerHere(), object{"reason": strings.Repeat("x", 64<<10)})), 413, "M_TOO_LARGE")
	requireError(t, s.moderator.Via(s.redactd).Do(http.MethodPost, sweepsPath+"?dry_run=true", s.spammerHere()), 400, "M_BAD_JSON")
	requireError(t, s.redactd.Do(http.MethodPost, sweepsPath, s.spammerHere()), 401, "M_MISSING_TOKEN")
	requireError(t, s.postSweep(s.Guest(), s.spammerHere()), 403, "M_GUEST_ACCESS_FORBIDDEN")
	require.Empty(t, s.listedSweeps(s.moderator, ""))
	s.requireUntouched(spam...)
}

func TestAnEventOfAnotherRoomIsAsUnknownAsOneThatDoesNotExist(t *testing.T) {
	s := newScene(t)
	otherRoom := s.elsewhere(s.spammer.CreateRoom())
	foreign := otherRoom.flood(1)[0]
	s.Settle()
	unknown := id.EventID("$" + strings.Repeat("A", len(foreign)-1))

	for _, by := range []string{"event", "sender"} {
		var bodies []string
		for _, event := range []id.EventID{foreign, unknown} {
			reply := s.postSweep(s.moderator, object{"by": by, "room_id": s.room, "event_id": event})
			requireRefusal(t, reply, "UNKNOWN_MSGID")
			bodies = append(bodies, strings.ReplaceAll(string(reply.Body), event.String(), ""))
		}
		require.Equal(t, bodies[0], bodies[1])
	}
	// Naming the right room tells them no more: they are not in it.
	for _, event := range []id.EventID{foreign, unknown} {
		requireRefusal(t, s.postSweep(s.moderator, object{"by": "event", "room_id": otherRoom.room, "event_id": event}), "REDACT_FORBIDDEN")
		requireRefusal(t, s.postSweep(s.moderator, object{"by": "sender", "scope": "global", "room_id": otherRoom.room, "event_id": event}), "REDACT_FORBIDDEN")
	}
	for _, route := range s.redactionRoutes() {
		requireRefusal(t, route(s.moderator, foreign), "UNKNOWN_MSGID")
	}
	otherRoom.requireUntouched(foreign)
	for _, entry := range s.auditLog(s.moderator, "") {
		require.Empty(t, entry.Sender, "the audit log tells whose event it is")
	}
}

func TestAnEventThatTheHomeserverRefusesIsReportedAndTheRestGo(t *testing.T) {
	s := newScene(t)
	spam := s.flood(3)
	s.Home.RefuseRedaction(t, spam[1])

	report := s.runSweep(s.moderator, s.spammerHere())
	requireDone(t, report, tally{Matched: 3, Redacted: 2, Failed: 1, Skipped: 1})
	require.Equal(t, "refused", report.in(s.room).ReasonCode)
	s.requireRedactedOnce(spam[0], spam[2])
	failures := s.auditLog(s.moderator, "?outcome=failed")
	require.Len(t, failures, 1)
	require.Equal(t, spam[1], failures[0].EventID)
}
