package homeserver

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"
)

const (
	moderator id.UserID = "@moderator:home.test"
	room      id.RoomID = "!room:home.test"
)

// fake is a homeserver that knows one caller, and leaves every other answer to the test.
type fake struct {
	*Client
	caller *Session

	mu       sync.Mutex
	requests []*http.Request
}

func newFake(t *testing.T, answer http.HandlerFunc) *fake {
	t.Helper()
	f := &fake{}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, "/whoami") {
			reply(200, `{"user_id":"@moderator:home.test"}`)(w, r)
			return
		}
		f.mu.Lock()
		f.requests = append(f.requests, r.Clone(context.Background()))
		f.mu.Unlock()
		answer(w, r)
	}))
	t.Cleanup(server.Close)
	var err error
	f.Client, err = New(Options{URL: server.URL + "/base", AppserviceID: "redactd", AppserviceToken: "appservice-secret", AdminToken: "admin-secret"})
	require.NoError(t, err)
	t.Cleanup(f.Close)
	f.caller, _, err = f.Identify(t.Context(), Credentials{Token: "caller-secret", Agent: "client", Address: netip.MustParseAddr("203.0.113.9")})
	require.NoError(t, err)
	return f
}

// take returns the requests since it was last called.
func (f *fake) take() []*http.Request {
	f.mu.Lock()
	defer f.mu.Unlock()
	taken := f.requests
	f.requests = nil
	return taken
}

func reply(status int, body string, header ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		if len(header) == 2 {
			w.Header().Set(header[0], header[1])
		}
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

func errorOf[T any](_ T, err error) error { return err }

func TestEachTokenGoesOnlyWhereItBelongs(t *testing.T) {
	f, ctx := newFake(t, reply(200, `{"event_id":"$e","chunk":[]}`)), t.Context()
	file := id.ContentURI{Homeserver: "home.test", FileID: "file"}
	for name, tc := range map[string]struct {
		call    func(*Session) error
		allowed string
	}{
		"Messages":    {func(s *Session) error { return errorOf(s.Messages(ctx, room, Walk{Limit: 1})) }, "caller appservice admin"},
		"Event":       {func(s *Session) error { return errorOf(s.Event(ctx, room, "$e")) }, "caller appservice admin"},
		"Member":      {func(s *Session) error { return errorOf(s.Member(ctx, room, moderator)) }, "caller appservice admin"},
		"JoinedRooms": {func(s *Session) error { return errorOf(s.JoinedRooms(ctx, moderator)) }, "caller appservice admin"},
		"Redact":      {func(s *Session) error { return errorOf(s.Redact(ctx, Redaction{Room: room, Target: "$e", Txn: "t"})) }, "caller appservice"},
		"Relations":   {func(s *Session) error { return errorOf(s.Relations(ctx, room, "$e", "")) }, "caller appservice"},
		"Join":        {func(s *Session) error { return s.Join(ctx, room) }, "caller appservice"},
		"Account":     {func(s *Session) error { return errorOf(s.Account(ctx, moderator)) }, "admin"},
		"Quarantine":  {func(s *Session) error { return s.Quarantine(ctx, file) }, "admin"},
		"SetMember":   {func(s *Session) error { _, err := s.SetMember(ctx, room, moderator, map[string]any{}); return err }, "caller"},
		"Forward": {func(s *Session) error {
			return errorOf(s.Forward(ctx, Request{Method: http.MethodPost, Path: "/_matrix/client/v3/x"}))
		}, "caller"},
	} {
		for kind, session := range map[string]*Session{"caller": f.caller, "appservice": f.As(moderator), "admin": f.Admin()} {
			t.Run(name+" as "+kind, func(t *testing.T) {
				err := tc.call(session)
				requests := f.take()
				if !strings.Contains(tc.allowed, kind) {
					require.Error(t, err)
					require.Empty(t, requests)
					return
				}
				require.NoError(t, err)
				require.NotEmpty(t, requests)
				for _, r := range requests {
					assert.Equal(t, "Bearer "+kind+"-secret", r.Header.Get("Authorization"))
					assert.NotContains(t, r.RequestURI, "secret")
					assert.Equal(t, kind == "admin", strings.HasPrefix(r.RequestURI, "/base/_synapse/admin/"), r.RequestURI)
					assert.Equal(t, kind == "appservice", r.URL.Query().Get("user_id") == string(moderator))
					assert.Equal(t, kind == "caller", r.Header.Get("X-Forwarded-For") == "203.0.113.9")
				}
			})
		}
	}
}

func TestThereIsNoAdminSessionWithoutItsToken(t *testing.T) {
	options := newFake(t, reply(200, "{}")).options
	options.AdminToken = ""
	client, err := New(options)
	require.NoError(t, err)
	assert.Nil(t, client.Admin())
}

func TestAwkwardIDsStayInTheirSegments(t *testing.T) {
	f := newFake(t, reply(200, `{"event_id":"$r"}`))
	const user = "@a&user_id=@b:home.test"
	_, err := f.As(user).Redact(t.Context(), Redaction{Room: "!a/../b", Target: "$c?user_id=d#%2F", Txn: "t"})
	require.NoError(t, err)
	sent := f.take()[0].URL
	assert.Equal(t, "/base/_matrix/client/v3/rooms/!a/../b/redact/$c?user_id=d#%2F/t", sent.Path)
	assert.Len(t, strings.Split(sent.EscapedPath(), "/"), 10)
	assert.Equal(t, []string{user}, sent.Query()["user_id"])
}

func TestOtherRoomsEventsAreNeverReturned(t *testing.T) {
	const foreign = `"event_id":"$e","room_id":"!other:home.test","sender":"@bystander:home.test"`
	f := newFake(t, reply(200, `{`+foreign+`,"event":{`+foreign+`},"chunk":[{`+foreign+`},7,{"event_id":"$own","sender":"@s"}],"end":"next"}`))
	for _, session := range []*Session{f.As(moderator), f.Admin()} {
		event, err := session.Event(t.Context(), room, "$e")
		require.NoError(t, err)
		assert.Nil(t, event)

		page, err := session.Messages(t.Context(), room, Walk{Limit: 10})
		require.NoError(t, err)
		require.Len(t, page.Events, 1)
		assert.EqualValues(t, "$own", page.Events[0].ID)
		assert.Equal(t, "next", page.Next)
	}
}
