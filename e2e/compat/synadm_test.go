//go:build compat

package compat

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
	"go.yaml.in/yaml/v3"

	"redactd/internal/testing/testserver"
)

// synadm sets the program up as docs/bots.md says, and returns a function that runs a command and gives its JSON.
func (s *scene) synadm(t *testing.T, r *testserver.Redactd, admin *testserver.User) func(args ...string) gjson.Result {
	t.Helper()
	cache := cmp.Or(os.Getenv("XDG_CACHE_HOME"), filepath.Join(os.Getenv("HOME"), ".cache"))
	program, home := testserver.Program(t, filepath.Join(cache, "redactd/synadm/bin/synadm")), t.TempDir()
	config, err := yaml.Marshal(testserver.Object{
		"user": admin.ID, "token": admin.Token, "base_url": r.URL, "homeserver": s.Home.Name, "format": "minified",
	})
	require.NoError(t, err)
	path := filepath.Join(home, "synadm.yaml")
	require.NoError(t, os.WriteFile(path, config, 0o600))

	return func(args ...string) gjson.Result {
		t.Helper()
		ctx, cancel := context.WithTimeout(t.Context(), testserver.Patience)
		defer cancel()
		cmd := exec.CommandContext(ctx, program, append([]string{"--batch", "--config-file", path}, args...)...)
		// It writes a log under the home folder.
		cmd.Env = []string{"HOME=" + home}
		var complaints bytes.Buffer
		cmd.Stderr = &complaints
		out, err := cmd.Output()
		require.NoError(t, err, "%s\n%s", out, &complaints)
		require.True(t, gjson.ValidBytes(out), "%s\n%s", out, &complaints)
		return gjson.ParseBytes(out)
	}
}

func TestSynadmRedactsAUserAsASweep(t *testing.T) {
	s := newScene(t)
	r, admin := s.StartRedactd(testserver.Settings{"server.admin_api": "true"}), s.ServerAdmin("admin")
	synadm := s.synadm(t, r, admin)
	innocent := s.bystander.Send(s.room, "hello")
	// Synapse's own redaction would leave the reaction.
	spam := append(s.spammer.Flood(s.room, 3), s.spammer.React(s.room, innocent, "spam"))
	s.moderator.AwaitReadable(s.room, spam...)

	started := synadm("user", "redact", s.spammer.ID.Localpart(), "--reason", "advertising")
	redactID := started.Get("redact_id").Str
	require.Regexp(t, `^redactd-\d+$`, redactID, started.Raw)
	var status gjson.Result
	testserver.Until(t, func() error {
		if status = synadm("user", "redact-status", redactID); status.Get("status").Str == "active" {
			return fmt.Errorf("%s is still active", redactID)
		}
		return nil
	})

	require.JSONEq(t, `{"status":"complete","failed_redactions":{}}`, status.Raw)
	timeline := s.moderator.AwaitRedacted(s.room, spam...)
	assert.Len(t, timeline.Readable(innocent), 1)
	audit := admin.Via(r).Must(http.MethodGet, "/_redactd/v1/audit", nil).Get("entries.#.event_id").Value()
	for _, event := range spam {
		redactions := timeline.Redactions()[event]
		require.Len(t, redactions, 1)
		assert.Equal(t, s.spammer.ID, redactions[0].Sender)
		assert.Equal(t, "advertising", redactions[0].Get("content.reason").Str)
		assert.Contains(t, audit, event.String())
	}
}

func TestSynadmsOtherCommandsReachSynapseWithItsOwnToken(t *testing.T) {
	s := newScene(t)
	r, admin := s.StartRedactd(testserver.Settings{"server.admin_api": "true"}, s.WithAdminToken()), s.ServerAdmin("admin")

	details := s.synadm(t, r, admin)("user", "details", s.spammer.ID.String())

	assert.Equal(t, s.spammer.ID.String(), details.Get("name").Str, details.Raw)
	requests := s.Proxy.Requests(testserver.PathHas("/_synapse/admin/v2/users/"))
	require.Len(t, requests, 1)
	assert.Equal(t, admin.Token, requests[0].Token())
}
