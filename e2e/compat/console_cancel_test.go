//go:build compat

package compat

import (
	"fmt"
	"net/http"
	"slices"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testserver"
)

// sweepStates lists the moderator's sweeps, oldest first, as "entry state".
func (s *scene) sweepStates(r *testserver.Redactd) (states []string) {
	for _, sweep := range s.moderator.Via(r).Must(http.MethodGet, "/_redactd/v1/sweeps", nil).Get("sweeps").Array() {
		states = append(states, sweep.Get("entry").Str+" "+sweep.Get("state").Str)
	}
	slices.Reverse(states)
	return states
}

// loseRedactions keeps every redaction from the homeserver, even one that is in flight when the rule is removed.
func (s *scene) loseRedactions() *testserver.Rule {
	return s.Proxy.Inject(testserver.Redactions, func(c *testserver.Call) testserver.Reply {
		c.Wait()
		return testserver.Cut(c)
	})
}

func TestConsoleCancelStopsAllOfABanAndCleanUpBeforeTheBanIsPushed(t *testing.T) {
	// A new browser knows nothing that the first one kept.
	fromTheList := func(row string) func(*browser, *scene, string) *browser {
		return func(first *browser, s *scene, address string) *browser {
			b := openConsole(first.t, address, s.moderator)
			b.click("Sweeps")
			b.click(row)
			return b
		}
	}
	for name, find := range map[string]func(*browser, *scene, string) *browser{
		"after a reload": func(b *browser, _ *scene, _ string) *browser {
			b.do(chromedp.Reload())
			return b
		},
		"from a ban's sweep":   fromTheList("The latest stay of"),
		"from the other sweep": fromTheList("Events from"),
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t)
			r := s.StartRedactd()
			annex := s.moderator.CreateRoom(s.spammer)
			spam := map[id.RoomID][]id.EventID{s.room: s.spammer.Flood(s.room, 3), annex: s.spammer.Flood(annex, 2)}
			s.Settle()
			s.Gate.Stall()
			lost := s.loseRedactions()
			b := openConsole(t, consoleURL(r), s.moderator)

			b.preview(s.spammer.ID.String())
			b.click("Ban and clean up")
			b.click("Ban and redact")
			b.see("Running")
			b = find(b, s, consoleURL(r))
			b.see("together with the sweeps of 2 bans")
			b.click("Cancel the sweep")
			b.see("Cancelled")

			lost.Remove()
			s.Gate.Open()
			s.Settle()
			r.Restart()
			assert.Equal(t, []string{"msc4293 cancelled", "msc4293 cancelled", "api cancelled"}, s.sweepStates(r))
			for room, events := range spam {
				assert.Equal(t, events, s.moderator.Timeline(room).Readable(events...))
			}
		})
	}
}

func TestConsoleCancelStopsTheSweepThatABansReasonStarted(t *testing.T) {
	s := newScene(t)
	r := s.StartRedactd(testserver.Settings{"bans.reasons": "spam*"})
	spam := s.spammer.Flood(s.room, 3)
	s.Settle()
	s.Gate.Stall()
	lost := s.loseRedactions()
	b := openConsole(t, consoleURL(r), s.moderator)

	b.preview(messageLink(s.room, spam[0]))
	b.click("Last hour")
	b.fill("Reason", "Spamming")
	b.click("Ban and clean up")
	b.click("Ban and redact")
	b.click("Cancel the sweep")
	b.see("Cancelled")

	lost.Remove()
	s.Gate.Open()
	s.Settle()
	assert.Equal(t, []string{"msc4293 cancelled", "api cancelled"}, s.sweepStates(r))
	assert.Equal(t, spam, s.moderator.Timeline(s.room).Readable(spam...))
}

func TestConsoleCancelLeavesOtherCleanUpsAloneAndFinishesOneThatWasHalfCancelled(t *testing.T) {
	s := newScene(t)
	r := s.StartRedactd()
	annex := s.moderator.CreateRoom(s.spammer)
	s.spammer.Flood(s.room, 2)
	s.spammer.Flood(annex, 2)
	s.bystander.Flood(s.room, 2)
	defer s.loseRedactions().Remove()
	moderator := s.moderator.Via(r)
	ban := func(room id.RoomID, user *testserver.User) {
		moderator.Must(http.MethodPost, testserver.Path("/_matrix/client/v3/rooms/%s/ban", room), testserver.Object{"user_id": user.ID, "redact_events": true})
		s.Settle()
	}
	sweep := func() string {
		return moderator.Must(http.MethodPost, "/_redactd/v1/sweeps", testserver.Object{"by": "sender", "room_id": s.room, "user_id": s.spammer.ID}).Get("id").Str
	}
	ban(s.room, s.spammer)
	ban(annex, s.spammer)
	ban(s.room, s.bystander)
	cleanUp, later := sweep(), sweep()
	b := openConsole(t, consoleURL(r), s.moderator)
	cancel := func(sweepID string) {
		b.open(fmt.Sprintf("%s#/sweep?id=%s", consoleURL(r), sweepID))
		b.click("Cancel the sweep")
		b.see("Cancelled")
	}

	cancel(later)
	require.Equal(t, []string{"msc4293 running", "msc4293 running", "msc4293 running", "api running", "api cancelled"}, s.sweepStates(r))
	moderator.Must(http.MethodDelete, "/_redactd/v1/sweeps/"+cleanUp, nil)
	cancel(cleanUp)
	assert.Equal(t, []string{"msc4293 cancelled", "msc4293 running", "msc4293 running", "api cancelled", "api cancelled"}, s.sweepStates(r))
}

func TestConsoleCancelSaysSoWhenItCouldNotLookForTheBansSweep(t *testing.T) {
	s := newScene(t)
	r := s.StartRedactd()
	spam := s.spammer.Flood(s.room, 2)
	defer s.loseRedactions().Remove()
	routes := http.NewServeMux()
	routes.HandleFunc("GET /_redactd/v1/sweeps", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) })
	b := openConsole(t, consoleBehind(t, r, routes), s.moderator)

	b.preview(messageLink(s.room, spam[0]))
	b.click("Ban and clean up")
	b.click("Ban and redact")
	s.Settle()
	b.click("Cancel the sweep")
	b.see("Part of this clean-up may still be running", "status 502")
	assert.Equal(t, []string{"msc4293 running", "api cancelled"}, s.sweepStates(r))
}
