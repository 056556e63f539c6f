//go:build compat

package compat

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"redactd/internal/testserver"
)

// nginxFrame keeps nginx in one process and inside its own folder.
const nginxFrame = `daemon off; master_process off; pid nginx.pid; error_log stderr;
events {}
http {
	access_log off;
	client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path fastcgi; uwsgi_temp_path uwsgi; scgi_temp_path scgi;
	%s
}`

// startNginx runs the block in docs/install.md, after edits given as pairs of old and new text.
func startNginx(t *testing.T, s *scene, r *testserver.Redactd, edits ...string) (url string) {
	t.Helper()
	manual, err := os.ReadFile(filepath.Join(testserver.ModuleRoot(t), "docs", "install.md"))
	require.NoError(t, err)
	blocks := regexp.MustCompile("(?s)```nginx\n(.*?)```").FindAllStringSubmatch(string(manual), -1)
	require.Len(t, blocks, 1)

	listen, site := testserver.FreeAddress(t), blocks[0][1]
	edits = append(edits,
		"127.0.0.1:8008", strings.TrimPrefix(s.Home.URL, "http://"),
		"127.0.0.1:29330", strings.TrimPrefix(r.URL, "http://"),
		"listen 443 ssl", "listen "+listen,
		"ssl_certificate", "# ssl_certificate",
	)
	for i := 0; i < len(edits); i += 2 {
		require.Contains(t, site, edits[i])
		site = strings.ReplaceAll(site, edits[i], edits[i+1])
	}
	dir := t.TempDir()
	config := filepath.Join(dir, "nginx.conf")
	require.NoError(t, os.WriteFile(config, fmt.Appendf(nil, nginxFrame, site), 0o600))

	program, args := installedProgram(t, "nginx", "/usr/sbin/nginx"), []string{"-p", dir, "-c", config, "-e", "stderr"}
	verdict, err := exec.Command(program, append(args, "-t")...).CombinedOutput()
	require.NoError(t, err, "%s", verdict)
	nginx := exec.CommandContext(t.Context(), program, args...)
	nginx.Stderr = t.Output()
	require.NoError(t, nginx.Start())
	t.Cleanup(func() { _ = nginx.Wait() }) // The context's end has killed it.

	url = "http://" + listen
	testserver.Until(t, func() error { return s.moderator.At(url).Do(http.MethodGet, whoami, nil).Failure() })
	return url
}

func TestDocumentedNginxServesAllThreeMSCs(t *testing.T) {
	s := newScene(t)
	r := s.StartRedactd(testserver.Settings{"server.trusted_proxies": "127.0.0.1"})
	url := startNginx(t, s, r)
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

func TestDocumentedNginxRoutesEverySpellingOfARedactionAndNothingElse(t *testing.T) {
	s := newScene(t)
	r := s.StartRedactd()
	url := startNginx(t, s, r)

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
	const send = "PUT /_matrix/client/v3/rooms/!r:a/send/m.room.message/1%2F"
	for _, request := range []string{
		send, "GET /_matrix/client/v3/sync", "POST /_matrix/client/v3/rooms/!r:a/unban", "GET /_matrix/federation/v1/version",
		"PUT /_matrix/app/v1/transactions/1", "PUT /_matrix/app/v1/transactions/..%2F..%2F..%2F..%2F_redactd",
	} {
		assert.False(t, reachesRedactd(t, r, url, request), request)
	}

	climbing := testserver.Path("/_matrix/client/v1/rooms/%s/redact/user/%s", s.room, "@a"+strings.Repeat("/..", 12)+"/b:c")
	assert.Equal(t, http.StatusBadRequest, s.moderator.At(url).Do(http.MethodPost, climbing, nil).Status, "the limit that the manual states")

	withAddresses := startNginx(t, s, r, `# "~^`, `"~^`)
	assert.True(t, reachesRedactd(t, r, withAddresses, send))
}

func TestDocumentedNginxBackupAnswersWhileRedactdIsDown(t *testing.T) {
	s := newScene(t)
	r := s.StartRedactd()
	plain := startNginx(t, s, r)
	withBackup := startNginx(t, s, r, ":29330;", ":29330; server 127.0.0.1:8008 backup;")
	r.Stop()
	assert.Equal(t, http.StatusBadGateway, s.moderator.At(plain).Do(http.MethodGet, "/_matrix/client/versions", nil).Status)
	assert.Equal(t, http.StatusOK, s.moderator.At(withBackup).Do(http.MethodGet, "/_matrix/client/versions", nil).Status)
}
