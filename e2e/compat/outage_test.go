//go:build compat

package compat

import (
	"fmt"
	"net/http"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

// newOutageScene has two Synapses that the test may stop. The spammer and the bystander are on the remote one.
func newOutageScene(t *testing.T) (*scene, *testserver.Redactd) {
	t.Helper()
	t.Parallel()
	s := &scene{Stack: testserver.Dedicated(t, testserver.Options{})}
	r := s.StartRedactd()
	s.moderator, s.spammer, s.bystander = s.User("moderator"), s.RemoteUser("spammer"), s.RemoteUser("bystander")
	s.room = s.moderator.CreateRoom(s.spammer, s.bystander)
	s.Settle()
	return s, r
}

// pushed returns those of the events that redactd has acknowledged.
func (s *scene) pushed(events ...id.EventID) (pushed []id.EventID) {
	for _, event := range s.Gate.Events() {
		if slices.Contains(events, event.ID) {
			pushed = append(pushed, event.ID)
		}
	}
	return pushed
}

func (s *scene) awaitPushed(t *testing.T, events ...id.EventID) {
	t.Helper()
	testserver.Until(t, func() error {
		pushed := s.pushed(events...)
		for _, event := range events {
			if !slices.Contains(pushed, event) {
				return fmt.Errorf("%s has not been pushed", event)
			}
		}
		return nil
	})
}

// awaitPings waits until n more of redactd's pings have made the round trip.
func (s *scene) awaitPings(t *testing.T, n int32) {
	t.Helper()
	var answered atomic.Int32
	defer s.Proxy.Inject(testserver.PathHas("/ping"), func(c *testserver.Call) testserver.Reply {
		reply := c.Forward()
		if reply.Failure() == nil {
			answered.Add(1)
		}
		return reply
	}).Remove()
	testserver.Until(t, func() error {
		if got := answered.Load(); got < n {
			return fmt.Errorf("%d of %d pings were answered", got, n)
		}
		return nil
	})
}

func awaitPushes(t *testing.T, caller *testserver.User, state string) {
	t.Helper()
	testserver.Until(t, func() error {
		if status := caller.Must(http.MethodGet, "/_redactd/v1/pushes", nil); status.Get("state").Str != state {
			return fmt.Errorf("pushes are not %s: %s", state, status)
		}
		return nil
	})
}

func TestMessagesFromBeforeAnOutageStayOutOfALaterTimeSweep(t *testing.T) {
	s, r := newOutageScene(t)
	moderator := s.moderator.Via(r)
	r.Stop()
	innocent := s.bystander.Flood(s.room, 8)
	s.Home.Await(t, innocent...)
	s.Home.AwaitQueued(t)
	s.Home.Restart(t)
	r.Start()

	// Synapse answers pings, but resumes its backlog only at the next new event.
	since := time.Now().UnixMilli()
	s.awaitPings(t, 3)
	require.Empty(t, s.pushed(innocent...), "the backlog outlasts the start of the range")
	spam := s.spammer.Flood(s.room, 2)
	s.Home.Await(t, spam...)
	s.Settle()
	require.NotEmpty(t, s.pushed(innocent...), "the backlog arrives within the range")

	sweep := moderator.Must(http.MethodPost, "/_redactd/v1/sweeps", testserver.Object{"by": "time", "room_id": s.room, "since": since})
	testserver.Until(t, func() error {
		if sweep = moderator.Must(http.MethodGet, "/_redactd/v1/sweeps/"+sweep.Get("id").Str, nil); sweep.Get("state").Str != "done" {
			return fmt.Errorf("the sweep is not done: %s", sweep)
		}
		return nil
	})
	t.Log(sweep)

	require.JSONEq(t, `{"matched":2,"redacted":2}`, sweep.Get("{matched,redacted}").Raw, "%s", sweep)
	for _, reader := range []*testserver.User{s.moderator, s.bystander} {
		require.Equal(t, innocent, reader.AwaitRedacted(s.room, spam...).Readable(innocent...))
	}
}

func TestABanClearsARaidThatTheHomeserverWasDownFor(t *testing.T) {
	s, r := newOutageScene(t)
	moderator := s.moderator.Via(r)
	// Synapse catches up only a server that it has delivered to before.
	innocent := s.bystander.Send(s.room, "before")
	s.Home.Await(t, innocent)
	s.Settle()
	s.Home.Stop()
	raid := s.spammer.Flood(s.room, 300)
	// The restart empties the queue in its memory, so that it sends only the room's newest event.
	s.Remote().Stop()
	s.Home.Start(t)
	s.Remote().Start(t)
	s.Home.Await(t, raid[len(raid)-1])
	s.Settle()
	// Reading the room would backfill it.
	var stored int
	s.Home.SQL(t, `SELECT count(*) FROM events WHERE type = 'm.room.message'`, &stored)
	require.Less(t, stored, 100, "the gap takes several rounds of backfill")

	s.moderator.BanWithFlag(s.room, s.spammer.ID)

	sweep := sweepOf(t, moderator, s.spammer, "done", 0)
	t.Log(stored, sweep.Raw)
	require.JSONEq(t, `{"matched":300,"redacted":300,"failed":0}`, sweep.Get("{matched,redacted,failed}").Raw, sweep.Raw)
	require.Empty(t, sweep.Get("rooms.0.unseen").Array(), sweep.Raw)
	timeline := s.moderator.AwaitRedacted(s.room, raid...)
	require.Equal(t, []id.EventID{innocent}, timeline.Readable(innocent))
	redactions := timeline.Redactions()
	for _, event := range raid {
		require.Len(t, redactions[event], 1, "redactions of %s", event)
	}
	rest := moderator.Must(http.MethodPost, testserver.Path("/_matrix/client/v1/rooms/%s/redact/user/%s", s.room, s.spammer.ID), testserver.Object{})
	require.JSONEq(t, `{"is_more_events":false,"redacted_events":{"total":0,"soft_failed":0}}`, string(rest.Body))
	s.bystander.AwaitRedacted(s.room, raid...)
}

func TestABanDuringTheReplayIsSweptBeforeItsPushAndOnlyOnce(t *testing.T) {
	var pardoned []id.EventID
	s := newFirstAppservice(t, func(s *scene) {
		s.bystander = s.User("bystander")
		s.bystander.Join(s.room)
		pardoned = s.bystander.Flood(s.room, 2)
		s.moderator.BanWithFlag(s.room, s.bystander.ID)
		// A transaction holds 100 events at most, so the replay outlasts the two that are admitted.
		s.moderator.FloodUnordered(s.moderator.CreateRoom(), 250)
	})
	// Pushes count as behind only once their events are 10 s old.
	aged := time.After(11 * time.Second)
	moderator := s.moderator.Via(s.redactd)
	s.Gate.Stall()
	s.Home.Start(t)
	s.redactd.Start()
	<-aged
	spam := append(s.history, s.spammer.Send(s.room, "the next event begins the replay"))
	s.Gate.Admit()
	awaitPushes(t, moderator, "replaying")

	moderator.Must(http.MethodPost, testserver.Path("/_matrix/client/v3/rooms/%s/ban", s.room), testserver.Object{"user_id": s.spammer.ID, "redact_events": true})

	sweep := sweepOf(t, moderator, s.spammer, "done", len(spam))
	s.moderator.AwaitRedacted(s.room, spam...)
	s.Gate.Admit()
	awaitPushes(t, moderator, "replaying")
	ban := s.moderator.MemberEvent(s.room, s.spammer.ID)
	require.Empty(t, s.pushed(ban), "the sweep ends before the replay does")

	s.Gate.Open()
	s.awaitPushed(t, s.moderator.Send(s.room, "the newest event"))
	require.Len(t, s.pushed(append(pardoned, ban)...), len(pardoned)+1, "the replay has passed both bans")
	awaitPushes(t, moderator, "current")
	require.Equal(t, sweep.Get("id").Str, sweepOf(t, moderator, s.spammer, "done", len(spam)).Get("id").Str)
	require.Equal(t, []string{"msc4293 done"}, s.sweepStates(s.redactd), "a ban from before the install starts none either")
	timeline := s.Home.Timeline(t, s.room)
	require.Equal(t, pardoned, timeline.Readable(pardoned...))
	redactions := timeline.Redactions()
	for _, event := range spam {
		require.Len(t, redactions[event], 1, "redactions of %s", event)
	}
}
