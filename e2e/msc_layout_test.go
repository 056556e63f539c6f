package e2e

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"redactd/internal/testing/testserver"
)

// The other tests would pass just as well on the wrong homeserver, or on workers that stood idle.
func TestMSCTestsRunOnTheHomeserverThatWasAskedFor(t *testing.T) {
	s := newScene(t)
	synapse := s.Home.Admin(http.MethodGet, "/_synapse/admin/v1/server_version", nil)
	if testserver.OnDendrite() {
		require.Equal(t, http.StatusNotFound, synapse.Status, "%s", synapse)
		return
	}
	require.NoError(t, synapse.Failure())
	if !testserver.OnWorkers() {
		require.Equal(t, testserver.MainProcess, s.Home.PersisterOf(t, s.flood(1)[0]))
		return
	}

	workers := s.Home.Workers
	for _, persister := range []testserver.Worker{testserver.Persister1, testserver.Persister2} {
		s.room = s.moderator.CreateRoomOn(persister, s.spammer)
		spam := s.flood(2)
		require.Equal(t, batch{Total: 2}, s.redactUser(0))
		s.Settle()
		for _, redaction := range s.requireRedactedOnce(spam...) {
			assert.Equal(t, persister, s.Home.PersisterOf(t, redaction.ID))
			assert.Equal(t, redaction.ID, testserver.Timeline(s.Gate.Events()).Find(redaction.ID).ID, "it was pushed")
		}
		room := testserver.Path("/_matrix/client/v3/rooms/%s", s.room)
		assert.Equal(t, 2, workers.Served(t, testserver.Creator, "PUT "+room+"/redact/"))
		assert.NotZero(t, workers.Served(t, testserver.Reader, "GET "+room+"/messages"))
		assert.Zero(t, workers.Served(t, testserver.MainProcess, room))
	}
	assert.Contains(t, workers.Logs(testserver.Pusher), "Starting appservice scheduler", "the pusher pushes")
}
