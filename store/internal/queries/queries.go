// Package queries holds the SQL that only the engine uses, and that is therefore no promise to other programs.
package queries

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
)

// Queries runs them.
type Queries struct{ Pool *pgxpool.Pool }

// SweepOf returns the sweep that a cause has started since a time, or 0. An older one gives the cause up.
func (q Queries) SweepOf(ctx context.Context, cause string, since time.Time) (sweep int64, err error) {
	err = q.Pool.QueryRow(ctx, `
		WITH forgotten AS (UPDATE sweeps SET cause = NULL WHERE cause = $1 AND created_at < $2)
		SELECT coalesce((SELECT id FROM sweeps WHERE cause = $1 AND created_at >= $2), 0)`, cause, since.UnixMilli()).Scan(&sweep)
	return sweep, err
}
