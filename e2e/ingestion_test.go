package e2e

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

// handMade is a message from the spammer as a homeserver would push it, with some keys replaced.
func (s *scene) handMade(eventID id.EventID, changes ...object) object {
	event := object{
		"event_id": eventID, "room_id": s.room, "sender": s.spammer.ID, "type": "m.room.message",
		"origin_server_ts": time.Now().UnixMilli(), "content": object{"msgtype": "m.text", "body": "spam"},
	}
	for _, change := range changes {
		maps.Copy(event, change)
	}
	return event
}

// unpushed sends n real messages that redactd can learn of only from the test's own transactions.
func (s *scene) unpushed(n int) []id.EventID {
	s.t.Helper()
	s.Gate.Drop()
	s.hideHistory()
	return s.flood(n)
}

// hideHistory empties every page of /messages, so that a sweep shows what the index holds.
func (s *scene) hideHistory() {
	s.Proxy.Inject(historyReads, func(c *testserver.Call) testserver.Reply {
		return testserver.JSON(http.StatusOK, fmt.Sprintf(`{"start": %q, "chunk": []}`, c.Forward().Get("start").Str))
	})
}

func TestAppserviceRoutesTakeOnlyTheHomeserversToken(t *testing.T) {
	s := newScene(t)
	spam := s.unpushed(1)
	transaction := object{"events": []any{s.handMade(spam[0])}}

	for _, route := range []struct {
		method, path string
		body         any
		status       int
	}{
		{http.MethodPost, "/_matrix/app/v1/ping", object{"transaction_id": "a"}, http.StatusOK},
		{http.MethodGet, testserver.Path("/_matrix/app/v1/users/%s", "@nobody:"+s.Home.Name), nil, http.StatusNotFound},
		{http.MethodGet, testserver.Path("/_matrix/app/v1/rooms/%s", "#nowhere:"+s.Home.Name), nil, http.StatusNotFound},
		{http.MethodPut, "/_matrix/app/v1/transactions/1", transaction, http.StatusOK},
	} {
		require.Equal(t, http.StatusUnauthorized, s.redactd.Do(route.method, route.path, route.body).Status, route.path)
		for _, token := range []string{"made-up", s.moderator.Token, s.redactd.ASToken} {
			requireError(t, s.redactd.Client(token).Do(route.method, route.path, route.body), http.StatusForbidden, "M_FORBIDDEN")
		}
		require.Empty(t, s.tablesHolding(spam[0].String()))
		require.Equal(t, route.status, s.redactd.Client(s.redactd.HSToken).Do(route.method, route.path, route.body).Status, route.path)
	}
	require.Equal(t, batch{Total: 1}, s.redactUser(0))
}

func TestAcknowledgedTransactionSurvivesAKill(t *testing.T) {
	s := newScene(t)
	spam := s.unpushed(2)

	require.NoError(t, s.redactd.Push(s.handMade(spam[0]), s.handMade(spam[1])).Failure())
	s.redactd.Kill()

	s.redactd.Start()
	require.Equal(t, batch{Total: 2}, s.redactUser(0))
	s.requireRedactedOnce(spam...)
}

func TestEventsAreDeduplicatedByEventIDAndNotByTransactionID(t *testing.T) {
	s := newScene(t)
	spam := s.unpushed(3)
	push := func(events ...id.EventID) {
		var transaction []any
		for _, eventID := range events {
			transaction = append(transaction, s.handMade(eventID))
		}
		s.redactd.Client(s.redactd.HSToken).Must(http.MethodPut, "/_matrix/app/v1/transactions/1", object{"events": transaction})
	}

	push(spam[0], spam[0], spam[1])
	push(spam[1], spam[2])
	require.Equal(t, batch{Total: 3}, s.redactUser(0))

	push(spam...)
	require.Equal(t, batch{}, s.redactUser(0), "a redelivery does not bring a redacted event back")
	s.requireRedactedOnce(spam...)
}

func TestOddEventsAreIndexedAndBrokenOnesBlockNothing(t *testing.T) {
	s := newScene(t)
	oddities := []object{
		{"content": "not an object"},
		{"content": nil, "unsigned": []int{1}},
		{"origin_server_ts": "yesterday"},
		{"origin_server_ts": json.RawMessage("1e400")},
		{"origin_server_ts": -1 << 63},
		{"type": "nul\x00" + strings.Repeat("long", 5000)},
		{"type": json.RawMessage(`"lone \ud800 surrogate"`)},
		{"content": object{"m.relates_to": object{"rel_type": "nul\x00", "event_id": "$\x00"}}},
		{"content": object{"m.relates_to": object{"rel_type": "m.thread", "event_id": "$" + incompressible(9000)}}},
		{"content": object{"deep": json.RawMessage(strings.Repeat("[", 2000) + strings.Repeat("]", 2000))}},
	}
	spam := s.unpushed(len(oddities))
	stranger := object{"sender": "@stranger:remote.example"}
	transaction := []any{
		nil, 7, "text", []any{}, object{},
		s.handMade("", stranger), s.handMade("$nul\x00", stranger), s.handMade(id.EventID("$"+incompressible(9000)), stranger),
		s.handMade("$no-room", object{"room_id": nil}), s.handMade("$no-sender", object{"sender": 7}),
		s.handMade("$odd-member", object{"type": "m.room.member", "state_key": incompressible(9000), "content": object{"membership": 7}}),
		s.handMade("$odd-redaction", object{"type": "m.room.redaction", "redacts": incompressible(9000), "content": object{}}),
	}
	for i, oddity := range oddities {
		transaction = append(transaction, s.handMade(spam[i], oddity))
	}

	require.NoError(t, s.redactd.Push(transaction...).Failure())

	got, err := s.redactUntilDone(s.moderator, 0)
	require.NoError(t, err)
	require.Equal(t, batch{Total: len(spam)}, got)
	s.requireRedactedOnce(spam...)
}

