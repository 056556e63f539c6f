//go:build compat

package compat

import (
	"fmt"
	"net/http"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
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
	for name, find := range map[string]func(*browser, *scene, string) *browser{
		"after a reload": func(b *browser, _ *scene, _ string) *browser {
			b.do(chromedp.Reload())
			return b
		},
		"at once": func(b *browser, _ *scene, _ string) *browser { return b },
		// A new browser knows nothing that the first one kept.
		"on another device": func(first *browser, s *scene, address string) *browser {
			b := openConsole(first.t, address, s.moderator)
			b.click("Sweeps")
			b.click("with a ban")
			return b
		},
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
			b.see("Running", "Banned 2")
			b = find(b, s, consoleURL(r))
			b.see("To go 5")
			b.click("Cancel the sweep")
			b.see("Cancelled", "its bans stand", "some readers may hide it", "Not reached 5")

			lost.Remove()
			s.Gate.Open()
			s.Settle()
			r.Restart()
			assert.Equal(t, []string{"api cancelled"}, s.sweepStates(r))
			for room, events := range spam {
				assert.Equal(t, events, s.moderator.Timeline(room).Readable(events...))
			}
		})
	}
}

func TestConsoleCancelLeavesNoSweepThatABansReasonStarted(t *testing.T) {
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
	b.see("Banned 1")
	b.click("Cancel the sweep")
	b.see("Cancelled")

	lost.Remove()
	s.Gate.Open()
	s.Settle()
	assert.Equal(t, []string{"api cancelled"}, s.sweepStates(r))
	assert.Equal(t, spam, s.moderator.Timeline(s.room).Readable(spam...))
}

func TestConsoleCancelLeavesOtherSweepsOfTheSameSenderAlone(t *testing.T) {
	s := newScene(t)
	r := s.StartRedactd()
	annex := s.moderator.CreateRoom(s.spammer)
	s.spammer.Flood(s.room, 2)
	s.spammer.Flood(annex, 2)
	defer s.loseRedactions().Remove()
	moderator := s.moderator.Via(r)
	moderator.Must(http.MethodPost, testserver.Path("/_matrix/client/v3/rooms/%s/ban", annex), testserver.Object{"user_id": s.spammer.ID, "redact_events": true})
	s.Settle()
	sweep := func(ban bool) string {
		return moderator.Must(http.MethodPost, "/_redactd/v1/sweeps", testserver.Object{"by": "sender", "room_id": s.room, "user_id": s.spammer.ID, "ban": ban}).Get("id").Str
	}
	cleanUp := sweep(true)
	sweep(false)

	b := openConsole(t, consoleURL(r), s.moderator)
	b.open(fmt.Sprintf("%s#/sweep?id=%s", consoleURL(r), cleanUp))
	b.see("Banned 1")
	b.click("Cancel the sweep")
	b.see("Cancelled")
	assert.Equal(t, []string{"msc4293 running", "api cancelled", "api running"}, s.sweepStates(r))
}

func TestConsoleCancelThatFailsSaysSoAndCanBeTriedAgain(t *testing.T) {
	s := newScene(t)
	r := s.StartRedactd()
	spam := s.spammer.Flood(s.room, 2)
	defer s.loseRedactions().Remove()
	var mended atomic.Bool
	redactd := proxyTo(t, r)
	routes := http.NewServeMux()
	routes.HandleFunc("DELETE /_redactd/v1/sweeps/{id}", func(w http.ResponseWriter, request *http.Request) {
		if !mended.Load() {
			w.WriteHeader(http.StatusBadGateway)
			return
		}
		redactd.ServeHTTP(w, request)
	})
	b := openConsole(t, consoleBehind(t, r, routes), s.moderator)

	b.preview(messageLink(s.room, spam[0]))
	b.click("Ban and clean up")
	b.click("Ban and redact")
	b.see("Banned 1")
	b.click("Cancel the sweep")
	b.see("status 502", "Running")
	assert.Equal(t, []string{"api running"}, s.sweepStates(r))

	mended.Store(true)
	b.click("Cancel the sweep")
	b.see("Cancelled")
	assert.Equal(t, []string{"api cancelled"}, s.sweepStates(r))
}

func TestConsoleStopWatchingAfterABanKeepsLateArrivals(t *testing.T) {
	s := newScene(t)
	r := s.StartRedactd()
	b := openConsole(t, consoleURL(r), s.moderator)
	remote := s.RemoteUser("spammer")
	remote.Join(s.room)
	spam := remote.Flood(s.room, 1)
	s.Home.Await(t, spam...)

	b.preview(messageLink(s.room, spam[0]))
	b.click("Ban and clean up")
	late := s.SoftFail(s.room, func() {
		b.click("Ban and redact")
		b.see("Finished, and watching for late arrivals")
		b.click("Stop watching")
		b.seeNo("watching")
		b.see("Finished. Done")
	}, func() []id.EventID { return remote.Flood(s.room, 1) })
	s.Settle()
	assert.Equal(t, []string{"api done"}, s.sweepStates(r))
	assert.Empty(t, s.Proxy.Requests(testserver.RedactionsOf(late...)))
}

func TestConsoleShowsThatASweepLooksAgainAndStopsThat(t *testing.T) {
	s := newScene(t)
	r := s.StartRedactd()
	remote := s.RemoteUser("spammer")
	remote.Join(s.room)
	spam := remote.Send(s.room, "spam")
	s.Home.Await(t, spam)
	s.bystander.SendEvent(s.room, "m.room.message", testserver.Object{
		"msgtype": "m.text", "body": "> <" + remote.ID.String() + "> spam\n\nwhat?",
		"m.relates_to": testserver.Object{"m.in_reply_to": testserver.Object{"event_id": spam}},
	})
	s.Remote().SilenceHistory(t, s.room)
	s.Gap(s.room, func() []id.EventID { return remote.Flood(s.room, 20) })
	sweep := s.moderator.Via(r).Must(http.MethodPost, "/_redactd/v1/sweeps", testserver.Object{"by": "sender", "room_id": s.room, "user_id": remote.ID})

	b := openConsole(t, consoleURL(r), s.moderator)
	b.open(fmt.Sprintf("%s#/sweep?id=%s", consoleURL(r), sweep.Get("id").Str))
	b.see("Finished for now", "Looking again", "did not answer", "1 event: Other people's replies still quote")
	b.inspect("looking-again")
	b.click("Cancel the sweep")
	b.see("Finished, but something may be left")
	assert.NotRegexp(t, "Looking again|Cancel", b.text())
	assert.Equal(t, []string{"api done"}, s.sweepStates(r))
}
