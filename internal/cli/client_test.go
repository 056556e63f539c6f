package cli

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// These tests script the faults and timings that a real redactd does not produce on demand.

type step func(w http.ResponseWriter, r *http.Request)

func answer(status int, body string) step {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

func hangUp(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }

// scripted returns a client whose server answers with each step in turn, and with the last from then on.
func scripted(t *testing.T, steps ...step) *Client {
	t.Helper()
	return scriptedBeside(t, answer(http.StatusNotFound, `{"errcode":"M_NOT_FOUND"}`), steps...)
}

// scriptedBeside is scripted with a homeserver that answers everything under /_matrix.
func scriptedBeside(t *testing.T, homeserver step, steps ...step) *Client {
	t.Helper()
	var next atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.URL.Path, "/_matrix/") {
			homeserver(w, r)
			return
		}
		steps[min(int(next.Add(1)), len(steps))-1](w, r)
	}))
	t.Cleanup(server.Close)
	t.Setenv("REDACTD_TOKEN", "secret")
	client, err := NewClient(" "+server.URL+"/ ", "")
	require.NoError(t, err)
	client.poll = time.Millisecond
	return client
}

func screen(input string) (Terminal, *strings.Builder) {
	var out strings.Builder
	return Terminal{In: strings.NewReader(input), Out: &out, Err: &out}, &out
}

func sweepJSON(state string, redacted int) string {
	return fmt.Sprintf(`{"id":"7","state":%q,"by":"event","matched":4,"redacted":%d,"notes":[]}`, state, redacted)
}

func TestTheTokenFileWinsAndIsTrimmed(t *testing.T) {
	t.Setenv("REDACTD_TOKEN", "from-environment")
	file := filepath.Join(t.TempDir(), "token")
	require.NoError(t, os.WriteFile(file, []byte("\ufefffrom-file\r\n"), 0o600))
	token, err := readToken(file)
	require.NoError(t, err)
	require.Equal(t, "from-file", token)

	for content, want := range map[string]string{"\n": "is empty", "Bearer secret": "one word", "\xff\xfes\x00": "one word"} {
		require.NoError(t, os.WriteFile(file, []byte(content), 0o600))
		_, err = readToken(file)
		require.ErrorContains(t, err, want)
		require.NotContains(t, err.Error(), "secret")
	}
}

func TestAWrongAddressIsExplained(t *testing.T) {
	redirect := func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, "/moved", http.StatusFound) }
	for want, reply := range map[string]step{
		"does not lead to redactd": answer(http.StatusNotFound, `{"errcode":"M_UNRECOGNIZED"}`),
		"is redactd running":       answer(http.StatusBadGateway, "<html>"),
		"is not redactd's":         answer(http.StatusOK, "{}"),
		"redirects to /moved":      redirect,
	} {
		terminal, _ := screen("")
		require.ErrorContains(t, scripted(t, reply).CancelSweep(t.Context(), terminal, "7"), want)
	}
	_, err := NewClient("localhost:29330", "")
	require.ErrorContains(t, err, "--url")
}

func TestFollowingOutlastsARestartAndDrawsABar(t *testing.T) {
	client := scripted(t, answer(200, sweepJSON("running", 1)), hangUp, hangUp, answer(502, ""), answer(200, sweepJSON("done", 4)))
	terminal, out := screen("")
	terminal.Width = 40
	require.NoError(t, client.FollowSweep(t.Context(), terminal, "7"))
	require.Contains(t, out.String(), "\r[######------------------] 1/4")
	require.Contains(t, out.String(), "Redacted 4 of 4 events.")
}

func TestFollowingGivesUpOnAServerThatStaysDown(t *testing.T) {
	client := scripted(t, answer(200, sweepJSON("running", 1)), answer(502, ""))
	client.patience = 0
	terminal, out := screen("")
	require.ErrorContains(t, client.FollowSweep(t.Context(), terminal, "7"), "HTTP 502")
	require.Empty(t, out.String(), "there is no bar without a screen")
}

