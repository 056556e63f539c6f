package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

// farthestForgery is well inside the life of a signing key. Servers drop an event dated after it.
const farthestForgery = 6 * time.Hour

var historyReads = testserver.PathHas("/messages")

// unfilteredPages plays a homeserver that ignores filters and serves small pages.
func unfilteredPages(size int) testserver.Fault {
	return func(c *testserver.Call) testserver.Reply {
		c.Query.Del("filter")
		c.Query.Set("limit", fmt.Sprint(size))
		return c.Forward()
	}
}

// unseenInLatestSweep is what the caller's latest sweep says it could not look at.
func (s *scene) unseenInLatestSweep(caller *testserver.User) string {
	s.t.Helper()
	return caller.Via(s.redactd).Must(http.MethodGet, "/_redactd/v1/sweeps?limit=1", nil).Get("sweeps.0.rooms.0.unseen").Raw
}

func TestMSC4194OrdersHistoryGapsAndPushedEventsAsTheHomeserverDoes(t *testing.T) {
	s := emptyScene(t).open(nil)
	spam := s.flood(2)
	spam = append(spam, s.install().flood(1)...)
	s.Gate.Drop()
	spam = append(spam, s.flood(2)...)
	s.Gate.Open()
	spam = append(spam, s.flood(1)...)
	s.Settle()

	for i := len(spam) - 1; i >= 0; i-- {
		require.Equal(t, batch{Total: 1, More: i > 0}, s.redactUser(1))
		require.Equal(t, spam[:i], s.timelineWhere(spam[i:], "redacted", testserver.Event.Redacted).Readable(spam...))
	}
	s.requireRedactedOnce(spam...)
}

func TestMSC4194KeepsTheOrderWhilePushesCatchUpWithWhatItHasRead(t *testing.T) {
	s := newScene(t)
	s.Gate.Drop()
	spam := s.flood(4)
	require.Equal(t, batch{Total: 1, More: true}, s.redactUser(1))

	// The homeserver's backlog begins to arrive, oldest first.
	require.NoError(t, s.redactd.Push(s.timeline().Find(spam[0])).Failure())

	require.Equal(t, batch{Total: 1, More: true}, s.redactUser(1))
	require.Len(t, s.Proxy.Requests(testserver.RedactionsOf(spam[2:]...)), 2, "redactions of the newest two")
	s.requireUntouched(spam[:2]...)
}

func TestMSC4194TakesEventsWhosePushArrivesDuringTheCall(t *testing.T) {
	s := emptyScene(t).open(nil)
	s.landed(s.moderator.Flood(s.room, 3)...)
	s.install().Gate.Drop()
	spam := s.flood(2)
	timeline := s.timeline()
	s.Proxy.Inject(testserver.Nth(2, historyReads), func(c *testserver.Call) testserver.Reply {
		assert.NoError(t, s.redactd.Push(timeline.Find(spam[0]), timeline.Find(spam[1])).Failure())
		return c.Forward()
	})

	require.Equal(t, batch{Total: 2}, s.redactUser(0))
	require.GreaterOrEqual(t, len(s.Proxy.Requests(historyReads)), 2)
	s.requireRedactedOnce(spam...)
}

func TestMSC4194DoesNotRepeatRedactionsFromBeforeTheInstall(t *testing.T) {
	s := emptyScene(t).open(nil)
	spam := s.flood(3)
	s.landed(s.moderator.Redact(s.room, spam[1], nil))
	s.install()

	require.Equal(t, batch{Total: 2}, s.redactUser(2))
	s.requireRedactedOnce(spam...)
}

func TestMSC4194FindsEventsWhileTransactionsStall(t *testing.T) {
	s := newScene(t)
	pushed := s.flood(2)
	s.Settle()
	require.Equal(t, batch{Total: 2}, s.redactUser(0))
	s.Gate.Stall()
	stalled := s.flood(5)

	require.Equal(t, batch{Total: 5}, s.redactUser(0))

	s.Gate.Open()
	s.Settle()
	require.Equal(t, batch{}, s.redactUser(0))
	s.requireRedactedOnce(slices.Concat(pushed, stalled)...)
}

