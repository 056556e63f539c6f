package e2e

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"redactd/internal/testing/testserver"
)

func TestAGlobalSweepFromOutsideTheNamespaceIsDoneOnlyIfItsRequestSawItThrough(t *testing.T) {
	s := newScene(t)
	outsider := s.Outsider("moderator")
	s.moderator.Invite(s.room, outsider.ID)
	outsider.Join(s.room)
	s.moderator.SetPower(s.room, outsider.ID, 50)
	spam := s.flood(2)

	s.Proxy.Inject(testserver.First(1, testserver.PathHas("/joined_rooms")), testserver.Respond(http.StatusBadGateway, "{}"))
	cutShort := s.runSweep(outsider, s.spammerEverywhere())
	require.Equal(t, "failed", cutShort.State)
	require.Contains(t, cutShort.Error, "Not every room was searched")

	require.Equal(t, "done", s.beginSweep(outsider, s.spammerEverywhere()).State)
	s.requireRedactedBy(outsider.ID, spam...)
}

func TestAGlobalSweepSaysWhereItSparedItsSender(t *testing.T) {
	s, operator := newOperatorScene(t)
	own := s.spammer.CreateRoom()
	s.spammer.Send(own, "spam in a room of their own")
	s.Settle()
	spared := s.runSweep(operator, s.spammerEverywhere()).in(own)
	require.Zero(t, spared.Redacted)
	require.Len(t, spared.Unseen, 1)
	require.Contains(t, spared.Unseen[0], "spared")
}
