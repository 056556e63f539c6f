//go:build compat

package compat

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"redactd/internal/testing/testserver"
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
	site := edited(t, documented(t, "install.md", "nginx", 1)[0], edits...)
	return runNginx(t, s, withAddressesOf(t, site, s, r))
}

// runNginx serves a site from the manual on loopback, without TLS.
func runNginx(t *testing.T, s *scene, site string) (url string) {
	t.Helper()
	listen, dir := testserver.FreeAddress(t), t.TempDir()
	site = edited(t, site, "listen 443 ssl", "listen "+listen, "ssl_certificate", "# ssl_certificate")
	config := filepath.Join(dir, "nginx.conf")
	require.NoError(t, os.WriteFile(config, fmt.Appendf(nil, nginxFrame, site), 0o600))

	program, args := testserver.Program(t, "nginx"), []string{"-p", dir, "-c", config, "-e", "stderr"}
	verdict, err := exec.Command(program, append(args, "-t")...).CombinedOutput()
	require.NoError(t, err, "%s", verdict)
	return runProxy(t, s, exec.CommandContext(t.Context(), program, args...), listen)
}

func TestDocumentedNginxServesAllThreeMSCs(t *testing.T) {
	s := newScene(t)
	r := s.StartRedactd(behindProxy)
	servesAllThreeMSCs(t, s, r, startNginx(t, s, r))
}

func TestDocumentedNginxRoutesEverySpellingOfARedactionAndNothingElse(t *testing.T) {
	s := newScene(t)
	r := s.StartRedactd()
	url := startNginx(t, s, r)
	routesEverySpellingAndNothingElse(t, r, url)
	assert.Equal(t, http.StatusBadRequest, redactClimbingID(s, url).Status, "the limit that the manual states")
}

func TestDocumentedNginxRoutesSendsWithTheSendersAddress(t *testing.T) {
	s := newScene(t)
	r := s.StartRedactd(behindProxy, withAddresses)
	routesSendsWithTheSendersAddress(t, s, r, startNginx(t, s, r, `# "~^`, `"~^`))
}

func TestDocumentedNginxBackupAnswersWhileRedactdIsDown(t *testing.T) {
	s := newScene(t)
	r := s.StartRedactd()
	backup := advised(t, "install.md", "server 127.0.0.1:8008 backup;")
	backupAnswersWhileRedactdIsDown(t, s, r, startNginx(t, s, r), startNginx(t, s, r, ":29330;", ":29330; "+backup))
}
