//go:build compat

package compat

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"redactd/internal/testing/testserver"
)

// caddyFrame keeps Caddy from listening for its admin API, and from asking anyone for a certificate.
const caddyFrame = `{
	admin off
	auto_https off
	storage file_system %q
	log {
		level ERROR
	}
}

%s`

// documentedCaddy returns the site in docs/install.md, and the directive that gives it a backup.
func documentedCaddy(t *testing.T) (site, backup string) {
	t.Helper()
	blocks := documented(t, "install.md", "caddyfile", 2)
	return blocks[0], blocks[1]
}

// startCaddy runs the documented site, after edits given as pairs of old and new text.
func startCaddy(t *testing.T, s *scene, r *testserver.Redactd, edits ...string) (url string) {
	t.Helper()
	listen, dir := testserver.FreeAddress(t), t.TempDir()
	host, _, err := net.SplitHostPort(listen)
	require.NoError(t, err)
	site, _ := documentedCaddy(t)
	site = withAddressesOf(t, edited(t, site, edits...), s, r)
	// A site's address only picks the Host header. Without bind, Caddy listens on every interface.
	site = edited(t, site, "matrix.example.com {", "http://"+listen+" {\n\tbind "+host)
	config := filepath.Join(dir, "Caddyfile")
	require.NoError(t, os.WriteFile(config, fmt.Appendf(nil, caddyFrame, dir, site), 0o600))

	command := func(verb string) *exec.Cmd {
		cmd := exec.CommandContext(t.Context(), testserver.Program(t, "caddy"), verb, "--config", config)
		// Nothing is inherited: a proxy setting would lead off loopback.
		cmd.Env = []string{"HOME=" + dir}
		return cmd
	}
	verdict, err := command("validate").CombinedOutput()
	require.NoError(t, err, "%s", verdict)
	return runProxy(t, s, command("run"), listen)
}

func TestDocumentedCaddyServesAllThreeMSCs(t *testing.T) {
	s := newScene(t)
	r := s.StartRedactd(behindProxy)
	servesAllThreeMSCs(t, s, r, startCaddy(t, s, r))
}

func TestDocumentedCaddyRoutesEverySpellingOfARedactionAndNothingElse(t *testing.T) {
	s := newScene(t)
	r := s.StartRedactd()
	url := startCaddy(t, s, r)
	routesEverySpellingAndNothingElse(t, r, url)
	climbing := redactClimbingID(s, url)
	assert.Equal(t, http.StatusOK, climbing.Status, "%s", climbing)
	assert.True(t, climbing.Get("redacted_events").Exists(), "Caddy lacks nginx's limit: %s", climbing)
}

func TestDocumentedCaddyRoutesSendsWithTheSendersAddress(t *testing.T) {
	s := newScene(t)
	r := s.StartRedactd(behindProxy, withAddresses)
	added, before := advised(t, "install.md", "send/|"), advised(t, "install.md", "(send|state)")
	routesSendsWithTheSendersAddress(t, s, r, startCaddy(t, s, r, before, added+before))
}

func TestDocumentedCaddyBackupAnswersWhileRedactdIsDown(t *testing.T) {
	s := newScene(t)
	r := s.StartRedactd()
	_, backup := documentedCaddy(t)
	withBackup := startCaddy(t, s, r, "reverse_proxy @redactd 127.0.0.1:29330\n", backup)
	backupAnswersWhileRedactdIsDown(t, s, r, startCaddy(t, s, r), withBackup)
}
