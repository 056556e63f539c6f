//go:build compat

package compat

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

func proxyTo(t *testing.T, r *testserver.Redactd) http.Handler {
	t.Helper()
	target, err := url.Parse(r.URL)
	require.NoError(t, err)
	return httputil.NewSingleHostReverseProxy(target)
}

// consoleBehind serves the console through a proxy whose routes may answer in redactd's place.
func consoleBehind(t *testing.T, r *testserver.Redactd, routes *http.ServeMux) string {
	t.Helper()
	routes.Handle("/", proxyTo(t, r))
	server := httptest.NewServer(routes)
	t.Cleanup(server.Close)
	return server.URL + "/_redactd/"
}

// seeNo waits until the page no longer shows a phrase.
func (b *browser) seeNo(phrase string) {
	b.t.Helper()
	await[chromedp.Void](b, `(phrase) => { if ((`+pageText+`)().includes(phrase)) throw new Error("the page still says " + phrase); }`, phrase)
}

// returnToTab tells the page that its tab has been brought to the front.
func (b *browser) returnToTab() {
	b.t.Helper()
	mustCall[chromedp.Void](b, `() => void document.dispatchEvent(new Event("visibilitychange"))`)
}

func TestConsoleTimeSweepEndsAtItsPreviewWhateverTheBrowsersClockSays(t *testing.T) {
	s := newScene(t)
	b, sent := openLoggedConsole(t, s.StartRedactd(), s.moderator)
	// This is too little for the console to notice and correct.
	mustCall[chromedp.Void](b, `() => { const { now } = Date; Date.now = () => now() + 3500; }`)
	raid := s.spammer.Flood(s.room, 2)

	b.preview(s.room.String())
	b.click("Sweep everyone instead")
	b.see("2 events to redact", "Anything sent after")
	raid = append(raid, s.spammer.Send(s.room, "more"))
	b.click("Count again")
	b.see("3 events to redact")
	assert.Equal(t, "Preview", b.focused(), "the keyboard keeps its place")
	b.inspect("time-preview")
	later := s.bystander.Flood(s.room, 2)
	s.Home.RefuseRedaction(t, raid[0])
	confirmed := time.Now().UnixMilli()
	b.click("Redact 3 events")
	b.see("Redact 3 events?")
	assert.NotContains(t, b.text(), "includes any sent since the preview")
	b.click("Redact now")
	b.see("Finished", "Redacted 2")
	assert.Equal(t, later, s.moderator.AwaitRedacted(s.room, raid[1:]...).Readable(later...))
	request := sent.only(t)
	assert.GreaterOrEqual(t, request["previewed_at"], request["until"])
	assert.Less(t, request["previewed_at"], float64(confirmed))

	b.click("Review what is left")
	b.see("1 event to redact")
}

func TestConsoleShowsUncertainSendersAndOffersToSweepEach(t *testing.T) {
	s := newScene(t)
	b := openConsole(t, consoleURL(s.StartRedactd()), s.moderator)
	regular := s.RemoteUser("regular")
	regular.Join(s.room)
	s.Settle()
	since := time.Now().Add(time.Millisecond).UnixMilli()
	s.Remote().Await(t, s.moderator.Send(s.room, "here they come"))
	undated := []id.EventID{regular.SendAt(s.room, time.Now().Add(-time.Hour)), regular.SendAt(s.room, time.Now().Add(-time.Hour))}
	s.Home.Await(t, undated...)
	s.Settle()

	mustCall[chromedp.Void](b, `(room, since) => { location.hash = "#/clean?" + new URLSearchParams({ room, since }); }`, s.room, since)
	b.see("Nothing is certain to be in this range", "2 uncertain events left in Lobby", regular.ID.String()+" 2 events")
	assert.NotContains(t, b.text(), "It may be gone already")
	b.inspect("uncertain-preview")

	spam := s.spammer.Send(s.room, "spam")
	b.click("Count again")
	b.click("Redact 1 event")
	b.see("2 uncertain events will stay")
	b.click("Redact now")
	b.see("Finished, but some events are left", "Uncertain 2", regular.ID.String()+" 2 events")
	b.inspect("uncertain-report")
	assert.Equal(t, undated, s.moderator.AwaitRedacted(s.room, spam).Readable(undated...))

	b.click("Preview all their events")
	b.see("2 events to redact", "By sender "+regular.ID.String())
	assert.True(t, mustCall[bool](b, `() => document.querySelector("[name=range][value=all]").checked`))
	b.click("Redact 2 events")
	b.click("Redact now")
	s.moderator.AwaitRedacted(s.room, undated...)
}

