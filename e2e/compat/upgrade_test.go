//go:build compat

package compat

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

// buildBaseline builds the oldest redactd that can be upgraded, from this checkout's history.
func buildBaseline(t *testing.T) (binary string) {
	t.Helper()
	dir := t.TempDir()
	out, err := exec.Command(filepath.Join(testserver.ModuleRoot(t), "scripts", "unpack-baseline"), dir).CombinedOutput()
	require.NoError(t, err, "%s", out)
	binary = filepath.Join(dir, "baseline")
	build := exec.Command("go", "build", "-buildvcs=false", "-o", binary, "./cmd/redactd")
	build.Dir = dir
	out, err = build.CombinedOutput()
	require.NoError(t, err, "%s", out)
	return binary
}

// sweepOf waits until the one sweep of a sender has reached a state, with so many events redacted at least.
func sweepOf(t *testing.T, moderator, sender *testserver.User, state string, redacted int) (sweep gjson.Result) {
	t.Helper()
	testserver.Until(t, func() error {
		listed := moderator.Must(http.MethodGet, "/_redactd/v1/sweeps", nil)
		found := listed.Get(fmt.Sprintf("sweeps.#(user_id==%q)#", sender.ID)).Array()
		if len(found) != 1 || found[0].Get("state").Str != state || found[0].Get("redacted").Int() < int64(redacted) {
			return fmt.Errorf("no single sweep of %s is %s with %d redacted: %s", sender.ID, state, redacted, listed.Body)
		}
		sweep = found[0]
		return nil
	})
	return sweep
}

func TestUpgradeFromTheBaselineInTheMiddleOfASweepLosesNothing(t *testing.T) {
	t.Parallel()
	const answered = 10
	installed := filepath.Join(t.TempDir(), "redactd")
	require.NoError(t, os.Symlink(buildBaseline(t), installed))
	present := testserver.Binary(t)
	s := testserver.Dedicated(t, testserver.Options{Binary: installed})
	redactd := s.StartRedactd()
	moderator, bystander := s.User("moderator"), s.User("bystander")
	swept, banned, remote := s.User("swept"), s.User("banned"), s.RemoteUser("remote")
	room := moderator.CreateRoom(bystander, swept, banned, remote)
	spam := map[*testserver.User][]id.EventID{swept: swept.Flood(room, 30), banned: banned.Flood(room, 5), remote: remote.Flood(room, 2)}
	innocent := []id.EventID{bystander.Send(room, "before")}
	s.Home.Await(t, spam[remote]...)
	s.Settle()
	// The baseline's replies are not held to today's OpenAPI file.
	before, after := moderator.At(redactd.URL), moderator.Via(redactd)

	// One ban's sweep is done, and watches. The other server has yet to hear of that ban.
	resume := s.Remote().Pause(t, room)
	moderator.BanWithFlag(room, remote.ID)
	begun := map[*testserver.User]gjson.Result{remote: sweepOf(t, before, remote, "done", 2)}

	// Two sweeps are under way, and the homeserver has made a redaction that redactd never hears the answer to.
	held := s.Proxy.Inject(testserver.After(answered, testserver.Redactions), testserver.HoldReply)
	before.Must(http.MethodPost, "/_redactd/v1/sweeps", testserver.Object{"by": "sender", "room_id": room, "user_id": swept.ID, "reason": "flood"})
	testserver.Until(t, func() error {
		if left := len(s.Home.Timeline(t, room).Readable(spam[swept]...)); left >= len(spam[swept])-answered {
			return fmt.Errorf("%d events are left", left)
		}
		return nil
	})
	moderator.BanWithFlag(room, banned.ID)
	begun[swept], begun[banned] = sweepOf(t, before, swept, "running", 1), sweepOf(t, before, banned, "running", 0)
	redactd.Kill()
	held.Remove()
	require.NotEmpty(t, s.Home.Timeline(t, room).Readable(spam[swept]...), "the kill came in the middle")
	innocent = append(innocent, bystander.Send(room, "meanwhile"))

	require.NoError(t, os.Remove(installed))
	require.NoError(t, os.Symlink(present, installed))
	redactd.Start()
	late := remote.Flood(room, 3)
	spam[remote] = append(spam[remote], late...)
	s.Home.Await(t, late...)
	resume()

	var all []id.EventID
	for sender, events := range spam {
		all = append(all, events...)
		sweep := sweepOf(t, after, sender, "done", len(events))
		softFailed := 0
		if sender == remote {
			softFailed = len(late)
		}
		require.Equal(t, begun[sender].Get("id").Str, sweep.Get("id").Str)
		// What is skipped is the sender's join, which has no name.
		require.JSONEq(t,
			fmt.Sprintf(`{"matched":%d,"redacted":%[1]d,"soft_failed":%d,"skipped":1,"failed":0}`, len(events), softFailed),
			sweep.Get("{matched,redacted,soft_failed,skipped,failed}").Raw, sweep.Raw)
		require.Equal(t, sender != swept, sweep.Get("watching").Bool(), sweep.Raw)
	}
	s.Settle()
	timeline := s.Home.Timeline(t, room)
	require.Equal(t, innocent, timeline.Readable(slices.Concat(innocent, all)...))
	redactions := timeline.Redactions()
	require.Len(t, redactions, len(all))

	var made, logged []string
	for sender, events := range spam {
		for _, event := range events {
			require.Len(t, redactions[event], 1, "redactions of %s", event)
			redaction := redactions[event][0]
			require.Equal(t, begun[sender].Get("reason").Str, redaction.Get("content.reason").Str)
			made = append(made, fmt.Sprintln("redacted", begun[sender].Get("id"), event, redaction.ID, moderator.ID))
		}
	}
	for _, entry := range after.Must(http.MethodGet, "/_redactd/v1/audit?limit=500", nil).Get("entries").Array() {
		logged = append(logged, fmt.Sprintln(entry.Get("outcome"), entry.Get("sweep_id"), entry.Get("event_id"), entry.Get("redaction_id"), entry.Get("actor")))
	}
	require.ElementsMatch(t, made, logged)
}
