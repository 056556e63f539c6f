package testserver

import (
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
	"maunium.net/go/mautrix/id"
)

func TestEachFaultReachesTheHomeserverOrNotAsItSays(t *testing.T) {
	for name, c := range map[string]struct {
		fault           Fault
		status, reached int
	}{
		"respond":    {Respond(http.StatusTooManyRequests, "{}"), http.StatusTooManyRequests, 0},
		"cut":        {Cut, 0, 0},
		"drop reply": {DropReply, 0, 1},
		"forward":    {(*Call).Forward, http.StatusOK, 1},
	} {
		t.Run(name, func(t *testing.T) {
			var reached atomic.Int64
			proxy := startProxy(t, serve(t, http.HandlerFunc(func(http.ResponseWriter, *http.Request) { reached.Add(1) })))
			proxy.Inject(Nth(1, RedactionsOf("$a/b")), c.fault)
			address := proxy.URL + Path("/rooms/!r/redact/%s/txn", "$a/b")

			require.Equal(t, c.status, request(t.Context(), loopback, http.MethodPut, address, nil, "{}").Status)
			require.EqualValues(t, c.reached, reached.Load())
			require.Equal(t, http.StatusOK, request(t.Context(), loopback, http.MethodPut, address, nil, "{}").Status)
			require.Len(t, proxy.Requests(Redactions), 2)
		})
	}
}

func TestHungRequestGoesOnWhenItsRuleIsRemoved(t *testing.T) {
	proxy := startProxy(t, serve(t, http.NotFoundHandler()))
	rule := proxy.Inject(Anything, Hang)
	replies := make(chan Reply, 1)
	go func() { replies <- request(t.Context(), loopback, http.MethodGet, proxy.URL+"/", nil, nil) }()

	rule.AwaitHits(1)
	require.Empty(t, replies)
	rule.Remove()
	require.Equal(t, http.StatusNotFound, (<-replies).Status)
}

func TestFanoutKeepsARoomWithTheTestWhoseUserCameFirst(t *testing.T) {
	f := &fanout{owners: map[string]*Gate{}, markers: map[id.EventID]bool{}}
	first, second := newGate(nil), newGate(nil)
	f.assign("@first:x", first)
	f.assign("@second:x", second)

	f.route(parseEvents(gjson.Parse(`[
		{"event_id": "$1", "room_id": "!a", "sender": "@first:x"},
		{"event_id": "$2", "room_id": "!b", "sender": "@stranger:y", "state_key": "@second:x"},
		{"event_id": "$3", "room_id": "!a", "sender": "@second:x"},
		{"event_id": "$4", "room_id": "!c", "sender": "@stranger:y"}
	]`)))

	require.Len(t, first.Events(), 2)
	require.True(t, first.has("$3"))
	require.Len(t, second.Events(), 1)
	require.True(t, second.has("$2"))
}