func TestConsoleNamesEveryRoomWhereSomethingStaysWithItsCause(t *testing.T) {
	s := newScene(t)
	b := openConsole(t, consoleURL(s.StartRedactd()), s.moderator)
	powerless := s.bystander.CreateRoomWith(testserver.Object{"name": "Annex"}, s.moderator, s.spammer)
	shared := s.moderator.CreateRoomWith(testserver.Object{"name": "Staff"}, s.spammer)
	s.moderator.SetPower(shared, s.spammer.ID, 50)
	for _, room := range []id.RoomID{s.room, powerless, shared} {
		s.spammer.Flood(room, 2)
	}
	s.Settle()
	causes := []string{"Left in Annex", "Ask someone who may redact", "In Lobby: 1 of a kind that is never swept", "In Staff: 2 from moderators"}

	b.preview(s.spammer.ID.String())
	b.see(append(causes, "2 events to redact")...)
	b.click("Redact 2 events")
	b.click("Redact now")
	b.see(append(causes, "Finished, but some events are left")...)
	b.inspect("causes")
}

func TestConsoleSaysWhyASweepIsRetrying(t *testing.T) {
	s := newScene(t)
	b := openConsole(t, consoleURL(s.StartRedactd()), s.moderator)
	spam := s.spammer.Flood(s.room, 5)
	outage := s.Proxy.Inject(testserver.Redactions, testserver.Respond(http.StatusInternalServerError, `{"errcode":"M_UNKNOWN"}`))

	b.preview(messageLink(s.room, spam[0]))
	b.click("Redact 5 events")
	b.click("Redact now")
	b.see("Held up, and still trying", "Held up in Lobby", "HTTP 500")
	assert.Equal(t, 1, strings.Count(b.text(), "HTTP 500"))
	b.inspect("retrying")
	b.click("Sweeps")
	b.see("0 of 5 events redacted", "Retrying", "HTTP 500")
	b.click("0 of 5 events redacted")

	outage.Remove()
	b.see("Finished.", "Redacted 5")
	assert.NotContains(t, b.text(), "HTTP 500")
}

func TestConsoleShowsABannerWhilePushesAreHeldBack(t *testing.T) {
	s := newScene(t)
	b := openConsole(t, consoleURL(s.StartRedactd()), s.moderator)
	s.Settle()
	assert.NotContains(t, b.text(), "behind")

	s.Gate.Stall()
	s.spammer.Flood(s.room, 1)
	b.see("The homeserver has stopped sending new events to redactd", "seconds behind")
	s.Gate.Open()
	b.seeNo("behind")
}