func TestMSC4194SparesBystandersWhenTheHomeserverIgnoresTheFilter(t *testing.T) {
	s := emptyScene(t).open(nil)
	var spam, innocent []id.EventID
	for range 3 {
		innocent = append(innocent, s.moderator.Send(s.room, fmt.Sprint("hello ", len(innocent))))
		spam = append(spam, s.flood(1)...)
	}
	s.install().Proxy.Inject(historyReads, unfilteredPages(4))

	require.Equal(t, batch{Total: 3}, s.redactUser(0))
	s.requireRedactedOnce(spam...)
	s.requireUntouched(innocent...)
}

func TestHistoryIsWalkedPastUselessPagesUntilATokenRepeats(t *testing.T) {
	s := emptyScene(t).open(nil)
	spam := s.flood(4)
	redactions := []id.EventID{s.spammer.Redact(s.room, spam[2], nil), s.spammer.Redact(s.room, spam[3], nil)}
	timeline := s.timelineWith(redactions...)
	head := s.moderator.Must(http.MethodGet, testserver.Path("/_matrix/client/v3/rooms/%s/messages?dir=b&limit=1", s.room), nil).Get("start").Str
	page := func(end string, events ...id.EventID) testserver.Reply {
		chunk := []testserver.Event{}
		for _, eventID := range slices.Backward(events) {
			chunk = append(chunk, timeline.Find(eventID))
		}
		body, err := json.Marshal(object{"start": head, "end": end, "chunk": chunk})
		require.NoError(t, err)
		return testserver.JSON(http.StatusOK, string(body))
	}
	pages := map[string]testserver.Reply{
		"":      page("empty", redactions...),
		head:    page("empty", redactions...),
		"empty": page("spam"),
		"spam":  page("stuck", spam[:2]...),
		"stuck": page("stuck"),
	}
	backwards := func(r testserver.Request) bool { return historyReads(r) && r.Query.Get("dir") == "b" }
	walk := s.install().Proxy.Inject(backwards, func(c *testserver.Call) testserver.Reply { return pages[c.Query.Get("from")] })

	require.Equal(t, batch{Total: 2}, s.redactUser(0))
	require.LessOrEqual(t, walk.Hits(), 2*len(pages))
	s.requireRedactedOnce(spam...)
}

func TestMSC4194DoesNotWalkCoveredHistoryAgainEvenAfterARestart(t *testing.T) {
	s := emptyScene(t).open(nil)
	s.landed(s.moderator.Flood(s.room, 12)...)
	s.install().Proxy.Inject(historyReads, unfilteredPages(2))
	readsOfACall := func(want batch) int {
		s.Proxy.Forget()
		require.Equal(t, want, s.redactUser(0))
		return len(s.Proxy.Requests(historyReads))
	}

	require.GreaterOrEqual(t, readsOfACall(batch{}), 9)
	require.LessOrEqual(t, readsOfACall(batch{}), 2)
	s.redactd.Restart()
	s.flood(1)
	require.LessOrEqual(t, readsOfACall(batch{Total: 1}), 4)
}

func TestAdminTokenFindsSoftFailedEventsFromBeforeTheInstall(t *testing.T) {
	s := emptyScene(t).openFederated(nil)
	seen, softFailed := s.flood(1), s.banAndSoftFail(2)
	s.install()

	require.Equal(t, batch{Total: 1}, s.redactUser(0))
	require.NotEmpty(t, s.unseenInLatestSweep(s.moderator), "a sweep that could miss soft failures has to say so")
	require.Empty(t, s.Proxy.Requests(testserver.PathHas("/_synapse/admin")))

	s.redactd.Set(s.WithAdminToken())
	s.redactd.Restart()
	require.Equal(t, batch{Total: 2, SoftFailed: 2}, s.redactUser(0))
	s.bystander.AwaitRedacted(s.room, slices.Concat(seen, softFailed)...)
	s.requireRedactedOnce(slices.Concat(seen, softFailed)...)
	for _, request := range s.Proxy.Requests(testserver.Anything) {
		toAdminAPI := testserver.PathHas("/_synapse/admin")(request)
		require.Equal(t, toAdminAPI, request.Token() == s.Home.AdminToken, "the admin token, and only it, is for the admin API: %s", request.Path)
	}
}

