package cli

import (
	"context"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
)

const (
	spammer = "@spammer:example.org"
	lobby   = "!lobby:example.org"
	message = "https://matrix.to/#/" + lobby + "/$spam"
)

func TestArgumentsChooseTheSelector(t *testing.T) {
	for name, tc := range map[string]struct {
		options RedactOptions
		want    selector
	}{
		"a message": {
			RedactOptions{Targets: []string{message}},
			selector{By: "event", RoomID: lobby, EventID: "$spam", WithEdits: true},
		},
		"a message's sender and address": {
			RedactOptions{Targets: []string{message}, By: "sender-or-address"},
			selector{By: "sender_or_address", RoomID: lobby, EventID: "$spam"},
		},
		"a message's sender everywhere": {
			RedactOptions{Targets: []string{message}, Everywhere: true},
			selector{By: "sender", Scope: "global", RoomID: lobby, EventID: "$spam"},
		},
		"a user in a room": {
			RedactOptions{Targets: []string{lobby, spammer}, Until: "1h"},
			selector{By: "sender", RoomID: lobby, UserID: spammer, Until: noon.Add(-time.Hour).UnixMilli()},
		},
		"a user alone, with a preview to come": {
			RedactOptions{Targets: []string{spammer}},
			selector{By: "sender", Scope: "global", UserID: spammer},
		},
		"a raid": {
			RedactOptions{Targets: []string{"#lobby:example.org"}, Since: "2h"},
			selector{By: "time", RoomID: "#lobby:example.org", Since: noon.Add(-2 * time.Hour).UnixMilli()},
		},
	} {
		got, err := tc.options.selector(noon)
		require.NoError(t, err, name)
		require.Equal(t, tc.want, got, name)
	}
}

func TestArgumentsThatCouldTakeTooMuchAreRefused(t *testing.T) {
	for want, options := range map[string]RedactOptions{
		"needs --since":                {Targets: []string{lobby}},
		"need a user or a message":     {Targets: []string{lobby}, Since: "1h", Everywhere: true},
		"no user or message was named": {Targets: []string{"!lobby:example.org"}, Since: "10m", Yes: true},
		"no room was named":            {Targets: []string{spammer}, Yes: true},
		"needs its room":               {Targets: []string{"$spam"}},
		"a user or a message, not":     {Targets: []string{spammer, message}},
		"a room or pass":               {Targets: []string{spammer, lobby}, Everywhere: true},
		"--by is sender":               {Targets: []string{message}, By: "ip"},
	} {
		_, err := options.selector(noon)
		require.ErrorContains(t, err, want)
	}
}

func TestAnythingLeftIsAnError(t *testing.T) {
	lenient := notes{{Kind: kindUnseen, RoomID: lobby}, {Kind: kindKept, RoomID: lobby}, {Kind: kindUnmatched}, {Kind: "newer"}}
	require.NoError(t, sweep{State: "done", counts: counts{Skipped: 3}, Notes: lenient}.leftover())
	done := func(n ...note) sweep { return sweep{State: "done", Notes: append(n, lenient...)} }
	for want, s := range map[string]sweep{
		"cancelled":               {State: "cancelled"},
		"did not finish: no room": {State: "failed", Error: "no room"},
		"2 events could not":      done(note{Kind: kindLeft, Code: codeRefused, RoomID: lobby, Count: 2}),
		"left in 1 room":          done(note{Kind: kindLeft, Code: "no_one_can_act", RoomID: lobby}, note{Kind: kindLeft, RoomID: lobby}),
		`Newer\u001b`:             done(note{Kind: kindLeft, Code: "newer", Text: "Newer\x1b"}),
		"not every room":          done(note{Kind: kindUnseen}),
		"older than this command": {State: "done", counts: counts{Failed: 2}},
	} {
		require.ErrorContains(t, s.leftover(), want)
	}
}

// recorded keeps the body of each request that the steps answer.
func recorded(steps ...step) (recording []step, bodies func() []string) {
	var mu sync.Mutex
	var seen []string
	for _, reply := range steps {
		recording = append(recording, func(w http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body)
			mu.Lock()
			seen = append(seen, string(body))
			mu.Unlock()
			reply(w, r)
		})
	}
	return recording, func() []string {
		mu.Lock()
		defer mu.Unlock()
		return slices.Clone(seen)
	}
}

var atOnce = RedactOptions{Targets: []string{message}, Yes: true}

func TestALostReplyToTheStartIsAskedForAgainWithTheSameRequest(t *testing.T) {
	breakOff := func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Length", "100")
		answer(202, `{"id":`)(w, r)
	}
	keys := map[string]bool{}
	for _, yes := range []bool{true, true, false} {
		steps, bodies := recorded(hangUp, answer(504, ""), answer(429, `{"errcode":"M_LIMIT_EXCEEDED"}`), breakOff, answer(202, sweepJSON("done", 4)))
		if !yes {
			steps = slices.Insert(steps, 0, answer(200, raidPreview))
		}
		terminal, out := screen("y\n")
		require.NoError(t, scripted(t, steps...).Redact(t.Context(), terminal, RedactOptions{Targets: []string{message}, Yes: yes}))
		require.Contains(t, out.String(), "Redacted 4 of 4 events.")
		require.Equal(t, slices.Repeat(bodies()[:1], 5), bodies())
		key := gjson.Get(bodies()[0], "idempotency_key").Str
		require.NotEmpty(t, key)
		keys[key] = true
	}
	require.Len(t, keys, 3, "each command has a key of its own")
}

func TestAStartThatIsNeverAnsweredSaysWhereToLook(t *testing.T) {
	steps, bodies := recorded(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	client := scripted(t, steps...)
	client.patience = 20 * time.Millisecond
	terminal, out := screen("")
	require.ErrorContains(t, client.Redact(t.Context(), terminal, atOnce), "shows whether the sweep started")
	require.Equal(t, maxResends, strings.Count(out.String(), "Asking again: no answer"), out)
	require.LessOrEqual(t, len(bodies()), 1+maxResends)
}

func TestARefusedStartIsNotSentAgain(t *testing.T) {
	for _, status := range []int{400, 403, 409, 429} {
		steps, bodies := recorded(answer(status, `{"errcode":"M_UNKNOWN","error":"No"}`))
		terminal, _ := screen("")
		require.EqualError(t, scripted(t, steps...).Redact(t.Context(), terminal, atOnce), "No (M_UNKNOWN)")
		require.Len(t, bodies(), 1)

		steps, bodies = recorded(hangUp, answer(status, `{"errcode":"M_UNKNOWN","error":"No"}`))
		require.ErrorContains(t, scripted(t, steps...).Redact(t.Context(), terminal, atOnce), "whether the sweep started", bodies())
	}
}

func TestAStartIsNotSentAgainAfterAnInterrupt(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	steps, bodies := recorded(func(w http.ResponseWriter, r *http.Request) {
		interrupt()
		answer(502, "")(w, r)
	})
	client := scripted(t, steps...)
	client.poll = time.Minute
	terminal, _ := screen("")
	require.ErrorContains(t, client.Redact(ctx, terminal, atOnce), "interrupted; `redactd sweeps` shows whether")
	require.Len(t, bodies(), 1)
}
