package testserver

import (
	"errors"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"
)

func TestMain(m *testing.M) { Main(m) }

func execute(t *testing.T, url, sql string) error {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), url)
	if err != nil {
		return err
	}
	defer func() { require.NoError(t, conn.Close(t.Context())) }()
	_, err = conn.Exec(t.Context(), sql)
	return err
}

func TestDatabasesAreSeparateAndSurviveACrash(t *testing.T) {
	postgres := StartPostgres(t)
	first, second := postgres.Database(t), postgres.Database(t)
	require.NoError(t, execute(t, first, "CREATE TABLE kept ()"))
	require.ErrorContains(t, execute(t, second, "TABLE kept"), "does not exist")

	postgres.Crash()
	require.Error(t, execute(t, first, "TABLE kept"))
	postgres.Start(t)
	require.NoError(t, execute(t, first, "TABLE kept"))
}

func TestScopeStopsAtAFatalErrorAndStillCleansUp(t *testing.T) {
	var s scope
	cleaned := false
	s.do(func(t T) {
		t.Cleanup(func() { cleaned = true })
		check(t, errors.New("no server"))
		t.Errorf("went on")
	})
	s.close()
	require.EqualError(t, s.err(), "no server")
	require.True(t, cleaned)
}
