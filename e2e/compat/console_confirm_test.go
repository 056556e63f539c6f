//go:build compat

package compat

import (
	"encoding/json"
	"maps"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"redactd/internal/testing/testserver"
)

// lossyConsole stands between the browser and redactd, and loses the reply to the first request that starts a sweep.
type lossyConsole struct {
	*sweepLog

	mu      sync.Mutex
	confirm testserver.Object
	lost    bool
}

func openLossyConsole(t *testing.T, s *scene, r *testserver.Redactd) (*browser, *lossyConsole) {
	t.Helper()
	c, redactd, routes := &lossyConsole{}, proxyTo(t, r), http.NewServeMux()
	c.sweepLog = logSweeps(t, routes, http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		reply := httptest.NewRecorder()
		redactd.ServeHTTP(reply, request)
		if c.loses(reply) {
			w.WriteHeader(http.StatusGatewayTimeout)
			return
		}
		maps.Copy(w.Header(), reply.Header())
		w.WriteHeader(reply.Code)
		_, _ = reply.Body.WriteTo(w)
	}))
	return openConsole(t, consoleBehind(t, r, routes), s.moderator), c
}

func (c *lossyConsole) loses(reply *httptest.ResponseRecorder) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	var preview struct{ Confirm testserver.Object }
	// The raid view also previews by time, for its list and its chart.
	if json.Unmarshal(reply.Body.Bytes(), &preview) == nil && preview.Confirm["by"] == "sender" {
		c.confirm = preview.Confirm
	}
	if reply.Code != http.StatusAccepted || c.lost {
		return false
	}
	c.lost = true
	return true
}

// lastConfirm returns the confirm of the latest dry run by sender.
func (c *lossyConsole) lastConfirm() testserver.Object {
	c.mu.Lock()
	defer c.mu.Unlock()
	return maps.Clone(c.confirm)
}

// confirmations are the ways to the last question.
var confirmations = map[string]struct {
	raid         bool
	open, button string
}{
	"the preview's own": {open: "Redact 2 events", button: "Redact now"},
	"a ban":             {open: "Ban and clean up", button: "Ban and redact"},
	"a raid":            {open: "Ban and clean up", button: "Ban and redact", raid: true},
}

func TestConsoleSendsTheShownConfirmSoPressingAgainAfterALostReplyGivesTheSameSweep(t *testing.T) {
	for name, way := range confirmations {
		t.Run(name, func(t *testing.T) {
			s := newScene(t)
			r := s.StartRedactd()
			b, sent := openLossyConsole(t, s, r)
			spam := s.spammer.Flood(s.room, 2)
			if way.raid {
				b.preview(s.room.String())
				b.click(way.open)
				b.fill("Reason", "spam")
			} else {
				b.preview(messageLink(s.room, spam[0]))
				b.fill("Reason", "spam")
				b.click(way.open)
			}

			b.click(way.button)
			b.see("status 504")
			s.moderator.AwaitRedacted(s.room, spam...)
			r.Restart()
			b.click(way.button)
			b.see("Finished", "Redacted 2", "Reason: spam")

			want := sent.lastConfirm()
			require.NotEmpty(t, want["idempotency_key"])
			want["reason"] = "spam"
			assert.Equal(t, []testserver.Object{want, want}, sent.all())
			assert.Equal(t, []string{"api done"}, s.sweepStates(r))
		})
	}
}

func TestConsoleSaysThatASweepHasStartedIfItsReasonChangesAfterALostReply(t *testing.T) {
	s := newScene(t)
	r := s.StartRedactd()
	b, _ := openLossyConsole(t, s, r)
	spam := s.spammer.Flood(s.room, 2)

	b.preview(messageLink(s.room, spam[0]))
	b.fill("Reason", "first thought")
	b.click("Redact 2 events")
	b.click("Redact now")
	b.see("status 504")
	b.click("Go back")
	b.fill("Reason", "second thought")
	b.click("Redact 2 events")
	b.click("Redact now")
	b.see("This sweep has already started")
	assert.NotContains(t, b.text(), "Redact now")
	assert.Equal(t, "See the sweeps", b.focused())
	b.inspect("already-started")
	b.click("See the sweeps")
	b.see("Reason: first thought")
	assert.NotContains(t, b.text(), "already started")
	assert.Len(t, s.sweepStates(r), 1)
}

