package store

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
)

// pooledPollInterval is how often jobs are looked for behind a pooler, which passes on no notifications.
const pooledPollInterval = 200 * time.Millisecond

// route is the way to Postgres.
type route struct {
	// pooled means that a pooler such as PgBouncer is in between. Its mode cannot be seen from here, so nothing
	// may then be left on a connection beyond one transaction: no prepared statement, setting, lock or LISTEN.
	pooled bool
	// limited means that the admin has chosen a statement timeout.
	limited bool
}

func findRoute(ctx context.Context, config *pgx.ConnConfig) (r route, err error) {
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return r, fmt.Errorf("connect to Postgres: %w", err)
	}
	defer func() { _ = conn.Close(context.WithoutCancel(ctx)) }()
	err = pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error {
		// A pooler makes up the process ID that it greets a client with.
		return tx.QueryRow(ctx, `SELECT pg_backend_pid() <> $1::bigint, source <> 'default' FROM pg_settings WHERE name = 'statement_timeout'`,
			pgx.QueryExecModeSimpleProtocol, conn.PgConn().PID()).Scan(&r.pooled, &r.limited)
	})
	switch {
	case err == nil:
		return r, nil
	case strings.Contains(err.Error(), "statement pooling mode"):
		return r, errors.New("database.url leads to a PgBouncer in statement mode, which allows no transactions: set its pool_mode to transaction or session")
	}
	return r, fmt.Errorf("query Postgres: %w", err)
}

// adapt keeps connections from preparing statements that a pooler would lose.
func (r route) adapt(config *pgx.ConnConfig) {
	if r.pooled && config.DefaultQueryExecMode == pgx.QueryExecModeCacheStatement {
		config.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	}
}

// deadline times statements out from this side, where a setting would not stay on the connection.
type deadline time.Duration

type cancelKey struct{}

func (d deadline) start(ctx context.Context) context.Context {
	ctx, cancel := context.WithTimeout(ctx, time.Duration(d))
	return context.WithValue(ctx, cancelKey{}, cancel)
}

func (deadline) end(ctx context.Context) {
	if cancel, started := ctx.Value(cancelKey{}).(context.CancelFunc); started {
		cancel()
	}
}

func (d deadline) TraceQueryStart(ctx context.Context, _ *pgx.Conn, _ pgx.TraceQueryStartData) context.Context {
	return d.start(ctx)
}

func (d deadline) TraceQueryEnd(ctx context.Context, _ *pgx.Conn, _ pgx.TraceQueryEndData) {
	d.end(ctx)
}

func (d deadline) TraceBatchStart(ctx context.Context, _ *pgx.Conn, _ pgx.TraceBatchStartData) context.Context {
	return d.start(ctx)
}

func (deadline) TraceBatchQuery(context.Context, *pgx.Conn, pgx.TraceBatchQueryData) {}

func (d deadline) TraceBatchEnd(ctx context.Context, _ *pgx.Conn, _ pgx.TraceBatchEndData) {
	d.end(ctx)
}
