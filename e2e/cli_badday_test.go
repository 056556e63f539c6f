package e2e

import (
	"bufio"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"redactd/internal/testing/testserver"
)

// launchAndAwait starts a command and returns what it wrote to standard error, once that ends in phrase.
func launchAndAwait(t *testing.T, cmd *exec.Cmd, phrase string) (said string, wait func() ran) {
	t.Helper()
	printed, output, err := os.Pipe()
	require.NoError(t, err)
	t.Cleanup(func() { _ = printed.Close() })
	cmd.Stderr = output
	wait = launch(t, cmd)
	require.NoError(t, output.Close())
	for text := bufio.NewReader(printed); !strings.HasSuffix(said, phrase); {
		next, _, err := text.ReadRune()
		require.NoError(t, err, said)
		said += string(next)
	}
	return said, wait
}

func TestRedactCommandTakesNothingSentWhileItsQuestionIsOpen(t *testing.T) {
	s := newScene(t)
	regular := s.member("regular")
	raid := s.flood(2)
	cmd := s.command(s.moderator, "redact", s.room.String(), "--since", "1h")
	keyboard, err := cmd.StdinPipe()
	require.NoError(t, err)

	preview, wait := launchAndAwait(t, cmd, "Redact 2 events? This cannot be undone. [y/N] ")
	require.Contains(t, preview, "Anything sent after")
	later := s.landed(regular.Flood(s.room, 2)...)
	_, err = io.WriteString(keyboard, "y\n")
	require.NoError(t, err)

	result := wait()
	require.Zero(t, result.code)
	require.Contains(t, result.out, "Redacted 2 of 2 events.")
	s.requireRedactedOnce(raid...)
	s.requireUntouched(later...)
}

func TestRedactCommandMakesOneSweepWhenTheReplyToItsStartIsLost(t *testing.T) {
	s := newScene(t)
	redactd, err := url.Parse(s.redactd.URL)
	require.NoError(t, err)
	var starts atomic.Int32
	proxy := httputil.NewSingleHostReverseProxy(redactd)
	proxy.ModifyResponse = func(reply *http.Response) error {
		if reply.StatusCode == http.StatusAccepted && starts.Add(1)%2 == 1 {
			return errors.New("the reply is lost")
		}
		return nil
	}
	proxy.ErrorHandler = func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) }
	lossy := httptest.NewServer(proxy)
	defer lossy.Close()

	for i, flags := range [][]string{nil, {"--yes"}} {
		spam := s.flood(2)
		args := append([]string{"redact", s.spammer.ID.String(), s.room.String(), "--url", lossy.URL}, flags...)
		result := s.typed(s.moderator, 0, "y\n", args...)
		require.Contains(t, result.err, "Asking again: ")
		require.Contains(t, result.out, "Redacted 2 of 2 events.")
		require.Len(t, s.listedSweeps(s.moderator, ""), i+1)
		s.requireRedactedOnce(spam...)
	}
}

func TestRedactCommandPrintsACommandThatTakesUncertainEvents(t *testing.T) {
	s := newFederatedScene(t)
	s.Settle()
	since := time.UnixMilli(instant()).Format(time.RFC3339Nano)
	s.Remote().Await(t, s.moderator.Send(s.room, "here they come"))
	undated := s.landed(s.spammer.SendAt(s.room, time.Now().Add(-time.Hour)))
	s.Settle()

	preview := s.typed(s.moderator, 1, "", "redact", s.room.String(), "--since", since).out
	require.Contains(t, preview, "1 event from "+s.spammer.ID.String())
	require.Contains(t, preview, "1 from moderators")
	report := s.typed(s.moderator, 1, "", "redact", s.room.String(), "--since", since, "--everyone", "--yes").out
	suggested := regexp.MustCompile(`(?m)^ +redactd redact '(.*)' '(.*)'$`).FindStringSubmatch(report)
	require.NotNil(t, suggested, report)
	require.Contains(t, preview, suggested[0])
	s.requireUntouched(undated...)

	s.typed(s.moderator, 0, "y\n", "redact", suggested[1], suggested[2])
	s.requireRedactedOnce(undated...)
}

func TestRedactCommandNamesARoomWhereTheRequesterHasNoPower(t *testing.T) {
	s := newScene(t)
	powerless := s.elsewhere(s.User("owner").CreateRoom(s.spammer, s.moderator))
	s.flood(1)
	powerless.flood(1)
	s.Settle()

	report := s.typed(s.moderator, 1, "", "redact", s.spammer.ID.String(), "--everywhere", "--yes").out
	require.Contains(t, report, "Left in "+powerless.room.String()+": ")
	require.Contains(t, report, "in "+s.room.String()+": 1 of a kind that is never swept")
}

func TestSweepsCommandSaysWhyASweepIsRetrying(t *testing.T) {
	s := newScene(t)
	spam := s.flood(5)
	outage := s.Proxy.Inject(testserver.Redactions, testserver.Respond(http.StatusInternalServerError, `{"errcode":"M_UNKNOWN"}`))
	sweepID := s.beginSweep(s.moderator, s.spammerHere()).ID

	said, wait := launchAndAwait(t, s.command(s.moderator, "sweeps", "follow", sweepID), "HTTP 500")
	require.Contains(t, said, "Still trying: ")
	require.Regexp(t, "running .*HTTP 500", s.typed(s.moderator, 0, "", "sweeps").out)

	outage.Remove()
	result := wait()
	require.Zero(t, result.code)
	require.NotContains(t, result.out, "HTTP 500")
	s.requireRedactedOnce(spam...)
}

func TestSweepsCommandShowsThatASweepLooksAgainAndStopsThat(t *testing.T) {
	s := newFederatedScene(t)
	s.Remote().SilenceHistory(t, s.room)
	s.raidInAGap(20)
	s.moderator.BanWithFlag(s.room, s.spammer.ID)
	sweepID := s.onlySweep()

	report := s.typed(s.moderator, 0, "", "sweeps", "follow", sweepID).out
	require.Contains(t, report, "(done, looking again)")
	require.Contains(t, report, "Not seen in "+s.room.String())
	require.Contains(t, s.typed(s.moderator, 0, "", "sweeps").out, "done, looking again")

	stopped := s.typed(s.moderator, 0, "", "sweeps", "cancel", sweepID).out
	require.Contains(t, stopped, "(done)")
	require.NotRegexp(t, "(?i)looking again|cancelled", stopped)
	s.typed(s.moderator, 0, "", "sweeps", "follow", sweepID)
}
