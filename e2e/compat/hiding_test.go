//go:build compat

package compat

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"net/http"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

// startReader has matrix-js-sdk follow a room. Each call of next waits for its next report of what hides each message.
func startReader(t *testing.T, user *testserver.User, room id.RoomID) (next func() map[id.EventID]string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 2*testserver.Patience)
	cmd := exec.CommandContext(ctx, testserver.Program(t, "node"), filepath.Join("testdata", "js-sdk-reader.js"))
	cmd.Env = []string{"HOMESERVER=" + user.Server.URL, "ROOM_ID=" + room.String(), "USER_ID=" + user.ID.String(), "ACCESS_TOKEN=" + user.Token}
	var complaints bytes.Buffer
	cmd.Stderr = &complaints
	out, err := cmd.StdoutPipe()
	t.Cleanup(func() {
		cancel()
		_ = cmd.Wait() // It runs until it is killed.
		if t.Failed() {
			t.Logf("the reader printed:\n%s", &complaints)
		}
	})
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	lines := bufio.NewScanner(out)
	return func() map[id.EventID]string {
		t.Helper()
		// The other lines are the SDK's log.
		for lines.Scan() {
			var report struct{ HiddenBy map[id.EventID]string }
			if json.Unmarshal(lines.Bytes(), &report) == nil && report.HiddenBy != nil {
				return report.HiddenBy
			}
		}
		t.Fatalf("the reader has ended with no report: %v", lines.Err())
		return nil
	}
}

func TestMatrixJSSDKOnAnotherServerHidesAFloodBeforeAnyRedactionIsSent(t *testing.T) {
	s := newScene(t)
	r := s.StartRedactd(testserver.Settings{"bans.reasons": "*spam*"})
	reader := s.RemoteUser("reader")
	reader.Join(s.room)
	earlier := s.spammer.Send(s.room, "from an earlier stay")
	s.spammer.Leave(s.room)
	s.spammer.Join(s.room)
	flood, rude := s.spammer.Flood(s.room, 10), s.bystander.Send(s.room, "rude")
	want := map[id.EventID]string{earlier: "", rude: ""}
	for _, event := range flood {
		want[event] = ""
	}
	reader.AwaitReadable(s.room, append(flood, earlier, rude)...)
	next := startReader(t, reader, s.room)
	require.Equal(t, want, next())

	held := s.Proxy.Inject(testserver.Redactions, testserver.Hang)
	ban := func(target *testserver.User, reason string) {
		s.moderator.Via(r).Must(http.MethodPost, testserver.Path("/_matrix/client/v3/rooms/%s/ban", s.room), testserver.Object{"user_id": target.ID, "reason": reason})
	}
	ban(s.bystander, "rudeness")
	require.Equal(t, want, next(), "another reason hides nothing")

	ban(s.spammer, "Spamming")
	for _, event := range append(flood, earlier) {
		want[event] = "m.room.member"
	}
	require.Equal(t, want, next())
	held.AwaitHits(1)
	require.Empty(t, s.moderator.Timeline(s.room).Redactions())
	require.Equal(t, flood, reader.Timeline(s.room).Readable(flood...), "its server still serves them")

	held.Remove()
	require.Len(t, reader.AwaitRedacted(s.room, flood...).Readable(earlier, rude), 2, "the client hid more than redactd redacts")
}
