package store

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

const (
	defaultPoolSize = 12
	// Of a replica's connections, one is kept for pushes and one for leases, so that neither waits behind other work.
	reserved = 2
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

// withConnection runs work that may take long, such as a migration, on a pool of its own.
func withConnection(ctx context.Context, url string, work func(context.Context, *pgxpool.Pool) error) error {
	config, err := parseURL(url)
	if err != nil {
		return err
	}
	pool, err := pgxpool.NewWithConfig(ctx, config)
	if err != nil {
		return err
	}
	defer pool.Close()
	if err := pool.Ping(ctx); err != nil {
		return fmt.Errorf("connect to Postgres: %w", err)
	}
	return work(ctx, pool)
}

// openPools connects to nothing until a connection is needed.
func (s *Store) openPools(ctx context.Context, url string) error {
	config, err := parseURL(url)
	if err != nil {
		return err
	}
	config.AfterConnect = limitStatements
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

// limitStatements sets a timeout, and turns off the compiling of plans, which takes far longer than any statement here.
// It leaves what the admin has set as it is. They are no parameters of the connection, which a pooler would refuse.
func limitStatements(ctx context.Context, conn *pgx.Conn) error {
	_, err := conn.Exec(ctx, `
		SELECT set_config(name, value, false) FROM (VALUES ('statement_timeout', '30s'), ('jit', 'off')) wanted(name, value)
		WHERE name IN (SELECT name FROM pg_settings WHERE source = 'default')`)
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
