//go:build compat

package compat

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"redactd/internal/testing/testserver"
)

func connect(t *testing.T, database string) *pgx.Conn {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), database)
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close(t.Context()) })
	return conn
}

func TestTwoReplicasWorkThroughPgBouncerAndSurviveAKill(t *testing.T) {
	t.Parallel()
	for name, settings := range map[string][]string{
		// Few server connections, taken in turn, so that no client keeps the one that it had.
		"transaction": {"pool_mode = transaction", "default_pool_size = 4", "server_round_robin = 1"},
		"session":     {"pool_mode = session", "default_pool_size = 40"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t)
			direct := testserver.Database(t)
			pooled := testserver.Settings{"database.url": testserver.PgBouncer(t, direct, settings...)}
			first, second := s.NewRedactd(pooled), s.NewRedactd(pooled)
			first.Launch()
			second.Launch()
			first.AwaitReady()
			second.AwaitReady()
			hello := s.bystander.Send(s.room, "hello")
			room := "/_matrix/client/v1/rooms/" + url.PathEscape(s.room.String())

			spam := s.spammer.Flood(s.room, 5)
			reply := s.moderator.Via(second).Must(http.MethodPost, room+"/redact/user/"+url.PathEscape(s.spammer.ID.String())+"?limit=5", testserver.Object{})
			require.EqualValues(t, 5, reply.Get("redacted_events.total").Int())

			parent := s.moderator.Send(s.room, "a mistake")
			spam = append(spam, parent, s.spammer.React(s.room, parent, "x"))
			s.moderator.Via(first).Redact(s.room, parent, testserver.Object{"with_rel_types": []string{"*"}})
			s.bystander.AwaitRedacted(s.room, spam...)

			spam = append(spam, s.spammer.Flood(s.room, 20)...)
			first.Kill()
			second.Kill()
			s.moderator.BanWithFlag(s.room, s.spammer.ID)
			first.Start()
			timeline := s.bystander.AwaitRedacted(s.room, spam...)
			require.Len(t, timeline.Readable(hello), 1)
			for _, event := range spam {
				require.Len(t, timeline.Redactions()[event], 1)
			}
			require.NotEmpty(t, s.moderator.Via(first).Must(http.MethodGet, "/_redactd/v1/audit", nil).Get("entries").Array())
			out, _ := first.Command("doctor").CombinedOutput() // Other checks fail for want of a reverse proxy.
			require.Regexp(t, `(?m)^ok +database `, string(out))
			require.NotContains(t, first.Logs()+second.Logs(), "SQLSTATE")

			var left int
			require.NoError(t, connect(t, direct).QueryRow(t.Context(), `
				SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`).Scan(&left))
			require.Zero(t, left, "no lock stays behind on a pooled connection")
		})
	}
}

func TestPgBouncerThatAllowsNoTransactionIsRefusedByName(t *testing.T) {
	s := newScene(t)
	r := s.NewRedactd(testserver.Settings{"database.url": testserver.PgBouncer(t, testserver.Database(t), "pool_mode = statement")})
	r.Launch()
	require.Equal(t, 1, r.Wait())
	out, _ := r.Command("doctor").CombinedOutput()
	for _, said := range []string{r.Logs(), string(out)} {
		require.Contains(t, said, "PgBouncer")
		require.Contains(t, said, "pool_mode")
	}
}

func TestStartThatWaitsForPgBouncerSaysSo(t *testing.T) {
	s := newScene(t)
	r := s.NewRedactd(testserver.Settings{"database.url": testserver.PgBouncer(t, testserver.Database(t), "pool_mode = transaction", "default_pool_size = 1")})
	r.Launch()
	awaitLog(t, r, "PgBouncer", "pool_size")
	r.Stop()
}

func TestStartThatWaitsForALockNamesItsHolderAndThenGoesOn(t *testing.T) {
	t.Parallel()
	for name, take := range map[string]string{
		// The first release leaves this one behind in PgBouncer.
		"of the migration": `SELECT pg_advisory_lock(x'72656461637464'::bigint)`,
		"of a table":       `BEGIN; LOCK schema_versions`,
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t)
			direct := testserver.Database(t)
			r := s.StartRedactd(testserver.Settings{"database.url": testserver.PgBouncer(t, direct, "pool_mode = transaction")})
			r.Stop()
			holder := connect(t, direct)
			_, err := holder.Exec(t.Context(), take)
			require.NoError(t, err)
			held := fmt.Sprintf("held_by_pids=[%d]", holder.PgConn().PID())

			r.Launch()
			awaitLog(t, r, "Waiting for a lock", held)
			require.NoError(t, holder.Close(t.Context()))
			r.AwaitReady()
		})
	}
}

func awaitLog(t *testing.T, r *testserver.Redactd, parts ...string) {
	t.Helper()
	testserver.Until(t, func() error {
		for line := range strings.Lines(r.Logs()) {
			if !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(line, part) }) {
				return nil
			}
		}
		return fmt.Errorf("no line of the log has all of %q", parts)
	})
}