// incompressible is text that Postgres cannot squeeze into an index entry.
func incompressible(length int) string {
	var text strings.Builder
	for x := uint64(1); text.Len() < length; x = x*6364136223846793005 + 1442695040888963407 {
		fmt.Fprintf(&text, "%x", x)
	}
	return text.String()
}

func TestTransactionThatIsNotJSONGetsAClearError(t *testing.T) {
	s := emptyScene(t).install()
	homeserver := s.redactd.Client(s.redactd.HSToken)

	requireError(t, homeserver.Do(http.MethodPut, "/_matrix/app/v1/transactions/1", `{"events": [`), http.StatusBadRequest, "M_NOT_JSON")
	homeserver.Must(http.MethodPut, "/_matrix/app/v1/transactions/2", `{"ephemeral": []}`)
}

func TestRedactionThatArrivesBeforeItsTargetIsNotRepeated(t *testing.T) {
	s := newScene(t)
	spam := s.unpushed(2)
	redaction := s.moderator.Redact(s.room, spam[0], nil)

	require.NoError(t, s.redactd.Push(s.timelineWith(redaction).Find(redaction)).Failure())
	require.NoError(t, s.redactd.Push(s.handMade(spam[0]), s.handMade(spam[1])).Failure())

	require.Equal(t, batch{Total: 1}, s.redactUser(0))
	s.requireRedactedOnce(spam...)
}

func TestRedactionThatTheHomeserverDidNotApplyLeavesItsTargetToBeSwept(t *testing.T) {
	s := newScene(t)
	spam := s.flood(1)
	s.Settle()
	// Any server can federate a redaction from a user with no power. The homeserver keeps it and
	// does not apply it.
	futile := s.handMade("$futile", object{
		"type": "m.room.redaction", "sender": "@accomplice:remote.example", "redacts": spam[0], "content": object{"redacts": spam[0]},
	})
	require.NoError(t, s.redactd.Push(futile).Failure())

	require.Equal(t, batch{Total: 1}, s.redactUser(0))
	s.requireRedactedOnce(spam...)
}

func TestTransactionsAreAnsweredWhileRedactionsAreStuck(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]testserver.Fault{
		"refused": testserver.Respond(http.StatusTooManyRequests, `{"errcode": "M_LIMIT_EXCEEDED", "retry_after_ms": 600000}`),
		"hung":    testserver.Hang,
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t)
			s.flood(1)
			stuck := s.Proxy.Inject(testserver.Redactions, fault)
			s.moderator.BanWithFlag(s.room, s.spammer.ID)
			stuck.AwaitHits(1)

			// The fault never ends, so a transaction that waited for its redactions would get no answer.
			late := make([]any, 1000)
			for i := range late {
				late[i] = s.handMade(id.EventID(fmt.Sprintf("$late-%d-", i)), object{"unsigned": object{"io.element.synapse.soft_failed": true}})
			}
			for transaction := range slices.Chunk(late, 100) {
				require.NoError(t, s.redactd.Push(transaction...).Failure())
			}
			require.NotEmpty(t, s.tablesHolding("$late-999-"))
			s.redactd.Kill()
		})
	}
}

func TestTransactionFailsWhilePostgresIsDownAndLosesNothingOnTheRetry(t *testing.T) {
	s := emptyScene(t)
	postgres := testserver.StartPostgres(t)
	s.install(settings{"database.url": postgres.Database(t)}).open(nil).Settle()
	s.hideHistory()

	postgres.Stop()
	spam := s.flood(2)
	reply := s.redactd.Push(s.handMade(spam[0]))
	require.GreaterOrEqual(t, reply.Status, http.StatusInternalServerError, "%s", reply)
	require.Equal(t, http.StatusServiceUnavailable, s.redactd.Do(http.MethodGet, "/readyz", nil).Status)
	require.Equal(t, http.StatusOK, s.redactd.Do(http.MethodGet, "/healthz", nil).Status)

	postgres.Start(t)
	s.Settle()
	s.redactd.AwaitReady()
	require.Equal(t, batch{Total: 2}, s.redactUser(0))
	s.requireRedactedOnce(spam...)
}

func TestNothingThatUsersWroteIsStoredOrLogged(t *testing.T) {
	const secret = "confidential"
	s := emptyScene(t).open(nil)
	write := func() id.EventID {
		message := s.spammer.Send(s.room, secret)
		s.spammer.Edit(s.room, message, secret)
		s.spammer.React(s.room, message, secret)
		s.spammer.Rename(s.room, secret+message.String())
		return message
	}
	walked := write()
	s.install(settings{"log.level": "debug"})
	pushed := write()
	s.Settle()

	require.Equal(t, batch{Total: 8}, s.redactUser(0))

	s.Settle()
	require.NotEmpty(t, s.tablesHolding(walked.String()))
	require.NotEmpty(t, s.tablesHolding(pushed.String()))
	for _, private := range []string{secret, s.moderator.Token, s.redactd.ASToken, s.redactd.HSToken} {
		require.Empty(t, s.tablesHolding(private))
		require.NotContains(t, s.redactd.Logs(), private)
	}
}