func TestAnInterruptWhileTheSweepStartsStillCancelsIt(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	client := scripted(t, func(w http.ResponseWriter, r *http.Request) {
		interrupt()
		answer(202, sweepJSON("running", 0))(w, r)
	}, func(w http.ResponseWriter, r *http.Request) {
		assert.Equal(t, "DELETE /_redactd/v1/sweeps/7", r.Method+" "+r.URL.Path)
		answer(200, sweepJSON("cancelled", 1))(w, r)
	})
	terminal, out := screen("")
	require.ErrorContains(t, client.Redact(ctx, terminal, RedactOptions{Targets: []string{message}, Yes: true}), "cancelled")
	require.Contains(t, out.String(), "Redacted 1 of 4 events.")
}

func TestAnEmptyPreviewThatDidNotSeeEverythingStillAsks(t *testing.T) {
	preview := `{"state":"done","confirm":{"by":"sender"},"notes":[` + unreadHistory + `]}`
	client := scripted(t, answer(200, preview), answer(202, sweepJSON("done", 4)))
	terminal, out := screen("y\n")
	require.NoError(t, client.Redact(t.Context(), terminal, RedactOptions{Targets: []string{message}}))
	require.Contains(t, out.String(), "not everything was seen")
	require.Contains(t, out.String(), "Redacted 4 of 4 events.")
}

func TestNoTextFromTheServerControlsTheTerminal(t *testing.T) {
	text, err := json.Marshal(hostile)
	require.NoError(t, err)
	fill := strings.NewReplacer("X", string(text)).Replace
	one := fill(`{"id":X,"state":"failed","by":X,"requester":X,"room_id":X,"reason":X,"error":X,"matched":1,
		"skipped":1,"rooms":[{"room_id":X,"skipped_because":{X:1},"uncertain":1},{"room_id":X}],"senders":[{"user_id":X}],
		"confirm":{"by":X},"notes":[{"kind":X,"code":X,"text":X,"room_id":X,"user_id":X},{"kind":"unmatched","text":X},
		{"kind":"left","code":"uncertain","text":X,"room_id":X,"user_id":X,"count":1},{"kind":"left","text":X},
		{"kind":"left","code":"spared_everywhere","text":X,"room_id":X},{"kind":"waiting","text":X}]}`)
	entry := fill(`{"id":X,"requester":"@a:b","actor":X,"room_id":X,"event_id":X,"sender":X,"reason":X,"outcome":X,"code":X,"detail":X}`)
	ctx, targets := t.Context(), []string{message}
	for _, asJSON := range []bool{false, true} {
		terminal, out := screen("y\n")
		terminal.JSON = asJSON
		require.NoError(t, scripted(t, answer(200, `{"sweeps":[`+one+`]}`)).ListSweeps(ctx, terminal, SweepsOptions{}))
		require.NoError(t, scripted(t, answer(200, `{"entries":[`+entry+`]}`)).Audit(ctx, terminal, AuditOptions{}))
		for _, reply := range []step{answer(200, one), answer(500, fill(`{"errcode":X,"error":X}`)), answer(403, fill(`{"errcode":X,"error":X}`))} {
			err := scripted(t, reply).Redact(ctx, terminal, RedactOptions{Targets: targets})
			require.Error(t, err)
			requireHarmless(t, err.Error())
		}
		requireHarmless(t, out.String())
	}
}

func TestFollowingTheAuditLogPrintsLateEntriesAndNoneTwice(t *testing.T) {
	page := func(next string, ids ...int) step {
		var entries []string
		for _, id := range ids {
			entries = append(entries, fmt.Sprintf(`{"id":"%d","at":%d}`, id, 100_000+id))
		}
		return answer(200, fmt.Sprintf(`{"entries":[%s],"next":%q}`, strings.Join(entries, ","), next))
	}
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	client := scripted(t, page("", 3, 2, 1), page("more", 6, 5), page("", 3, 2, 1), page("", 6, 5, 4, 3, 2, 1),
		func(_ http.ResponseWriter, r *http.Request) {
			interrupt()
			<-r.Context().Done() // An empty reply could otherwise arrive first.
		})
	terminal, out := screen("")
	terminal.JSON = true
	require.NoError(t, client.Audit(ctx, terminal, AuditOptions{Follow: true, Limit: 2}))

	var printed []string
	for line := range strings.Lines(out.String()) {
		var entry auditEntry
		require.NoError(t, json.Unmarshal([]byte(line), &entry))
		printed = append(printed, entry.ID)
	}
	require.Equal(t, []string{"2", "3", "5", "6", "4"}, printed)
}
