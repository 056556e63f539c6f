//go:build compat

package compat

import (
	"errors"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"redactd/internal/testing/testserver"
)

// This file has what every documented reverse proxy must do.

const ordinarySend = "PUT /_matrix/client/v3/rooms/!r:a/send/m.room.message/1%2F"

var (
	behindProxy   = testserver.Settings{"server.trusted_proxies": "127.0.0.1"}
	withAddresses = testserver.Settings{"addresses.enabled": "true"}
)

func manualPage(t *testing.T, page string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(testserver.ModuleRoot(t), "docs", page))
	require.NoError(t, err)
	return string(text)
}

// documented returns a page's blocks in one language, of which there must be n, so that none goes untested.
func documented(t *testing.T, page, language string, n int) (blocks []string) {
	t.Helper()
	for _, match := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(manualPage(t, page), -1) {
		blocks = append(blocks, match[1])
	}
	require.Len(t, blocks, n, "%s blocks in %s", language, page)
	return blocks
}

// advised returns code that a page must give in its running text.
func advised(t *testing.T, page, code string) string {
	t.Helper()
	require.Contains(t, manualPage(t, page), "`"+code+"`")
	return code
}

// edited applies pairs of old and new text, each of which must change something.
func edited(t *testing.T, text string, edits ...string) string {
	t.Helper()
	for i := 0; i < len(edits); i += 2 {
		require.Contains(t, text, edits[i])
		text = strings.ReplaceAll(text, edits[i], edits[i+1])
	}
	return text
}

// withAddressesOf puts the test's own servers in place of the manual's.
func withAddressesOf(t *testing.T, site string, s *scene, r *testserver.Redactd) string {
	t.Helper()
	return edited(t, site,
		"127.0.0.1:8008", strings.TrimPrefix(s.Home.URL, "http://"),
		"127.0.0.1:29330", strings.TrimPrefix(r.URL, "http://"))
}

// runProxy starts a command that has the test's context, and waits until the homeserver answers through it.
func runProxy(t *testing.T, s *scene, proxy *exec.Cmd, listen string) (url string) {
	t.Helper()
	proxy.Stderr = t.Output()
	require.NoError(t, proxy.Start())
	t.Cleanup(func() { _ = proxy.Wait() }) // The context's end has killed it.
	url = "http://" + listen
	testserver.Until(t, func() error { return s.moderator.At(url).Do(http.MethodGet, whoami, nil).Failure() })
	return url
}

func servesAllThreeMSCs(t *testing.T, s *scene, r *testserver.Redactd, url string) {
	t.Helper()
	moderator := s.moderator.At(url)

	features := moderator.Must(http.MethodGet, "/_matrix/client/versions", nil).Get("unstable_features").Map()
	for _, msc := range []string{"org.matrix.msc4194", "org.matrix.msc3912", "org.matrix.msc4293"} {
		assert.True(t, features[msc].Bool(), msc)
	}

	// A slash in the ID is lost to a proxy that decodes paths.
	slashed := s.User("spam/mer")
	slashed.Join(s.room)
	spam := slashed.At(url).Flood(s.room, 3)
	reply := moderator.Must(http.MethodPost, testserver.Path("/_matrix/client/unstable/org.matrix.msc4194/rooms/%s/redact/user/%s", s.room, slashed.ID), testserver.Object{})
	assert.EqualValues(t, 3, reply.Get("redacted_events.total").Int())
	s.bystander.AwaitRedacted(s.room, spam...)

	parent := s.bystander.Send(s.room, "first")
	edit := s.bystander.Edit(s.room, parent, "second")
	s.bystander.At(url).Redact(s.room, parent, testserver.Object{"with_rel_types": []string{"m.replace"}})
	s.moderator.AwaitRedacted(s.room, parent, edit)

	spam = s.spammer.Flood(s.room, 3)
	moderator.Must(http.MethodPost, testserver.Path("/_matrix/client/v3/rooms/%s/ban", s.room),
		testserver.Object{"user_id": s.spammer.ID, "org.matrix.msc4293.redact_events": true})
	s.bystander.AwaitRedacted(s.room, spam...)

	report, err := r.Command("doctor", "--public-url", url).CombinedOutput()
	assert.NoError(t, err, "%s", report)
	assert.Contains(t, string(report), "sends all of redactd's routes to it")
	openConsole(t, url+"/_redactd", s.moderator)
}

