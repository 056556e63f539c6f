package e2e

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix"

	"redactd/internal/testing/testserver"
)

const versionsPath = "/_matrix/client/versions"

func TestMSC4194AndTheOthersAreAddedToTheHomeserversVersions(t *testing.T) {
	s := emptyScene(t).install()
	user := s.User("member")
	want := user.Must(http.MethodGet, versionsPath, nil).Get("@this").Value().(object)
	features := want["unstable_features"].(object)
	for _, flag := range []string{"org.matrix.msc4194", "org.matrix.msc3912", "org.matrix.msc4293"} {
		features[flag] = true
	}

	require.Equal(t, want, user.Via(s.redactd).Must(http.MethodGet, versionsPath, nil).Get("@this").Value())
	// The homeserver's answer can depend on who asks.
	require.NotEmpty(t, s.Proxy.Requests(func(r testserver.Request) bool { return r.Path == versionsPath && r.Token() == user.Token }))

	// Go's own transport asks for gzip, as browsers do.
	client := s.redactd.Client("").Mautrix()
	client.Client = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	versions, err := client.Versions(t.Context())
	require.NoError(t, err)
	require.True(t, versions.Supports(mautrix.FeatureUserRedaction))
}

func TestVersionsGetsTheFlagsOnAHomeserverWithNoUnstableFeatures(t *testing.T) {
	s := emptyScene(t).install()
	s.Proxy.Inject(testserver.PathHas(versionsPath), testserver.Respond(http.StatusOK, `{"versions": ["v1.1"]}`))

	require.JSONEq(t,
		`{"versions": ["v1.1"], "unstable_features": {"org.matrix.msc4194": true, "org.matrix.msc3912": true, "org.matrix.msc4293": true}}`,
		string(s.redactd.Do(http.MethodGet, versionsPath, nil).Body))
}

func TestBrowsersGetOneSetOfCORSHeadersOnEveryReply(t *testing.T) {
	s := newScene(t)
	browser := func(user *testserver.User) *testserver.User {
		return user.Via(s.redactd).WithHeader("Origin", "https://client.example")
	}
	anonymous := browser(s.redactd.Client(""))

	for _, path := range []string{s.redactUserPath(), versionsPath, "/_redactd/v1/sweeps", "/_matrix/client/v3/sync"} {
		reply := anonymous.WithHeader("Access-Control-Request-Method", http.MethodPost).Must(http.MethodOptions, path, nil)
		require.Equal(t, []string{"*"}, reply.Header.Values("Access-Control-Allow-Origin"), path)
		require.Contains(t, reply.Header.Get("Access-Control-Allow-Methods"), http.MethodPost, path)
		require.Contains(t, strings.ToLower(reply.Header.Get("Access-Control-Allow-Headers")), "authorization", path)
	}
	replies := []testserver.Reply{
		browser(s.moderator).Must(http.MethodPost, s.redactUserPath(), nil),
		browser(s.moderator).Do(http.MethodPost, s.redactUserPath()+"?limit=0", nil),
		anonymous.Do(http.MethodPost, s.redactUserPath(), nil),
		anonymous.Must(http.MethodGet, versionsPath, nil),
		anonymous.Must(http.MethodGet, "/_matrix/client/v3/login", nil),
		anonymous.Do(http.MethodGet, "/_redactd/v1/nothing", nil),
	}
	s.Proxy.Inject(testserver.PathHas("/login"), testserver.Cut)
	unreachable := anonymous.Do(http.MethodGet, "/_matrix/client/v3/login", nil)
	requireError(t, unreachable, http.StatusBadGateway, "M_UNKNOWN")
	for _, reply := range append(replies, unreachable) {
		require.Equal(t, []string{"*"}, reply.Header.Values("Access-Control-Allow-Origin"), "%s", reply)
	}
}

// longPoll starts a /sync through redactd that has nothing to return yet.
func (s *scene) longPoll(user *testserver.User) <-chan testserver.Reply {
	s.t.Helper()
	since := user.Via(s.redactd).Must(http.MethodGet, "/_matrix/client/v3/sync", nil).Get("next_batch").Str
	replies := make(chan testserver.Reply, 1)
	go func() {
		replies <- user.Via(s.redactd).Do(http.MethodGet, "/_matrix/client/v3/sync?timeout=600000&since="+url.QueryEscape(since), nil)
	}()
	testserver.Until(s.t, func() error {
		if len(s.Proxy.Requests(func(r testserver.Request) bool { return r.Query.Get("since") == since })) == 0 {
			return fmt.Errorf("no sync from %s has reached the homeserver", since)
		}
		return nil
	})
	return replies
}

