// Package stage gives the engine's parts a room to be tested in, on real Postgres and the homeserver in memory.
// Nothing is pushed, so all that they learn comes from history.
package stage

import (
	"testing"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/homeserver"
	"redactd/internal/testing/sim/memserver"
	"redactd/internal/testing/sim/record"
	"redactd/internal/testing/testserver"
	"redactd/store"
)

// Server is the homeserver's name, and the others are its users.
const (
	Server              = "home.test"
	Bot       id.UserID = "@redactd:home.test"
	Moderator id.UserID = "@moderator:home.test"
	Regular   id.UserID = "@regular:home.test"
	Spammer   id.UserID = "@spammer:home.test"
	Operator  id.UserID = "@operator:home.test"
	// Outsider is not in the appservice's namespace.
	Outsider id.UserID = "@outsider:home.test"
)

// Stage is a room that the moderator founded, with the regular and the spammer in it.
type Stage struct {
	Home   *memserver.Server
	Client *homeserver.Client
	Store  *store.Store
	Room   id.RoomID
	t      *testing.T
}

// New makes the test parallel. Its package's TestMain has to be testserver.Main.
func New(t *testing.T) *Stage {
	t.Helper()
	t.Parallel()
	s := &Stage{Home: memserver.New(Server, string(Bot)), t: t}
	link := s.Home.Listen(func() {})
	var err error
	s.Store, err = store.Open(t.Context(), testserver.Database(t))
	require.NoError(t, err)
	s.Client, err = homeserver.New(homeserver.Options{URL: link.URL, AppserviceID: "redactd", AppserviceToken: memserver.AppserviceToken})
	require.NoError(t, err)
	t.Cleanup(func() {
		s.Client.Close()
		link.Close()
		s.Home.Close()
		s.Store.Close()
	})
	for _, user := range []id.UserID{Moderator, Regular, Spammer, Operator, Outsider} {
		s.Home.Register(user.Localpart())
	}
	return s.Open(Moderator, Regular, Spammer)
}

// InNamespace reports whether the appservice may act as a local user.
func InNamespace(user id.UserID) bool { return memserver.InNamespace(string(user)) }

// Open returns the same stage in a new room.
func (s *Stage) Open(founder id.UserID, members ...id.UserID) *Stage {
	s.t.Helper()
	room, err := s.Home.CreateRoom(string(founder), 11, "")
	require.NoError(s.t, err)
	other := *s
	other.Room = id.RoomID(room)
	for _, member := range members {
		other.SetMember(member, member, "join")
	}
	return &other
}

// Send sends an event, which is state unless key is nil.
func (s *Stage) Send(sender id.UserID, eventType string, key *string, content record.Object) id.EventID {
	s.t.Helper()
	event, err := s.Home.Send(memserver.Draft{Room: string(s.Room), Sender: string(sender), Type: eventType, StateKey: key, Content: content})
	require.NoError(s.t, err)
	return id.EventID(event)
}

// Say sends a message for each text, and returns them newest first.
func (s *Stage) Say(sender id.UserID, texts ...string) (sent []id.EventID) {
	s.t.Helper()
	for _, text := range texts {
		sent = append([]id.EventID{s.Send(sender, "m.room.message", nil, record.Object{"body": text})}, sent...)
	}
	return sent
}

// SetMember changes a membership.
func (s *Stage) SetMember(sender, user id.UserID, membership string) {
	s.t.Helper()
	s.Send(sender, record.Member, new(string(user)), record.Object{"membership": membership})
}

// Promote has the moderator make exactly these users fellow moderators.
func (s *Stage) Promote(users ...id.UserID) {
	s.t.Helper()
	levels := record.Object{string(Moderator): 100}
	for _, user := range users {
		levels[string(user)] = 50
	}
	s.Send(Moderator, record.PowerLevels, new(""), record.Object{"users": levels, "ban": 50, "kick": 50, "redact": 50})
}

// Redacted lists the targets of all redactions in any room, in order.
func (s *Stage) Redacted() (targets []id.EventID) {
	var history record.History
	s.Home.Record(&history)
	for i := range history.Events {
		if target := history.Events[i].Redacts; target != "" {
			targets = append(targets, id.EventID(target))
		}
	}
	return targets
}
