//go:build compat

package compat

import (
	"bytes"
	"cmp"
	"context"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

// runClient runs a script from testdata as a user, and returns the JSON on its last line.
func runClient(t *testing.T, interpreter, script, homeserver string, user *testserver.User, room id.RoomID) gjson.Result {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), testserver.Patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, testserver.Program(t, interpreter), filepath.Join("testdata", script))
	cmd.Env = []string{
		"HOMESERVER=" + homeserver, "ROOM_ID=" + room.String(),
		"USER_ID=" + user.ID.String(), "ACCESS_TOKEN=" + user.Token, "PASSWORD=" + user.Password,
	}
	var complaints bytes.Buffer
	cmd.Stderr = &complaints
	out, err := cmd.Output()
	require.NoError(t, err, "%s\n%s", out, &complaints)
	out = bytes.TrimSpace(out)
	return gjson.ParseBytes(out[bytes.LastIndexByte(out, '\n')+1:])
}

func TestMatrixJSSDKDiscoversMSC3912AndRedactsWithRelations(t *testing.T) {
	s := newScene(t)
	r := s.StartRedactd()
	direct := runClient(t, "node", "js-sdk.js", s.Home.URL, s.bystander, s.room)
	require.Equal(t, "Unsupported", direct.Get("support").Str, "the homeserver must not offer it by itself")

	report := runClient(t, "node", "js-sdk.js", r.URL, s.bystander, s.room)
	require.Equal(t, "Unstable", report.Get("support").Str)
	sent := func(name string) id.EventID { return id.EventID(report.Get(name).Str) }
	timeline := s.moderator.AwaitRedacted(s.room, sent("parent"), sent("edit"), sent("reaction"))
	assert.Len(t, timeline.Readable(sent("reply")), 1, "threads were not asked for")
	for _, name := range []string{"parent", "edit", "reaction"} {
		redactions := timeline.Redactions()[sent(name)]
		require.Len(t, redactions, 1, name)
		assert.Equal(t, s.bystander.ID, redactions[0].Sender, name)
		assert.Equal(t, "typo", redactions[0].Get("content.reason").Str, name)
	}
}

func TestMatrixNioLogsInSyncsUploadsAndRedactsThroughRedactd(t *testing.T) {
	s := newScene(t)
	r := s.StartRedactd()
	cache := cmp.Or(os.Getenv("XDG_CACHE_HOME"), filepath.Join(os.Getenv("HOME"), ".cache"))
	report := runClient(t, filepath.Join(cache, "redactd/nio/bin/python"), "nio_client.py", r.URL, s.bystander, s.room)

	sent := id.EventID(report.Get("event_id").Str)
	assert.Equal(t, s.bystander.ID.String(), report.Get("user_id").Str)
	assert.Equal(t, []any{s.room.String()}, report.Get("rooms").Value())
	assert.True(t, report.Get("download_matches").Bool())
	assert.Equal(t, sent.String(), report.Get("synced_redacts").Str)
	assert.Equal(t, "wrong file", report.Get("synced_reason").Str)
	assert.Len(t, s.moderator.AwaitRedacted(s.room, sent).Redactions()[sent], 1)

	audit := s.moderator.Via(r).Must(http.MethodGet, "/_redactd/v1/audit", nil)
	assert.Equal(t, sent.String(), audit.Get("entries.0.event_id").Str)
}