// reachesRedactd asks with no token, so that whoever gets the request refuses it.
func reachesRedactd(t *testing.T, r *testserver.Redactd, url, request string) bool {
	t.Helper()
	method, path, _ := strings.Cut(request, " ")
	reply := r.Client("").At(url).Do(method, path, nil)
	require.NoError(t, reply.Err)
	return reply.Header.Get("X-Redactd") != ""
}

func routesEverySpellingAndNothingElse(t *testing.T, r *testserver.Redactd, url string) {
	t.Helper()
	routed := []string{"GET /_matrix/client/versions?x=1", "GET /_redactd/v1/me", "POST /_matrix/client/v1/rooms/!r:a/redact/user/@a%2F..%2F..%2F..%2Fb:c"}
	for _, prefix := range []string{"r0", "v3", "unstable", "api/v1"} {
		for _, route := range []string{
			"PUT redact/$e/1", "POST redact/$e", "PUT redact/$e/..%2F..%2Fx", "POST ban", "PUT ban/1", "POST kick?x=1",
			"PUT send/m.room.redaction/1", "POST send/m.room.redaction", "PUT send/m%2Eroom.redaction/1", "PUT state/m.room.redaction/",
		} {
			routed = append(routed, strings.Replace(route, " ", " /_matrix/client/"+prefix+"/rooms/!r%2Fs:a/", 1))
		}
	}
	for _, request := range routed {
		assert.True(t, reachesRedactd(t, r, url, request), request)
	}
	for _, request := range []string{
		ordinarySend, "GET /_matrix/client/v3/sync", "POST /_matrix/client/v3/rooms/!r:a/unban", "GET /_matrix/federation/v1/version",
		"PUT /_matrix/app/v1/transactions/1", "PUT /_matrix/app/v1/transactions/..%2F..%2F..%2F..%2F_redactd",
	} {
		assert.False(t, reachesRedactd(t, r, url, request), request)
	}
}

// redactClimbingID names a user whose ID, once decoded and cleaned, leads out of /_matrix.
func redactClimbingID(s *scene, url string) testserver.Reply {
	path := testserver.Path("/_matrix/client/v1/rooms/%s/redact/user/%s", s.room, "@a"+strings.Repeat("/..", 12)+"/b:c")
	return s.moderator.At(url).Do(http.MethodPost, path, testserver.Object{})
}

func routesSendsWithTheSendersAddress(t *testing.T, s *scene, r *testserver.Redactd, url string) {
	t.Helper()
	for _, prefix := range []string{"r0", "v3", "unstable", "api/v1"} {
		assert.True(t, reachesRedactd(t, r, url, strings.Replace(ordinarySend, "v3", prefix, 1)), prefix)
	}
	assert.True(t, reachesRedactd(t, r, url, "PUT /_matrix/client/v3/rooms/!r:a/state/m.room.redaction/"))
	assert.False(t, reachesRedactd(t, r, url, "PUT /_matrix/client/v3/rooms/!r:a/state/m.room.topic/"))

	// The proxy must not believe an address that the client gives for itself.
	claimant := s.spammer.At(url).WithHeader("X-Forwarded-For", "203.0.113.7")
	s.Proxy.Forget()
	claimant.Send(s.room, "spam")
	sends := s.Proxy.Requests(testserver.PathHas("/send/m.room.message/"))
	require.Len(t, sends, 1)
	assert.Equal(t, []string{"127.0.0.1"}, sends[0].Header.Values("X-Forwarded-For"))
}

func backupAnswersWhileRedactdIsDown(t *testing.T, s *scene, r *testserver.Redactd, plain, withBackup string) {
	t.Helper()
	const versions = "/_matrix/client/versions"
	for range 10 {
		require.True(t, reachesRedactd(t, r, withBackup, "GET "+versions), "a running redactd is never bypassed")
	}
	spam := s.spammer.Send(s.room, "spam")
	r.Stop()

	assert.Equal(t, http.StatusOK, s.moderator.At(withBackup).Do(http.MethodGet, versions, nil).Status)
	assert.Equal(t, http.StatusBadGateway, s.moderator.At(plain).Do(http.MethodGet, versions, nil).Status)
	s.moderator.At(withBackup).Must(http.MethodPost, testserver.Path("/_matrix/client/v3/rooms/%s/ban", s.room), testserver.Object{"user_id": s.spammer.ID})
	s.moderator.At(withBackup).Redact(s.room, spam, testserver.Object{})
	s.bystander.AwaitRedacted(s.room, spam)

	r.Start()
	testserver.Until(t, func() error {
		if !reachesRedactd(t, r, withBackup, "GET "+versions) {
			return errors.New("the proxy has not gone back to redactd")
		}
		return nil
	})
}