func TestLongPollingSyncPassesThroughAndWakesForAMessage(t *testing.T) {
	s := newScene(t)
	poll := s.longPoll(s.moderator)
	require.Empty(t, poll)

	message := s.spammer.Via(s.redactd).Send(s.room, "wake up")

	reply := <-poll
	require.NoError(t, reply.Failure())
	require.Contains(t, string(reply.Body), message.String())
}

func TestUploadIsStreamedThroughAndComesBackWhole(t *testing.T) {
	s := emptyScene(t).install()
	user := s.User("member").Via(s.redactd)
	file := []byte(incompressible(3 << 20))
	body, sender := io.Pipe()
	defer func() { require.NoError(t, sender.Close()) }()
	uploaded := make(chan *mautrix.RespMediaUpload, 1)
	client := user.Mautrix()
	go func() {
		resp, err := client.UploadMedia(t.Context(), mautrix.ReqUploadMedia{Content: body, ContentLength: int64(len(file)), ContentType: "text/plain"})
		body.CloseWithError(err)
		uploaded <- resp
	}()

	_, err := sender.Write(file[:1<<20])
	require.NoError(t, err)
	testserver.Until(t, func() error {
		if len(s.Proxy.Requests(testserver.PathHas("/upload"))) == 0 {
			return fmt.Errorf("redactd holds back the %d bytes that it has", 1<<20)
		}
		return nil
	})
	_, err = sender.Write(file[1<<20:])
	require.NoError(t, err)
	require.NoError(t, sender.Close())

	resp := <-uploaded
	require.NotNil(t, resp)
	downloaded, err := client.DownloadBytes(t.Context(), resp.ContentURI)
	require.NoError(t, err)
	require.True(t, bytes.Equal(file, downloaded))
}

func TestPassThroughChangesNeitherRequestNorReply(t *testing.T) {
	s := newScene(t)
	path := testserver.Path("/_matrix/client/v3/rooms/%s/state/org.example.odd/%s", s.room, "a/b %2F?#")
	const body = `{ "b":1,  "a":"\u00e9" }`

	s.moderator.Via(s.redactd).WithHeader("X-Example", "kept").Must(http.MethodPut, path+"?a=1&a=%26", body)

	seen := s.Proxy.Requests(testserver.PathHas("org.example.odd"))
	require.Len(t, seen, 1)
	require.Equal(t, path, seen[0].Path)
	require.Equal(t, url.Values{"a": {"1", "&"}}, seen[0].Query)
	require.Equal(t, body, string(seen[0].Body))
	require.Equal(t, "kept", seen[0].Header.Get("X-Example"))
	require.Equal(t, s.moderator.Token, seen[0].Token())

	direct, proxied := s.spammer.Do(http.MethodPut, path, body), s.spammer.Via(s.redactd).Do(http.MethodPut, path, body)
	require.Equal(t, http.StatusForbidden, direct.Status)
	require.Equal(t, direct.String(), proxied.String())
	requireError(t, s.redactd.Do(http.MethodGet, "/_matrix/client/v3/account/whoami", nil), http.StatusUnauthorized, "M_MISSING_TOKEN")
}

func TestOnlyClientAndMediaPathsPassThrough(t *testing.T) {
	s := emptyScene(t).install()
	admin := s.redactd.Client(s.Home.AdminToken)

	for _, path := range []string{"/_synapse/admin/v1/server_version", "/_matrix/federation/v1/version", "/_matrix/key/v2/server", "/_matrix/clientele"} {
		requireError(t, admin.Do(http.MethodGet, path, nil), http.StatusNotFound, "M_UNRECOGNIZED")
		require.Empty(t, s.Proxy.Requests(testserver.PathHas(path)))
	}
	for _, path := range []string{"/_synapse/client/anything", "/_matrix/media/v3/config"} {
		require.NoError(t, admin.Do(http.MethodGet, path, nil).Err)
		require.Len(t, s.Proxy.Requests(testserver.PathHas(path)), 1)
	}
}
