//go:build compat

// Package compat tests redactd with the real programs around it: a browser, clients, a reverse
// proxy and the package manager.
package compat

import (
	"testing"

	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

func TestMain(m *testing.M) { testserver.Main(m) }

// scene is a room with a moderator, a spammer and a bystander.
type scene struct {
	*testserver.Stack
	moderator, spammer, bystander *testserver.User
	room                          id.RoomID
}

func newScene(t *testing.T) *scene {
	t.Helper()
	t.Parallel()
	s := &scene{Stack: testserver.Shared(t)}
	s.moderator, s.spammer, s.bystander = s.User("moderator"), s.User("spammer"), s.User("bystander")
	s.room = s.moderator.CreateRoomWith(testserver.Object{"name": "Lobby"}, s.spammer, s.bystander)
	return s
}
