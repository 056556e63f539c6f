//go:build compat

package compat

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"redactd/internal/testing/testserver"
)

// It is among these tests because it sits out the whole time that a request is given.
func TestGlobalDryRunThatRunsOutOfTimeCountsTheLikelyRoomsAndSaysHowManyAreLeft(t *testing.T) {
	const unlikely = 10
	s := newScene(t)
	r := s.StartRedactd()
	for range unlikely {
		s.moderator.CreateRoom()
	}
	second := s.moderator.CreateRoom(s.spammer)
	s.spammer.Flood(s.room, 3)
	s.spammer.Flood(second, 2)
	s.Settle()
	dryRun := func() testserver.Reply {
		reply := s.moderator.Via(r).Do(http.MethodPost, "/_redactd/v1/sweeps", testserver.Object{"by": "sender", "scope": "global", "user_id": s.spammer.ID, "dry_run": true})
		require.Equal(t, http.StatusOK, reply.Status, "%s", reply)
		require.EqualValues(t, 5, reply.Get("matched").Int(), "%s", reply)
		require.Equal(t, []any{s.room.String(), second.String()}, reply.Get("rooms.#.room_id").Value())
		return reply
	}
	require.False(t, dryRun().Get("unsearched_rooms").Exists())

	s.Proxy.Inject(func(call testserver.Request) bool {
		path, _ := url.PathUnescape(call.Path)
		return strings.Contains(path, "/rooms/") && !strings.Contains(path, s.room.String()) && !strings.Contains(path, second.String())
	}, testserver.Hang)
	require.EqualValues(t, unlikely, dryRun().Get("unsearched_rooms").Int())
}
