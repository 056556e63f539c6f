package migrations_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"redactd/internal/testing/testserver"
	"redactd/migrations"
	"redactd/store"
)

func TestMain(m *testing.M) { testserver.Main(m) }

func emptyDatabase(t *testing.T) (url string, pool *pgxpool.Pool) {
	t.Helper()
	url = testserver.Database(t)
	pool, err := pgxpool.New(t.Context(), url)
	require.NoError(t, err)
	t.Cleanup(pool.Close)
	return url, pool
}

func column[T any](t *testing.T, pool *pgxpool.Pool, sql string) []T {
	t.Helper()
	rows, err := pool.Query(t.Context(), sql)
	require.NoError(t, err)
	values, err := pgx.CollectRows(rows, pgx.RowTo[T])
	require.NoError(t, err)
	return values
}

// versions lists the schema's versions, which must count up from 1, as Check takes their number for the latest.
func versions(t *testing.T) []int64 {
	t.Helper()
	names, err := filepath.Glob("*.sql")
	require.NoError(t, err)
	require.NotEmpty(t, names)
	numbers := make([]int64, len(names))
	for i, name := range names {
		numbers[i] = int64(i + 1)
		require.True(t, strings.HasPrefix(name, fmt.Sprintf("%05d_", i+1)), "%s is out of sequence", name)
	}
	return numbers
}

func TestReplicasThatStartTogetherMigrateOnce(t *testing.T) {
	url, pool := emptyDatabase(t)
	var replicas errgroup.Group
	for range 6 {
		replicas.Go(func() error {
			s, err := store.Open(t.Context(), url)
			if err == nil {
				s.Close()
			}
			return err
		})
	}
	require.NoError(t, replicas.Wait())
	assert.Equal(t, versions(t), column[int64](t, pool, `SELECT version_id FROM schema_versions WHERE version_id > 0 ORDER BY id`))
	assert.Len(t, column[int64](t, pool, `SELECT first_run_at FROM stream`), 1)
}

func TestNewerDatabaseIsRefusedWithAdvice(t *testing.T) {
	url, pool := emptyDatabase(t)
	require.NoError(t, migrations.Apply(t.Context(), pool))
	require.NoError(t, store.Check(t.Context(), url))
	newer := len(versions(t)) + 1
	_, err := pool.Exec(t.Context(), `INSERT INTO schema_versions (version_id, is_applied) VALUES ($1, true)`, newer)
	require.NoError(t, err)

	_, openErr := store.Open(t.Context(), url)
	for _, err := range []error{openErr, store.Check(t.Context(), url)} {
		require.ErrorIs(t, err, migrations.ErrNewer)
		assert.ErrorContains(t, err, fmt.Sprint("version is ", newer))
		assert.ErrorContains(t, err, "upgrade redactd")
	}
}

func TestCheckLeavesAnEmptyDatabaseEmpty(t *testing.T) {
	url, pool := emptyDatabase(t)
	require.NoError(t, store.Check(t.Context(), url))
	assert.Empty(t, column[string](t, pool, `SELECT tablename::text FROM pg_tables WHERE schemaname = 'public'`))
}
