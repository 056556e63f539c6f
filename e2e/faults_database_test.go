package e2e

import (
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"redactd/internal/testing/testserver"
)

func TestSweepIsExactAfterPostgresGoesDownBetweenARedactionAndItsRecord(t *testing.T) {
	t.Parallel()
	for name, end := range map[string]func(*testserver.Postgres){
		"stop": (*testserver.Postgres).Stop, "crash": (*testserver.Postgres).Crash,
	} {
		t.Run(name, func(t *testing.T) {
			s := emptyScene(t)
			postgres := testserver.StartPostgres(t)
			spam := s.install(oneAtATime, settings{"database.url": postgres.Database(t)}).open(nil).flood(6)
			withheld, awaitMade := s.withholdReplyAfter(2)
			s.moderator.BanWithFlag(s.room, s.spammer.ID)
			awaitMade()

			end(postgres)
			withheld.Remove()
			s.awaitLogged(s.redactd.Logs, 1, "A job failed")
			// The fourth may have been claimed in time. Nothing is sent without a claim.
			s.requireUntouched(spam[:2]...)
			postgres.Start(t)

			s.requireRedactedOnce(spam...)
			s.requireExactSweep(spam...)
		})
	}
}

func TestServeRefusesADatabaseFromANewerRelease(t *testing.T) {
	s := emptyScene(t).install()
	s.redactd.Stop()
	conn, err := pgx.Connect(t.Context(), s.redactd.DatabaseURL())
	require.NoError(t, err)
	defer func() { require.NoError(t, conn.Close(t.Context())) }()
	_, err = conn.Exec(t.Context(), "INSERT INTO schema_versions (version_id, is_applied) VALUES (9999, true)")
	require.NoError(t, err)

	requireRefusedStart(t, s.redactd, "newer release", "9999", "upgrade redactd")

	_, err = conn.Exec(t.Context(), "DELETE FROM schema_versions WHERE version_id = 9999")
	require.NoError(t, err)
	s.redactd.Start()
}
