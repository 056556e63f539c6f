package e2e

import (
	"net/http"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"redactd/internal/testing/testserver"
)

// backUp stops redactd and copies its database. Restore starts it on the copy.
func (s *scene) backUp() (restore func()) {
	s.t.Helper()
	s.redactd.Stop()
	copyURL := testserver.Database(s.t)
	live, err := pgx.ParseConfig(s.redactd.DatabaseURL())
	require.NoError(s.t, err)
	config, err := pgx.ParseConfig(copyURL)
	require.NoError(s.t, err)
	name := config.Database
	config.Database = "postgres"
	conn, err := pgx.ConnectConfig(s.t.Context(), config)
	require.NoError(s.t, err)
	for _, statement := range []string{"DROP DATABASE " + name, "CREATE DATABASE " + name + " TEMPLATE " + live.Database} {
		_, err = conn.Exec(s.t.Context(), statement)
		require.NoError(s.t, err)
	}
	require.NoError(s.t, conn.Close(s.t.Context()))
	return func() {
		s.redactd.Set(settings{"database.url": copyURL})
		s.redactd.Start()
		s.t.Cleanup(s.redactd.Stop)
	}
}

func TestNoSweepFromABackupActsUntilSomeoneAsksAgain(t *testing.T) {
	s := newScene(t)
	watched := s.member("watched")
	s.moderator.BanWithFlag(s.room, watched.ID)
	watch := s.sweepEnded(s.moderator, s.onlySweep())
	raiders, spam := s.raid(2)
	request := s.senders(object{"user_ids": raiders, "ban": true})
	stuck := s.Proxy.Inject(sweepsBans, testserver.Hang)
	sweep := s.beginSweep(s.moderator, request)
	stuck.AwaitHits(1)
	restore := s.backUp()
	s.redactd.Start()
	s.moderator.Via(s.redactd).Must(http.MethodDelete, sweepsPath+"/"+sweep.ID, nil)

	s.redactd.Stop()
	stuck.Remove()
	restore()

	requireNotes(t, s.sweepEnded(s.moderator, sweep.ID), false, "cancelled", "restored")
	watch = s.sweepEnded(s.moderator, watch.ID)
	require.Equal(t, []any{"done", false}, []any{watch.State, watch.Watching})
	s.requireStill("join", raiders...)
	s.requireUntouched(spam...)
	require.Equal(t, 2, s.runSweep(s.moderator, request).Banned)
}

func TestADatabaseThatWasOnlyMovedGoesOnAndOneThatLostPushesSaysSo(t *testing.T) {
	s := newFederatedScene(t)
	s.moderator.BanWithFlag(s.room, s.member("watched").ID)
	watch := s.sweepEnded(s.moderator, s.onlySweep())
	s.Settle()
	s.backUp()()
	require.NotContains(t, s.runSweep(s.moderator, s.spammerHere()).raw, "restored")
	require.True(t, s.sweepEnded(s.moderator, watch.ID).Watching)

	restore := s.backUp()
	s.redactd.Start()
	s.banAndSoftFail(1)
	s.Settle()
	s.redactd.Stop()
	restore()

	require.True(t, noteOf(s.runSweep(s.moderator, s.spammerHere()), "restored_gap").Exists())
}
