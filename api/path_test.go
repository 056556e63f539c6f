package api

import (
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/config"
)

const clientPrefix = "/_matrix/client/"

var versionAliases = []string{"r0", "v3", "unstable", "api/v1"}

func TestNoAliasSlipsPastPolicyAndAudit(t *testing.T) {
	for request, want := range map[string]clientRoute{
		"PUT redact/$e/t":                {kind: routeRedact, subject: "$e", txn: "t"},
		"PUT redact/$e/":                 {kind: routeRedact, subject: "$e"},
		"POST redact/$e":                 {kind: routeRedact, subject: "$e"},
		"PUT redact/%24a%2Fb+c/t%252F":   {kind: routeRedact, subject: "$a/b+c", txn: "t%2F"},
		"PUT redact/$100%/t":             {kind: routeRedact, subject: "$100%", txn: "t"},
		"PUT send/m.room.redaction/t":    {kind: routeSendRedaction, txn: "t"},
		"POST send/m.room.redaction":     {kind: routeSendRedaction},
		"PUT send/m%2Eroom.r%65daction/": {kind: routeSendRedaction},
		"PUT state/m.room.redaction":     {kind: routeSendRedaction},
		"PUT state/m.room.redaction/key": {kind: routeSendRedaction},
		"PUT send/m.room.message/t":      {kind: routeSend, txn: "t"},
		"PUT send/m%252Eroom.redaction/": {kind: routeSend},
		"PUT state/m.room.topic/":        {kind: routeSend},
		"POST ban":                       {kind: routeBan},
		"PUT ban/t":                      {kind: routeBan, txn: "t"},
		"POST kick":                      {kind: routeKick},
		"PUT kick/t":                     {kind: routeKick, txn: "t"},
	} {
		method, rest, _ := strings.Cut(request, " ")
		want.room = "!r:home.test"
		for _, version := range versionAliases {
			assert.Equal(t, want, classify(method, clientPrefix+version+"/rooms/%21r%3Ahome.test/"+rest), "%s under %s", request, version)
		}
	}
}

func TestOtherPathsAreSortedByWhatTheyAskFor(t *testing.T) {
	for request, want := range map[string]routeKind{
		"GET versions":                    routeVersions,
		"POST v1/rooms/!r/redact/user/@u": routeRedactUser,
		"POST unstable/org.matrix.msc4194/rooms/!r/redact/user/@u": routeRedactUser,
		"POST v3/rooms/!r/redact/user/@u":                          routeOther,
		"POST v1/rooms/!r/redact/user/@u/more":                     routeOther,
		"POST versions":                                            routeOther,
		"GET v3/sync":                                              routeOther,
		"GET v3/rooms":                                             routeOther,
		"GET v3/rooms/!r":                                          routeOther,
		"PUT v3/rooms/!r/state":                                    routeOther,
		"POST v3/rooms/!r/unban":                                   routeOther,
		"OPTIONS v3/rooms/!r/ban":                                  routeOther,
		"GET v3/rooms/!r/state/m.room.redaction":                   routeOther,
		"PUT v3/rooms/!r%2Fredact%2F$e%2Ft":                        routeOther,
		"PUT v3/user/@u/rooms/!r/ban/t":                            routeOther,
	} {
		method, path, _ := strings.Cut(request, " ")
		assert.Equal(t, want, classify(method, clientPrefix+path).kind, request)
	}
}

// serveWithoutToken returns the status that the routes give a POST, and whether they passed it through.
func serveWithoutToken(t *testing.T, path string) (status int, passed bool) {
	t.Helper()
	var reached atomic.Bool
	homeserver := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { reached.Store(true) }))
	defer homeserver.Close()
	settings := config.Default()
	settings.Homeserver.URL = homeserver.URL
	handler, err := New(Options{Config: &settings, Appservice: http.NotFoundHandler(), Stopping: t.Context()})
	require.NoError(t, err)
	reply := httptest.NewRecorder()
	handler.ServeHTTP(reply, httptest.NewRequest(http.MethodPost, path, nil))
	return reply.Code, reached.Load()
}

func TestDotSegmentsAreNeverPassedThrough(t *testing.T) {
	for path, refused := range map[string]bool{
		"v3/../../../_synapse/admin/v1/x": true, "v3/./sync": true, "v3/%2e%2E/sync": true, "v3/..%2Fsync": true, "v3/sync/..": true,
		"v3/profile/@..:home.test": false, "v3/.../sync": false,
	} {
		status, passed := serveWithoutToken(t, clientPrefix+path)
		assert.Equal(t, refused, status == http.StatusBadRequest, path)
		assert.Equal(t, !refused, passed, path)
	}
}

func TestUserIDWithDotsBetweenSlashesCanBeSwept(t *testing.T) {
	status, passed := serveWithoutToken(t, clientPrefix+"v1/rooms/!r/redact/user/"+url.PathEscape("@a/../b:remote.test"))
	assert.Equal(t, http.StatusUnauthorized, status, "it should get as far as asking for a token")
	assert.False(t, passed)
}

func FuzzClassify(f *testing.F) {
	f.Add("!r:home.test", "$a/b+c", "t")
	f.Add("rooms", "user", "")
	f.Add("%2F", "%", "?#\x00\xff")
	f.Add("v3/rooms/!r/state", "api/v1/rooms//send/", "unstable/rooms/rooms/redact")
	f.Fuzz(func(t *testing.T, room, subject, txn string) {
		inRoom := "/rooms/" + url.PathEscape(room) + "/redact/"
		for _, version := range versionAliases {
			require.Equal(t, clientRoute{kind: routeRedact, room: id.RoomID(room), subject: subject, txn: txn},
				classify(http.MethodPut, clientPrefix+version+inRoom+url.PathEscape(subject)+"/"+url.PathEscape(txn)))
		}
		require.Equal(t, clientRoute{kind: routeRedactUser, room: id.RoomID(room), subject: subject},
			classify(http.MethodPost, clientPrefix+"v1"+inRoom+"user/"+url.PathEscape(subject)))
		for _, raw := range []string{room, subject, txn} {
			if route := classify(http.MethodPut, clientPrefix+raw); route.kind == routeOther {
				require.Zero(t, route)
			}
			require.Contains(t, []routeKind{routeOther, routeVersions, routeRedactUser}, classify(http.MethodGet, clientPrefix+raw).kind)
		}
	})
}
