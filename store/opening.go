package store

import (
	"context"
	"crypto/rand"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/rs/zerolog"

	"redactd/internal/overdue"
)

// prepare runs work that may take long, such as a migration, on a pool of its own, and logs what it waits for.
func prepare(ctx context.Context, config *pgxpool.Config, work func(context.Context, *pgxpool.Pool) error) (route, error) {
	config = config.Copy()
	// The name tells this process's connections from those of a replica that is starting too.
	config.ConnConfig.RuntimeParams["application_name"] = "redactd starting " + rand.Text()[:8]
	asking := config.ConnConfig.Copy()
	defer overdue.Watch(ctx, func(ctx context.Context, waited time.Duration) { explainWait(ctx, asking, waited) })()

	way, err := findRoute(ctx, config.ConnConfig)
	if err != nil {
		return way, err
	}
	way.adapt(config.ConnConfig)
	pool, err := pgxpool.NewWithConfig(ctx, config)
	if err != nil {
		return way, err
	}
	defer pool.Close()
	return way, work(ctx, pool)
}

func explainWait(ctx context.Context, config *pgx.ConnConfig, waited time.Duration) {
	pids, programs, err := lockHolders(ctx, config)
	log := zerolog.Ctx(ctx).With().Stringer("waited", waited).Logger()
	switch {
	case ctx.Err() != nil:
	case err != nil:
		log.Warn().Err(err).Msg("Waiting for Postgres, which does not answer. Behind PgBouncer, its pool_size may be too small")
	case len(pids) > 0:
		log.Warn().Ints("held_by_pids", pids).Strs("held_by", programs).
			Msg("Waiting for a lock in Postgres. Another redactd may be upgrading the database, or a backup may be running")
	default:
		log.Info().Msg("Still opening the database. Upgrading a large one can take minutes")
	}
}

// lockHolders returns the Postgres processes that connections of config's name wait for, and their programs' names.
func lockHolders(ctx context.Context, config *pgx.ConnConfig) (pids []int, programs []string, err error) {
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return nil, nil, err
	}
	defer func() { _ = conn.Close(ctx) }()
	err = conn.QueryRow(ctx, `
		SELECT array_agg(holder.pid), array_agg(coalesce(holder.application_name, ''))
		FROM pg_stat_activity waiter JOIN pg_stat_activity holder ON holder.pid = ANY (pg_blocking_pids(waiter.pid))
		WHERE waiter.application_name = current_setting('application_name')`, pgx.QueryExecModeSimpleProtocol).Scan(&pids, &programs)
	return pids, programs, err
}
