package e2e

import (
	"crypto/rand"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

type redactionRoute func(caller *testserver.User, target id.EventID) testserver.Reply

// redactionRoutes is every way in which Synapse lets a client redact one event.
func (s *scene) redactionRoutes() map[string]redactionRoute {
	request := func(caller *testserver.User, method, path string, body object) testserver.Reply {
		reply := caller.Via(s.redactd).Do(method, path, body)
		s.t.Logf("%s %s: %d", method, path, reply.Status)
		return reply
	}
	routes := map[string]redactionRoute{}
	for _, version := range []string{"v3", "r0", "unstable", "api/v1"} {
		room := "/_matrix/client/" + version + testserver.Path("/rooms/%s", s.room)
		routes["PUT "+version+" state"] = func(caller *testserver.User, target id.EventID) testserver.Reply {
			return request(caller, http.MethodPut, room+"/state/m.room.redaction/key", object{"redacts": target})
		}
		for _, method := range []string{http.MethodPut, http.MethodPost} {
			call := func(caller *testserver.User, path string, body object) testserver.Reply {
				if method == http.MethodPut {
					path += "/" + rand.Text()
				}
				return request(caller, method, room+path, body)
			}
			routes[method+" "+version+" redact"] = func(caller *testserver.User, target id.EventID) testserver.Reply {
				return call(caller, testserver.Path("/redact/%s", target), object{"reason": "routed"})
			}
			for _, eventType := range []string{"m.room.redaction", "m.room.%72edaction"} {
				routes[method+" "+version+" send "+eventType] = func(caller *testserver.User, target id.EventID) testserver.Reply {
					return call(caller, "/send/"+eventType, object{"redacts": target, "reason": "routed"})
				}
			}
		}
	}
	return routes
}

// sendOld sends a message that is two hours old. A local sender's time is trusted.
func (s *scene) sendOld(user *testserver.User) id.EventID {
	s.t.Helper()
	return user.SendAt(s.room, time.Now().Add(-2*time.Hour))
}

func TestAnAuthorRedactsTheirOwnEventsAndNoOthers(t *testing.T) {
	s := newScene(t)
	author := s.member("author")
	own, others := author.Flood(s.room, 2), s.flood(1)

	for _, route := range s.redactionRoutes() {
		requireRefusal(t, route(author, others[0]), "REDACT_FORBIDDEN")
		requireRefusal(t, route(author, "no-sigil"), "INVALID_TARGET")
		requireRefusal(t, route(author, "$unknown"), "UNKNOWN_MSGID")
	}
	requireRefusal(t, s.postSweep(author, s.spammerHere()), "REDACT_FORBIDDEN")
	requireRefusal(t, s.postSweep(author, plus(s.spammerHere(), object{"dry_run": true})), "REDACT_FORBIDDEN")
	requireRefusal(t, s.postSweep(author, object{"by": "event", "room_id": s.room, "event_id": others[0]}), "REDACT_FORBIDDEN")
	s.requireUntouched(others...)

	author.Via(s.redactd).Redact(s.room, own[0], nil)
	requireDone(t, s.runSweep(author, object{"by": "sender", "room_id": s.room, "user_id": author.ID}), tally{Matched: 1, Redacted: 1, Skipped: 2})
	s.requireRedactedBy(author.ID, own...)
}

func TestTheSelfWindowBindsEveryonesOwnEventsOnEveryRoute(t *testing.T) {
	s := newScene(t, settings{"policy.self_window": "1h"})
	old, moderatorsOld := s.sendOld(s.spammer), s.sendOld(s.moderator)
	fresh := s.flood(1)

	for _, route := range s.redactionRoutes() {
		requireRefusal(t, route(s.spammer, old), "REDACT_WINDOW_EXPIRED")
	}
	requireRefusal(t, s.redactionRoutes()["PUT v3 redact"](s.moderator, moderatorsOld), "REDACT_WINDOW_EXPIRED")
	require.Equal(t, batch{Total: 1}, s.redactUserAs(s.spammer, 0))
	requireDone(t, s.runSweep(s.spammer, s.spammerHere()), tally{Skipped: 3})
	s.requireRedactedOnce(fresh...)
	s.requireUntouched(old, moderatorsOld)

	s.runSweep(s.moderator, s.spammerHere())
	s.requireRedactedBy(s.moderator.ID, old)
}

func TestTheOperatorWindowBindsOperatorsAndNotModerators(t *testing.T) {
	s, operator := newOperatorScene(t, settings{"policy.operator_window": "1h", "policy.self_window": "1ms"})
	old, fresh := s.sendOld(s.spammer), s.flood(1)

	// Acting as the sender does not put the operator under the sender's window.
	requireDone(t, s.runSweep(operator, s.spammerHere()), tally{Matched: 1, Redacted: 1, Skipped: 2})
	s.requireRedactedOnce(fresh...)
	operator.Join(s.room)
	s.moderator.SetPower(s.room, operator.ID, 50)
	requireRefusal(t, s.redactionRoutes()["PUT v3 redact"](operator, old), "REDACT_WINDOW_EXPIRED")
	s.requireUntouched(old)

	s.moderator.Via(s.redactd).Redact(s.room, old, nil)
	s.requireRedactedOnce(old)
}

func TestPolicyCanLeaveOthersEventsToOperators(t *testing.T) {
	s, operator := newOperatorScene(t, settings{"policy.moderators_redact_others": "false"})
	own := s.moderator.Send(s.room, "welcome")
	spam := append(s.flood(2), s.spammer.React(s.room, own, "x"))

	for _, route := range s.redactionRoutes() {
		requireRefusal(t, route(s.moderator, spam[0]), "REDACT_FORBIDDEN")
	}
	requireRefusal(t, s.postRedactUser(s.moderator, "", nil), "REDACT_FORBIDDEN")
	requireRefusal(t, s.postSweep(s.moderator, s.spammerHere()), "REDACT_FORBIDDEN")
	s.moderator.Via(s.redactd).Redact(s.room, own, object{"with_rel_types": []string{"*"}})
	s.moderator.BanWithFlag(s.room, s.spammer.ID)
	s.Settle()
	for _, sweepID := range s.listedSweeps(operator, "") {
		s.sweepEnded(operator, sweepID)
	}
	s.requireRedactedOnce(own)
	s.requireUntouched(spam...)

	// The policy binds only what is routed through redactd.
	s.moderator.Redact(s.room, spam[0], nil)
	operator.Join(s.room)
	s.moderator.SetPower(s.room, operator.ID, 50)
	requireDone(t, s.runSweep(operator, s.spammerHere()), tally{Matched: 2, Redacted: 2, Skipped: 1})
	s.requireRedactedOnce(spam...)
}
