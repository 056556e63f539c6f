//go:build compat

package compat

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

// newLagScene has three spam messages that every worker and redactd know of. The reader hears of nothing more until release.
func newLagScene(t *testing.T) (s *scene, r *testserver.Redactd, spam []id.EventID, release func()) {
	t.Helper()
	s = newWorkersScene(t)
	r = s.StartRedactd()
	spam = s.spammer.Flood(s.room, 3)
	s.moderator.AwaitReadable(s.room, spam...)
	s.Settle()
	return s, r, spam, s.Home.Workers.HoldReader(t)
}

// requireReaderLacks shows that the lag is real.
func (s *scene) requireReaderLacks(t *testing.T, event id.EventID) {
	t.Helper()
	require.Empty(t, s.moderator.Timeline(s.room).Find(event).ID, "the reader has heard of %s", event)
}

// clearSpammer calls MSC4194, requires that it leaves nothing, and returns how many events it took.
func (s *scene) clearSpammer(t *testing.T, r *testserver.Redactd) int {
	t.Helper()
	reply := s.moderator.Via(r).Must(http.MethodPost, testserver.Path("/_matrix/client/v1/rooms/%s/redact/user/%s", s.room, s.spammer.ID), testserver.Object{})
	require.False(t, reply.Get("is_more_events").Bool(), "%s", reply)
	return int(reply.Get("redacted_events.total").Int())
}

// requireTakenOnce requires that the room ends up with one redaction of each event, and no other.
func (s *scene) requireTakenOnce(t *testing.T, events ...id.EventID) {
	t.Helper()
	testserver.Until(t, func() error {
		// Only the admin API shows soft-failed events.
		timeline := s.Home.Timeline(t, s.room)
		for _, event := range events {
			if !timeline.Find(event).Redacted() {
				return fmt.Errorf("%s is not redacted", event)
			}
		}
		return nil
	})
	s.Settle()
	want, got := map[id.EventID]int{}, map[id.EventID]int{}
	for _, event := range events {
		want[event] = 1
	}
	for target, redactions := range s.Home.Timeline(t, s.room).Redactions() {
		got[target] = len(redactions)
	}
	require.Equal(t, want, got, "the number of redactions, by target")
}

func TestLaggingReaderCausesNoRepeatOfARedaction(t *testing.T) {
	s, r, spam, release := newLagScene(t)
	s.Gate.Stall()

	s.requireReaderLacks(t, s.moderator.Via(r).Redact(s.room, spam[0], testserver.Object{}))
	require.Equal(t, 2, s.clearSpammer(t, r))
	require.Equal(t, spam, s.moderator.Timeline(s.room).Readable(spam...), "the reader still shows the spam")
	require.Zero(t, s.clearSpammer(t, r))

	release()
	s.Gate.Open()
	s.requireTakenOnce(t, spam...)
	audit := s.moderator.Via(r).Must(http.MethodGet, testserver.Path("/_redactd/v1/audit?room_id=%s", s.room), nil)
	require.Len(t, audit.Get(`entries.#(outcome=="redacted")#`).Array(), len(spam), "%s", audit)
}

func TestLaggingReaderHidesNoSpamThatWasPushed(t *testing.T) {
	s, r, spam, release := newLagScene(t)
	newest := s.spammer.Send(s.room, "more")
	s.Settle()
	s.requireReaderLacks(t, newest)

	require.Equal(t, len(spam)+1, s.clearSpammer(t, r))

	release()
	s.requireTakenOnce(t, append(spam, newest)...)
}

func TestSpamThatALaggingReaderHidIsFoundLaterWithoutItsPush(t *testing.T) {
	s, r, spam, release := newLagScene(t)
	s.Gate.Drop()
	spam = append(spam, s.spammer.Flood(s.room, 3)...)
	s.requireReaderLacks(t, spam[len(spam)-1])
	first := s.clearSpammer(t, r)
	require.Less(t, first, len(spam))

	release()
	s.moderator.AwaitReadable(s.room, s.bystander.Send(s.room, "hello"))
	require.Equal(t, len(spam)-first, s.clearSpammer(t, r))
	s.requireTakenOnce(t, spam...)
}

func TestLaggingReaderHoldsUpNoRedactionWithRelations(t *testing.T) {
	s, r, _, release := newLagScene(t)
	s.Gate.Stall()
	parent := s.bystander.Send(s.room, "first")
	edit := s.bystander.Edit(s.room, parent, "second")
	s.requireReaderLacks(t, edit)

	s.bystander.Via(r).Redact(s.room, parent, testserver.Object{"with_rel_types": []string{"m.replace"}})

	s.bystander.At(s.Home.Workers.URL(testserver.Creator)).AwaitRedacted(s.room, parent, edit)
	release()
	s.Gate.Open()
	s.requireTakenOnce(t, parent, edit)
}

func TestLaggingReaderHoldsUpNoFlaggedBan(t *testing.T) {
	for name, stateFromReader := range map[string]bool{"state from the creator": false, "state from the reader": true} {
		t.Run(name, func(t *testing.T) {
			s, r, spam, release := newLagScene(t)
			if stateFromReader {
				// Some worker maps tell reads of state from writes. The reader's cache then has the join.
				reader := s.moderator.At(s.Home.Workers.URL(testserver.Reader))
				reader.MemberEvent(s.room, s.spammer.ID)
				s.Proxy.Inject(func(r testserver.Request) bool {
					return r.Method == http.MethodGet && testserver.PathHas("/state/")(r)
				}, func(c *testserver.Call) testserver.Reply {
					return reader.Do(c.Method, c.Path+"?"+c.Query.Encode(), nil)
				})
			}
			s.Gate.Stall()
			spam = append(spam, s.spammer.Flood(s.room, 2)...)

			s.moderator.Via(r).Must(http.MethodPost, testserver.Path("/_matrix/client/v3/rooms/%s/ban", s.room), testserver.Object{"user_id": s.spammer.ID, "redact_events": true})

			s.moderator.At(s.Home.Workers.URL(testserver.Creator)).AwaitRedacted(s.room, spam...)
			require.Equal(t, spam[:3], s.moderator.Timeline(s.room).Readable(spam[:3]...), "the reader still shows the spam")
			release()
			s.Gate.Open()
			s.requireTakenOnce(t, spam...)
			require.True(t, sweepOf(t, s.moderator.Via(r), s.spammer, "done", len(spam)).Get("watching").Bool())
		})
	}
}

func TestARoomIsSweptWhileTheOtherPersisterIsDown(t *testing.T) {
	s := newWorkersScene(t)
	r := s.StartRedactd()
	s.room = s.moderator.CreateRoomOn(testserver.Persister1, s.spammer)
	s.Settle()
	s.Gate.Stall()
	s.Home.Workers.Stop(testserver.Persister2)
	t.Cleanup(func() { s.Home.Workers.Start(t, testserver.Persister2) })
	spam := s.spammer.Flood(s.room, 3)
	s.moderator.AwaitReadable(s.room, spam...)

	require.Equal(t, len(spam), s.clearSpammer(t, r))

	s.moderator.AwaitRedacted(s.room, spam...)
	s.awaitPushed(t, spam...)
	require.Zero(t, s.clearSpammer(t, r))
}