// openAnswering signs in to a console whose dry runs and sweeps are all the given one.
func openAnswering(t *testing.T, s *scene, sweep testserver.Object) *browser {
	t.Helper()
	reply := testserver.Object{
		"id": "1", "state": "done", "entry": "api", "by": "sender", "scope": "room", "room_id": s.room, "user_id": s.spammer.ID,
		"requester": s.moderator.ID, "created_at": 1, "matched": 3, "redacted": 3, "failed": 0, "rooms": []any{},
	}
	maps.Copy(reply, sweep)
	answer := func(w http.ResponseWriter, _ *http.Request) { _ = json.NewEncoder(w).Encode(reply) }
	routes := http.NewServeMux()
	routes.HandleFunc("POST /_redactd/v1/sweeps", answer)
	routes.HandleFunc("GET /_redactd/v1/sweeps/1", answer)
	return openConsole(t, consoleBehind(t, s.StartRedactd(), routes), s.moderator)
}

func TestConsoleOffersNoButtonForADryRunWithoutConfirmAndSaysWhy(t *testing.T) {
	s := newScene(t)
	const why = "There are <u>too many to list."
	b := openAnswering(t, s, testserver.Object{
		"complete": true, "notes": []testserver.Object{{"kind": "preview", "code": "too_many_to_confirm", "text": why}},
	})

	b.preview(s.spammer.ID.String())
	b.see("3 events to redact", why)
	assert.NotContains(t, b.text(), "Redact 3 events")
	b.click("Ban and clean up")
	b.see("There is nothing to confirm " + why)
	assert.Equal(t, []string{"Go back"},
		mustCall[[]string](b, `() => [...document.querySelectorAll("dialog button")].map((button) => button.innerText)`))
	b.inspect("no-confirm")
}

func TestConsoleShowsNotesOfUnknownCodesByTheirText(t *testing.T) {
	s := newScene(t)
	var notes []testserver.Object
	var texts []string
	for _, kind := range []string{"left", "waiting", "unseen", "kept", "unmatched"} {
		for place, room := range map[string]any{"a room": s.room, "no room": nil} {
			text := "A <u>" + kind + " note about " + place + "."
			notes = append(notes, testserver.Object{"kind": kind, "code": "from_a_later_release", "text": text, "room_id": room})
			texts = append(texts, text)
		}
	}
	b := openAnswering(t, s, testserver.Object{"complete": false, "notes": notes})

	mustCall[chromedp.Void](b, `() => { location.hash = "#/sweep?id=1"; }`)
	b.see(append(texts, "Finished, but some events are left")...)
	assert.Zero(t, mustCall[int](b, `() => document.querySelectorAll("u").length`))
	b.inspect("unknown-notes")
}

func TestConsoleCallsASweepDoneOnlyIfItIsComplete(t *testing.T) {
	for headline, complete := range map[string]bool{"Finished. Done": true, "Finished, but something may be left. Incomplete": false} {
		t.Run(headline, func(t *testing.T) {
			s := newScene(t)
			b := openAnswering(t, s, testserver.Object{
				"complete": complete, "notes": []testserver.Object{{"kind": "unseen", "code": "some_limit", "text": "Not all was seen."}},
			})
			mustCall[chromedp.Void](b, `() => { location.hash = "#/sweep?id=1"; }`)
			b.see(headline, "Not all was seen.")
		})
	}
}

func TestConsoleWarnsBeforeBanningAnIDThatMatchesNoOne(t *testing.T) {
	s := newScene(t)
	b := openConsole(t, consoleURL(s.StartRedactd()), s.moderator)
	typo := "@nobody:" + s.Home.Name

	mustCall[chromedp.Void](b, `(room, user) => { location.hash = "#/clean?" + new URLSearchParams({ room, user }); }`, s.room, typo)
	b.see(typo + " matches no one in this room")
	b.inspect("unmatched")
	b.click("Ban and clean up")
	b.see("would be banned all the same", "Ban and redact")
	b.inspect("unmatched-confirm")
}
