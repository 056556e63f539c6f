package store

import (
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"redactd/internal/testing/testserver"
)

func TestOnlyAPoolerIsTakenForOne(t *testing.T) {
	t.Parallel()
	url := testserver.Database(t)
	assert.Equal(t, route{}, openAt(t, url).route)
	assert.Equal(t, route{pooled: true}, openAt(t, testserver.PgBouncer(t, url, "pool_mode = transaction")).route)
}

func TestStatementsTimeOutBehindAPoolerAndLeaveNothingOnItsConnections(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	s, err := open(ctx, testserver.PgBouncer(t, testserver.Database(t), "pool_mode = transaction"), 2*time.Second)
	require.NoError(t, err)
	t.Cleanup(s.Close)
	f := fixture{s, t}
	f.requireTimeout("0")

	var batch pgx.Batch
	batch.Queue(`SELECT pg_sleep(60)`)
	assert.True(t, IsFailure(f.pool.SendBatch(ctx, &batch).Close()))
	assert.True(t, IsFailure(f.WritePushed(ctx, func(w *Writer) error {
		require.NoError(t, errorOf(w.Push(ctx, []Event{message("$lost")})))
		return errorOf(w.tx.Exec(ctx, `SELECT pg_sleep(60)`))
	})))
	f.put(message("$next"))
	assert.Equal(t, "$next", idsOf(f.candidates(Selection{Room: room})))
}
