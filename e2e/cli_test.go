package e2e

import (
	"bufio"
	"crypto/rand"
	"errors"
	"io"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/creack/pty"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

// ran is how a command ended.
type ran struct {
	out, err string
	code     int
}

// command prepares the binary as a person with a token would run it.
func (s *scene) command(caller *testserver.User, args ...string) *exec.Cmd {
	cmd := s.redactd.Command(args...)
	cmd.Env = append(cmd.Env, "REDACTD_URL="+s.redactd.URL, "REDACTD_TOKEN="+caller.Token)
	return cmd
}

// launch starts a command, and returns a function that waits for it.
func launch(t *testing.T, cmd *exec.Cmd) (wait func() ran) {
	t.Helper()
	var out, errOut strings.Builder
	if cmd.Stdout == nil {
		cmd.Stdout = &out
	}
	if cmd.Stderr == nil {
		cmd.Stderr = &errOut
	}
	require.NoError(t, cmd.Start())
	kill := func() { _ = cmd.Process.Kill() }
	overdue := time.AfterFunc(testserver.Patience, kill)
	t.Cleanup(func() {
		overdue.Stop()
		kill()
	})
	return func() ran {
		t.Helper()
		if err := cmd.Wait(); !errors.As(err, new(*exec.ExitError)) {
			require.NoError(t, err)
		}
		require.NotContains(t, errOut.String(), "DATA RACE")
		return ran{out.String(), errOut.String(), cmd.ProcessState.ExitCode()}
	}
}

// typed runs a command with input, and requires its exit code.
func (s *scene) typed(caller *testserver.User, code int, input string, args ...string) ran {
	s.t.Helper()
	cmd := s.command(caller, args...)
	cmd.Stdin = strings.NewReader(input)
	result := launch(s.t, cmd)()
	require.Equal(s.t, code, result.code, "redactd %q\n%s%s", args, result.out, result.err)
	return result
}

func TestRedactCommandPreviewsAndAsksBeforeItActs(t *testing.T) {
	localpart := strings.ToLower(rand.Text())
	s := emptyScene(t).install().open(object{"room_alias_name": localpart})
	spam := s.flood(2)
	args := []string{"redact", s.spammer.ID.String(), "#" + localpart + ":" + s.Home.Name, "--reason", "spam"}

	declined := s.typed(s.moderator, 1, "n\n", args...)
	for _, shown := range []string{s.room.String(), s.spammer.ID.String(), "Redact 2 events?", "nothing was redacted"} {
		require.Contains(t, declined.err, shown)
	}
	require.Contains(t, s.typed(s.moderator, 1, "", args...).err, "--yes")
	preview := s.typed(s.moderator, 0, "y\n", append(args, "--dry-run", "--yes", "--json")...)
	require.EqualValues(t, 2, gjson.Get(preview.out, "senders.0.matched").Int())
	s.requireUntouched(spam...)

	agreed := s.typed(s.moderator, 0, "y\n", args...)
	require.Contains(t, agreed.out, "Redacted 2 of 2 events.")
	require.NotContains(t, agreed.err, "\r", "a progress bar off a terminal")
	require.Equal(t, "spam", s.requireRedactedOnce(spam...)[0].Get("content.reason").Str)
	require.Contains(t, s.typed(s.moderator, 0, "", args...).out, "0 events to redact")
}

func TestRedactCommandTakesWhatPeoplePaste(t *testing.T) {
	// Event IDs of version 3 can hold slashes.
	s := emptyScene(t).install().open(object{"room_version": "3"})
	raider := s.member("raider")
	old := s.sendOld(raider)
	spam, raid := s.flood(4), raider.Flood(s.room, 1)
	redacts := func(events []id.EventID, args ...string) {
		t.Helper()
		result := s.typed(s.moderator, 0, "", append([]string{"redact", "--yes", "--json"}, args...)...)
		require.True(t, gjson.Valid(result.out), result.out)
		require.EqualValues(t, len(events), gjson.Get(result.out, "redacted").Int(), result.out)
		s.requireRedactedOnce(events...)
	}
	redacts(spam[:1], s.room.EventURI(spam[0], s.Home.Name).MatrixToURL())
	redacts(spam[1:2], s.room.EventURI(spam[1]).String())
	redacts(spam[2:], s.room.String(), spam[0].String(), "--by", "sender")
	redacts(s.flood(1), "https://matrix.to/#/"+url.QueryEscape(s.spammer.ID.String()), "--everywhere")
	redacts(raid, s.room.String(), "--since", "1h", "--everyone")
	s.requireUntouched(old)
}

func TestRedactCommandFailsInPlainWordsWhenAnythingIsLeft(t *testing.T) {
	s := newScene(t)
	spam := s.flood(2)
	s.Home.RefuseRedaction(t, spam[0])
	args := []string{"redact", "--yes", s.spammer.ID.String(), s.room.String()}

	require.Contains(t, s.typed(s.moderator, 80, "", append(args, "--since", "")...).err, "--since: it is empty")
	left := s.typed(s.moderator, 1, "", args...)
	require.Contains(t, left.out, "Redacted 1 of 2 events, 1 failed.")
	require.Contains(t, left.out, "Left in "+s.room.String())
	require.Contains(t, s.typed(s.member("bystander"), 1, "", args...).err, "REDACT_FORBIDDEN")
	require.Contains(t, s.typed(s.moderator, 1, "", "redact", "#missing:"+s.Home.Name, "--since", "1h").err, "no room has the alias")
	require.Contains(t, s.typed(s.moderator, 1, "", append(args, "--url", s.Home.URL)...).err, "does not lead to redactd")
	require.Contains(t, s.typed(s.redactd.Client("stale"), 1, "", args...).err, "token was refused")
	require.Contains(t, s.typed(s.redactd.Client(""), 1, "", args...).err, "REDACTD_TOKEN")

	file := filepath.Join(t.TempDir(), "token")
	require.NoError(t, os.WriteFile(file, []byte(s.moderator.Token+"\n"), 0o600))
	require.Contains(t, s.typed(s.redactd.Client(""), 0, "", "sweeps", "--token-file", file).out, "some left")
}

func TestRedactCommandDrawsProgressOnATerminalAndCancelsOnInterrupt(t *testing.T) {
	s := newScene(t, oneAtATime)
	s.flood(4)
	held := s.holdAfter(2)
	defer held.Remove()
	screen, terminal, err := pty.Open()
	require.NoError(t, err)
	defer screen.Close()

	cmd := s.command(s.moderator, "redact", "--yes", s.spammer.ID.String(), s.room.String())
	cmd.Stderr = terminal
	wait := launch(t, cmd)
	require.NoError(t, terminal.Close())
	for drawn, line := bufio.NewReader(screen), ""; !strings.HasPrefix(line, "[############------------] 2/4"); {
		line, err = drawn.ReadString('\r')
		require.NoError(t, err)
	}
	require.NoError(t, cmd.Process.Signal(os.Interrupt))

	result := wait()
	require.Equal(t, 1, result.code)
	require.Contains(t, result.out, "(cancelled)")
	require.Len(t, s.listedSweeps(s.moderator, "?state=cancelled"), 1)
}

func TestSweepsCommandListsFollowsAndCancels(t *testing.T) {
	s := newScene(t)
	accomplice := s.member("accomplice")
	spam := s.flood(2)
	accomplice.Flood(s.room, 1)
	held := s.holdAfter(0)
	start := func(user *testserver.User) string {
		return strings.TrimSpace(s.typed(s.moderator, 0, "", "redact", "--yes", "--no-wait", user.ID.String(), s.room.String()).out)
	}
	followed, cancelled := start(s.spammer), start(accomplice)

	running := s.typed(s.moderator, 0, "", "sweeps", "--json", "--state", "running", "--room", s.room.String()).out
	require.JSONEq(t, `["`+cancelled+`","`+followed+`"]`, gjson.Get(running, "..#.id").Raw)
	require.Equal(t, "cancelled", gjson.Get(s.typed(s.moderator, 0, "", "sweeps", "cancel", cancelled, "--json").out, "state").Str)
	require.Contains(t, s.typed(s.moderator, 1, "", "sweeps", "follow", cancelled).err, "cancelled")
	require.Contains(t, s.typed(s.moderator, 0, "", "sweeps", "show", followed).out, "(running)")
	require.Contains(t, s.typed(s.spammer, 1, "", "sweeps", "show", followed).err, "M_NOT_FOUND")

	wait := launch(t, s.command(s.moderator, "sweeps", "follow", followed))
	held.Remove()
	result := wait()
	require.Zero(t, result.code, result.err)
	require.Contains(t, result.out, "Redacted 2 of 2 events.")
	s.requireRedactedOnce(spam...)
	require.Contains(t, s.typed(s.moderator, 0, "", "sweeps", "--limit", "1").err, "older sweeps")
}

func TestAuditCommandListsAndFollows(t *testing.T) {
	s := newScene(t)
	spam := s.flood(3)
	s.moderator.Via(s.redactd).Redact(s.room, spam[0], nil)
	s.moderator.Via(s.redactd).Redact(s.room, spam[1], nil)

	listed := s.typed(s.moderator, 0, "", "audit", "--since", "1h", "--sender", s.spammer.ID.String(), "--event", s.room.EventURI(spam[0]).String()).out
	require.Contains(t, listed, spam[0].String())
	require.NotContains(t, listed, spam[1].String())

	cmd := s.command(s.moderator, "audit", "--follow", "--json", "--limit", "1")
	printed, output, err := os.Pipe()
	require.NoError(t, err)
	defer printed.Close()
	cmd.Stdout = output
	wait := launch(t, cmd)
	require.NoError(t, output.Close())
	lines := bufio.NewReader(printed)
	requireLine := func(event id.EventID) {
		t.Helper()
		line, err := lines.ReadString('\n')
		require.NoError(t, err)
		require.Equal(t, event.String(), gjson.Get(line, "event_id").Str)
	}
	requireLine(spam[1])
	s.moderator.Via(s.redactd).Redact(s.room, spam[2], nil)
	requireLine(spam[2])

	require.NoError(t, cmd.Process.Signal(os.Interrupt))
	require.Zero(t, wait().code)
	rest, err := io.ReadAll(lines)
	require.NoError(t, err)
	require.Empty(t, string(rest))
}

func TestOthersControlCharactersNeverReachTheTerminal(t *testing.T) {
	s := newScene(t)
	const controls = "\x1b\a\r\x7f\u009b\u202e\u2066"
	reason := "look" + controls + "[2J"
	s.flood(1)
	sweepID := s.runSweep(s.spammer, plus(s.spammerHere(), object{"reason": reason})).ID

	for _, args := range [][]string{{"audit"}, {"sweeps", "show", sweepID}, {"sweeps", "follow", sweepID}} {
		text, asJSON := s.typed(s.moderator, 0, "", args...), s.typed(s.moderator, 0, "", append(args, "--json")...)
		require.Contains(t, text.out, `look\u001b`)
		require.Equal(t, reason, gjson.Get(asJSON.out, "reason").Str)
		all := text.out + text.err + asJSON.out + asJSON.err
		require.False(t, strings.ContainsAny(all, controls), "%q", all)
	}
}