func TestConsoleWordsEachStateOfThePushesAndAnnouncesOnlyAChangeOfState(t *testing.T) {
	s := newScene(t)
	var status atomic.Value
	var asked atomic.Int32
	status.Store(`{"state":"draining","behind_ms":290000}`)
	routes := http.NewServeMux()
	routes.HandleFunc("/_redactd/v1/pushes", func(w http.ResponseWriter, _ *http.Request) {
		asked.Add(1)
		fmt.Fprint(w, status.Load())
	})
	b := openConsole(t, consoleBehind(t, s.StartRedactd(), routes), s.moderator)
	become := func(next string) {
		status.Store(next)
		b.returnToTab()
	}

	b.see("redactd is catching up with the homeserver", "about 5 minutes behind")
	b.inspect("banner")
	mustCall[chromedp.Void](b, `() => { window.announced = document.querySelector("aside [role=status]").firstChild; }`)
	before := asked.Load()
	for _, section := range []string{"Sweeps", "Audit log", "Clean up"} {
		b.click(section)
	}
	b.see("Busiest senders", "about 5 minutes behind")
	assert.Less(t, asked.Load()-before, int32(3), "a change of view asks nothing")
	become(`{"state":"draining","behind_ms":45000}`)
	b.see("about 45 seconds behind")
	assert.True(t, mustCall[bool](b, `() => window.announced.isConnected`), "a new figure is not read out")

	become(`{"state":"replaying","behind_ms":34560000000}`)
	b.see("The homeserver is replaying its history to redactd", "about 400 days behind", "redactd doctor")
	become(`{"state":"current","behind_ms":0}`)
	b.seeNo("behind")
	become(`{"state":"stalled","behind_ms":7200000}`)
	b.see("has stopped sending", "about 2 hours behind")
	b.click("Sign out")
	b.see("User name")
	assert.NotContains(t, b.text(), "behind")
}

func TestConsoleFoldsManyUncertainSendersAndShowsTheirIDsAsText(t *testing.T) {
	s := newScene(t)
	const odd = `@"><u>&room=!other#` + "\u202E:remote.example"
	notes := []testserver.Object{{"kind": "left", "code": "refused", "text": "<u>No", "room_id": s.room}}
	uncertain := func(user string, events int) {
		notes = append(notes, testserver.Object{
			"kind": "left", "code": "uncertain", "text": "They stay.", "room_id": s.room, "user_id": user, "count": events,
		})
	}
	for i := range 7 {
		uncertain(fmt.Sprintf("@raider%d:remote.example", i), 2)
	}
	uncertain(odd, 1)
	requests := make(chan map[string]any, 2)
	routes := http.NewServeMux()
	routes.HandleFunc("POST /_redactd/v1/sweeps", func(w http.ResponseWriter, r *http.Request) {
		var request map[string]any
		assert.NoError(t, json.NewDecoder(r.Body).Decode(&request))
		requests <- request
		assert.NoError(t, json.NewEncoder(w).Encode(testserver.Object{
			"state": "done", "by": "time", "until": time.Now().UnixMilli(), "matched": 0, "uncertain": 15, "skipped": 6,
			"notes": notes, "complete": false,
			"rooms": []testserver.Object{{
				"room_id": s.room, "failed": 0, "uncertain": 15,
				"skipped": 6, "skipped_because": testserver.Object{"too_old": 3, "not_own": 2, "<u>": 1},
			}},
		}))
	})
	b := openConsole(t, consoleBehind(t, s.StartRedactd(), routes), s.moderator)

	mustCall[chromedp.Void](b, `(room) => { location.hash = "#/clean?" + new URLSearchParams({ room }); }`, s.room)
	b.see("<u>No", "15 uncertain events left in Lobby", "3 too old for this server's policy; 2 from others", "1 <u>")
	assert.NotContains(t, b.text(), "@raider6")
	b.click("2 more")
	b.see("@raider6", `@"><u>&room=!other#`)
	assert.NotContains(t, b.text(), "\u202E")
	assert.Zero(t, mustCall[int](b, `() => document.querySelectorAll("u").length`))
	b.inspect("many-uncertain")

	<-requests
	mustCall[chromedp.Void](b, `() => document.querySelector("details li:last-child a").click()`)
	b.see("Everything from this sender", "15 uncertain events")
	assert.Equal(t, map[string]any{"by": "sender", "scope": "room", "room_id": s.room.String(), "user_id": odd, "dry_run": true}, <-requests)
}
