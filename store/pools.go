package store

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

const (
	defaultPoolSize = 12
	// Of a replica's connections, one is kept for pushes and one for leases, so that neither waits behind other work.
	reserved         = 2
	statementTimeout = 30 * time.Second
	// idleTimeout frees the locks of a replica that has frozen in a transaction. None of ours waits for anything but Postgres.
	idleTimeout = "5s"
)

func parseURL(url string) (*pgxpool.Config, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		// The parser's message can quote the password.
		return nil, errors.New("database.url is not a Postgres connection string such as postgres://user:password@host/database")
	}
	if !strings.Contains(url, "pool_max_conns") {
		config.MaxConns = defaultPoolSize
	}
	if config.ConnConfig.ConnectTimeout == 0 {
		config.ConnConfig.ConnectTimeout = 10 * time.Second
	}
	return config, nil
}

// openPools connects to nothing until a connection is needed.
func (s *Store) openPools(ctx context.Context, config *pgxpool.Config, timeout time.Duration) (err error) {
	s.route.adapt(config.ConnConfig)
	switch {
	case !s.route.pooled:
		config.AfterConnect = func(ctx context.Context, conn *pgx.Conn) error { return limitStatements(ctx, conn, timeout) }
	case !s.route.limited:
		config.ConnConfig.Tracer = deadline(timeout)
	}
	open := func(size int32) (pool *pgxpool.Pool) {
		sized := config.Copy()
		sized.MaxConns, sized.MinConns, sized.MinIdleConns = size, min(sized.MinConns, size), min(sized.MinIdleConns, size)
		if err == nil {
			pool, err = pgxpool.NewWithConfig(ctx, sized)
		}
		return pool
	}
	s.pool, s.pushes, s.leases = open(max(config.MaxConns-reserved, 1)), open(1), open(1)
	return err
}

// limitStatements sets timeouts, and turns off the compiling of plans, which takes far longer than any statement here.
// It leaves what the admin has set as it is.
func limitStatements(ctx context.Context, conn *pgx.Conn, timeout time.Duration) error {
	_, err := conn.Exec(ctx, `
		SELECT set_config(name, value, false) FROM (
			VALUES ('statement_timeout', $1), ('idle_in_transaction_session_timeout', $2), ('jit', 'off')) wanted(name, value)
		WHERE name IN (SELECT name FROM pg_settings WHERE source = 'default')`, strconv.FormatInt(timeout.Milliseconds(), 10), idleTimeout)
	return err
}

// Close ends all connections.
func (s *Store) Close() {
	for _, pool := range []*pgxpool.Pool{s.pool, s.pushes, s.leases} {
		if pool != nil {
			pool.Close()
		}
	}
}