func TestAdminTokenFindsSoftFailedEventsThatWereNeverPushed(t *testing.T) {
	s := emptyScene(t)
	s.install(s.WithAdminToken()).openFederated(nil).flood(1)
	require.Equal(t, batch{Total: 1}, s.redactUser(0))
	s.Gate.Drop()
	lost := s.banAndSoftFail(2)
	s.Gate.Open()

	require.Equal(t, batch{Total: 2, SoftFailed: 2}, s.redactUser(0))
	s.bystander.AwaitRedacted(s.room, lost...)
}

func TestModeratorWhoIgnoresALocalSpammerClearsTheirHistory(t *testing.T) {
	s := emptyScene(t).open(nil)
	history := s.flood(2)
	s.moderator.Ignore(s.spammer)
	s.install()

	require.Equal(t, batch{Total: 2}, s.redactUser(0))
	s.requireRedactedOnce(history...)
}

func TestModeratorWhoIgnoresARemoteSpammerClearsWhatWasPushedAndIsToldOfTheRest(t *testing.T) {
	s := emptyScene(t).openFederated(nil)
	history := s.flood(2)
	pushed := s.install().flood(2)
	s.moderator.Ignore(s.spammer)
	require.Empty(t, s.moderator.Timeline(s.room).Readable(pushed...))
	s.Settle()

	require.Equal(t, batch{Total: 2}, s.redactUser(0))
	s.requireRedactedOnce(pushed...)
	require.Contains(t, s.unseenInLatestSweep(s.moderator), "ignor")

	s.moderator.Ignore()
	require.Equal(t, batch{Total: 2}, s.redactUser(0), "history that was hidden must not count as covered")
	s.requireRedactedOnce(history...)
}

func TestModeratorWhoIgnoresARemoteSpammerClearsHistoryWithTheAdminToken(t *testing.T) {
	s := emptyScene(t).openFederated(nil)
	history := s.flood(2)
	s.moderator.Ignore(s.spammer)
	s.install(s.WithAdminToken())

	require.Equal(t, batch{Total: 2}, s.redactUser(0))
	s.requireRedactedOnce(history...)
}

func TestMSC4194DoesNotTakeOneModeratorsViewOfHistoryForAnothers(t *testing.T) {
	s := emptyScene(t).open(nil)
	s.moderator.SetState(s.room, "m.room.history_visibility", "", object{"history_visibility": "joined"})
	hidden := s.flood(2)
	newcomer := s.member("newcomer")
	s.moderator.SetPower(s.room, newcomer.ID, 50)
	visible := s.flood(1)
	s.install()

	require.Equal(t, batch{Total: 1}, s.redactUserAs(newcomer, 0))
	require.Equal(t, batch{Total: 2}, s.redactUser(0))
	s.requireRedactedOnce(slices.Concat(hidden, visible)...)
}

func TestForgedTimesNeitherReorderNorHideSpam(t *testing.T) {
	s := emptyScene(t).openFederated(nil)
	forge := func() []id.EventID {
		return s.landed(
			s.spammer.SendAt(s.room, time.Now().Add(farthestForgery)),
			s.spammer.Send(s.room, fmt.Sprint("honest at ", time.Now())),
			s.spammer.SendAt(s.room, time.UnixMilli(1)),
		)
	}
	history := forge()
	s.install()
	spam := slices.Concat(history, forge())
	s.Settle()

	for i := len(spam) - 1; i >= 0; i-- {
		require.Equal(t, batch{Total: 1, More: i > 0}, s.redactUser(1))
		require.Equal(t, spam[:i], s.timeline().Readable(spam...))
	}
}

func TestIndexRowsExpireWhateverTimeTheyClaimAndHistoryIsThenWalkedAgain(t *testing.T) {
	s := newFederatedScene(t, settings{"index.ttl": "3s"})
	spam := s.landed(s.spammer.SendAt(s.room, time.Now().Add(farthestForgery)), s.spammer.Send(s.room, "honest"), s.spammer.Send(s.room, "newest"))
	require.Equal(t, batch{Total: 1, More: true}, s.redactUser(1))
	s.Settle()

	testserver.Until(t, func() error {
		for _, eventID := range spam[:2] {
			if tables := s.tablesHolding(eventID.String()); len(tables) > 0 {
				return fmt.Errorf("%s is still in %v", eventID, tables)
			}
		}
		return nil
	})

	require.Equal(t, batch{Total: 2}, s.redactUser(0))
	s.requireRedactedOnce(spam...)
}
