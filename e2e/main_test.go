// Package e2e tests the built binary from outside, on real homeservers. Tests named TestMSC…
// need one homeserver and no admin API, and so also run on Dendrite, and on Synapse with workers.
package e2e

import (
	"flag"
	"testing"

	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

func TestMain(m *testing.M) {
	// The default is the number of cores, but one Synapse bounds the speed whatever that is, and
	// a few more tests at once fill the time that some spend waiting. The command line still wins.
	if err := flag.Set("test.parallel", "6"); err != nil {
		panic(err)
	}
	testserver.Main(m)
}

type (
	object   = testserver.Object
	settings = testserver.Settings
)

// scene is the usual cast: a moderator who founded a room, a spammer in it, and a redactd.
type scene struct {
	*testserver.Stack
	t                  *testing.T
	redactd            *testserver.Redactd
	moderator, spammer *testserver.User
	room               id.RoomID
	// bystander is on the other server, in federated scenes only.
	bystander *testserver.User
}

// newScene makes the test parallel, and sets a scene that redactd has watched from the start.
func newScene(t *testing.T, with ...settings) *scene {
	t.Helper()
	return emptyScene(t).install(with...).open(nil)
}

// newFederatedScene is newScene with the spammer and a bystander on the other server.
func newFederatedScene(t *testing.T, with ...settings) *scene {
	t.Helper()
	return emptyScene(t).install(with...).openFederated(nil)
}

// emptyScene makes the test parallel, and leaves the order of install and open to it.
func emptyScene(t *testing.T) *scene {
	t.Helper()
	t.Parallel()
	return &scene{Stack: testserver.Shared(t), t: t}
}

// dedicatedScene is emptyScene on a homeserver of the test's own.
func dedicatedScene(t *testing.T, opts testserver.Options) *scene {
	t.Helper()
	t.Parallel()
	return &scene{Stack: testserver.Dedicated(t, opts), t: t}
}

// install starts redactd, for which all that came before is history.
func (s *scene) install(with ...settings) *scene {
	s.t.Helper()
	s.redactd = s.StartRedactd(with...)
	return s
}

// open makes the room, with more keys for /createRoom, and whichever users the test has not made.
func (s *scene) open(options object) *scene {
	s.t.Helper()
	if s.moderator == nil {
		s.moderator = s.User("moderator")
	}
	if s.spammer == nil {
		s.spammer = s.User("spammer")
	}
	s.room = s.moderator.CreateRoomWith(options, s.spammer)
	return s
}

// openFederated is open with the spammer and a bystander on the other server.
func (s *scene) openFederated(options object) *scene {
	s.t.Helper()
	s.spammer, s.bystander = s.RemoteUser("spammer"), s.RemoteUser("bystander")
	s.open(options).bystander.Join(s.room)
	return s
}

// member makes a local user who is in the room.
func (s *scene) member(role string) *testserver.User {
	s.t.Helper()
	user := s.User(role)
	user.Join(s.room)
	return user
}

// flood has the spammer send n messages, and returns them, oldest first, once the local server
// can serve them.
func (s *scene) flood(n int) []id.EventID {
	s.t.Helper()
	return s.landed(s.spammer.Flood(s.room, n)...)
}

// landed waits until the local server's /messages has the events. Federation takes a moment, and
// even a local send is answered earlier: by Dendrite always, and by Synapse while an earlier event
// in any room is still being stored.
func (s *scene) landed(events ...id.EventID) []id.EventID {
	s.t.Helper()
	if s.spammer.Server != s.Home {
		s.Home.Await(s.t, events...) // It is cheaper to poll than the timeline.
	}
	s.timelineWith(events...)
	return events
}

// banAndSoftFail bans the remote spammer, with no flag, and has n more of their messages arrive
// soft-failed.
func (s *scene) banAndSoftFail(n int) []id.EventID {
	s.t.Helper()
	return s.SoftFail(s.room,
		func() { s.moderator.Ban(s.room, s.spammer.ID) },
		func() []id.EventID { return s.spammer.Flood(s.room, n) })
}
