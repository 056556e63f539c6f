package store

import (
	"context"
	"testing"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"redactd/internal/testing/testserver"
)

func openAt(t *testing.T, url string) fixture {
	t.Helper()
	s, err := Open(t.Context(), url)
	require.NoError(t, err)
	t.Cleanup(s.Close)
	return fixture{s, t}
}

func (f fixture) requireTimeout(want string) {
	f.t.Helper()
	for _, pool := range []*pgxpool.Pool{f.pool, f.pushes, f.leases} {
		var timeout string
		require.NoError(f.t, pool.QueryRow(f.t.Context(), `SHOW statement_timeout`).Scan(&timeout))
		require.Equal(f.t, want, timeout)
	}
}

func TestStatementsHaveATimeoutUnlessTheAdminHasSetOne(t *testing.T) {
	t.Parallel()
	url := testserver.Database(t)
	f := openAt(t, url)
	f.requireTimeout("30s")
	openAt(t, url+"&statement_timeout=0").requireTimeout("0")
	f.exec(`ALTER DATABASE ` + f.pool.Config().ConnConfig.Database + ` SET statement_timeout = '2min'`)
	openAt(t, url).requireTimeout("2min")
}

func TestWriteThatTimesOutIsAFailureOfTheDatabaseAndLeavesNoLock(t *testing.T) {
	f, ctx := newFixture(t), t.Context()
	err := f.WritePushed(ctx, func(w *Writer) error {
		require.NoError(t, errorOf(w.Push(ctx, []Event{message("$lost")})))
		return errorOf(w.tx.Exec(ctx, `SET LOCAL statement_timeout = 1; SELECT pg_sleep(60)`))
	})
	require.ErrorContains(t, err, "statement timeout")
	assert.True(t, IsFailure(err))
	f.put(message("$next"))
	assert.Equal(t, "$next", idsOf(f.candidates(Selection{Room: room})))
	f.requireTimeout("30s")
}

func TestPushesAndLeasesGoOnWhileEveryOtherConnectionIsTaken(t *testing.T) {
	t.Parallel()
	for setting, connections := range map[string]int32{"": defaultPoolSize, "&pool_max_conns=5": 5, "&pool_max_conns=1": 1 + reserved} {
		f := openAt(t, testserver.Database(t)+setting)
		assert.Equal(t, connections, f.pool.Stat().MaxConns()+f.pushes.Stat().MaxConns()+f.leases.Stat().MaxConns())
		running, watching := f.start(), f.start(spammer.String())
		f.finish(watching, 0)
		ctx, cancel := context.WithTimeout(t.Context(), testserver.Patience)
		t.Cleanup(cancel)
		var taken []*pgxpool.Conn
		for range f.pool.Stat().MaxConns() {
			conn, err := f.pool.Acquire(ctx)
			require.NoError(t, err)
			t.Cleanup(conn.Release)
			taken = append(taken, conn)
		}

		require.NoError(t, f.WritePushed(ctx, func(w *Writer) error {
			require.NoError(t, errorOf(w.Push(ctx, []Event{message("$late")})))
			require.NoError(t, w.Create(ctx, &Sweep{By: "stay", RoomID: room, AnchorPos: pushedBan}, 0))
			require.NoError(t, w.Consider(ctx, Invite{Room: room}))
			runs, err := f.Renew(ctx, []Lease{running})
			assert.Equal(t, []int64{running.Run}, runs, "nor does a lease wait for a push")
			return err
		}))
		taken[0].Release()
		assert.Equal(t, 1, f.queued(watching))
		assert.Len(t, f.jobsIn(pushedQueue), 1)
	}
}
