package e2e

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"redactd/internal/testing/testserver"
)

func TestRepeatingABanWhoseSweepFailedSweepsAgain(t *testing.T) {
	s := newScene(t)
	deputy := s.deputy()
	s.moderator.EditPowerLevels(s.room, func(levels object) { levels["redact"] = 60 })
	spam := s.flood(2)
	ban := func() {
		deputy.Via(s.redactd).Must(http.MethodPost, s.removalPath("v3", "ban"), object{"user_id": s.spammer.ID, "redact_events": true})
		s.awaitSweeps()
	}
	ban()
	require.Equal(t, "failed", s.latestSweep().State)
	s.requireUntouched(spam...)

	s.moderator.SetPower(s.room, deputy.ID, 60)
	ban()
	s.requireOnlyRedacted(spam...)
	require.True(t, s.latestSweep().Watching)
	ban()
	require.Len(t, s.listedSweeps(s.moderator, ""), 2, "a ban that is being watched starts nothing more")
}

func TestABansWatchSurvivesStateThatLagsItsPush(t *testing.T) {
	s := newFederatedScene(t)
	spam := s.flood(1)
	join := s.moderator.Must(http.MethodGet, testserver.Path("/_matrix/client/v3/rooms/%s/state/m.room.member/%s?format=event", s.room, s.spammer.ID), nil)
	stale := s.Proxy.Inject(testserver.First(1, func(r testserver.Request) bool {
		return strings.Contains(r.Path, "/state/m.room.member/@spammer")
	}), testserver.Respond(http.StatusOK, string(join.Body)))

	resume := s.Remote().Pause(t, s.room)
	s.moderator.BanWithFlag(s.room, s.spammer.ID)
	s.awaitSweeps()
	require.Equal(t, 1, stale.Hits())
	late := s.spammer.Flood(s.room, 1)
	s.Home.Await(t, late...)
	resume()
	s.requireOnlyRedacted(append(spam, late...)...)
}
