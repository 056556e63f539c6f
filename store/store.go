// Package store keeps all of redactd's state in Postgres, and holds all of its SQL.
// Times are Unix milliseconds.
package store

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/riverqueue/river"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"
	"github.com/rs/zerolog"

	"redactd/migrations"
	"redactd/store/internal/queries"
)

// Store is a migrated database.
type Store struct {
	pool, pushes, leases *pgxpool.Pool
	route                route
	// jobs only inserts. Work starts the client that runs them.
	jobs *river.Client[pgx.Tx]
}

// Open connects to the database and migrates it.
func Open(ctx context.Context, url string) (*Store, error) {
	return open(ctx, url, statementTimeout)
}

func open(ctx context.Context, url string, timeout time.Duration) (*Store, error) {
	config, err := parseURL(url)
	if err != nil {
		return nil, err
	}
	s := &Store{}
	if s.route, err = prepare(ctx, config, migrations.Apply); err != nil {
		return nil, err
	}
	if s.route.pooled {
		zerolog.Ctx(ctx).Info().Msg("Postgres is behind a pooler such as PgBouncer, so redactd polls for its work")
	}
	if err = s.openPools(ctx, config, timeout); err == nil {
		s.jobs, err = river.NewClient(riverpgxv5.New(s.pool), jobConfig())
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// Check connects to the database and checks that this release can use it. It changes nothing.
func Check(ctx context.Context, url string) error {
	config, err := parseURL(url)
	if err == nil {
		_, err = prepare(ctx, config, migrations.Check)
	}
	return err
}

// Internal is for the engine alone. What it returns may change in any release.
func (s *Store) Internal() queries.Queries { return queries.Queries{Pool: s.pool} }

// Ping checks that the database answers.
func (s *Store) Ping(ctx context.Context) error { return s.pool.Ping(ctx) }

type querier interface {
	Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
}

// list runs a query and scans each row into the places that fields names.
func list[T any](ctx context.Context, db querier, fields func(*T) []any, sql string, args ...any) ([]T, error) {
	rows, err := db.Query(ctx, sql, args...)
	if err != nil {
		return nil, err
	}
	items := []T{}
	var item T
	if _, err := pgx.ForEachRow(rows, fields(&item), func() error {
		if len(items) == cap(items) {
			// append would grow a long list by only a quarter, and so copy it many times over.
			items = slices.Grow(items, len(items))
		}
		items, item = append(items, item), *new(T)
		return nil
	}); err != nil {
		return nil, err
	}
	return items, nil
}

// first is list for at most one row. It returns nil if there is none.
func first[T any](ctx context.Context, db querier, fields func(*T) []any, sql string, args ...any) (*T, error) {
	items, err := list(ctx, db, fields, sql, args...)
	if len(items) == 0 {
		return nil, err
	}
	return &items[0], err
}

func single[T any](value *T) []any { return []any{value} }

// conditions builds a WHERE clause from constant SQL. Values only ever travel as arguments.
type conditions struct {
	clauses []string
	args    []any
}

// add appends a clause in which each ? stands for the next value.
func (c *conditions) add(clause string, values ...any) {
	for _, value := range values {
		clause = strings.Replace(clause, "?", c.arg(value), 1)
	}
	c.clauses = append(c.clauses, clause)
}

// arg returns the placeholder of a value.
func (c *conditions) arg(value any) string {
	c.args = append(c.args, value)
	return fmt.Sprintf("$%d", len(c.args))
}

// addIfSet appends a clause unless its value is zero.
func addIfSet[T comparable](c *conditions, clause string, value T) {
	if value != *new(T) {
		c.add(clause, value)
	}
}

func (c *conditions) all() string { return cmp.Or(strings.Join(c.clauses, " AND "), "true") }

func (c *conditions) where() string { return " WHERE " + c.all() }

// orEmpty keeps a nil slice from becoming NULL.
func orEmpty[T any](items []T) []T {
	if items == nil {
		return []T{}
	}
	return items
}

// asJSON keeps a nil map or slice from becoming NULL. It is for lists and counts, which always encode.
func asJSON(value any) string {
	encoded, _ := json.Marshal(value)
	return string(encoded)
}

// IsFailure reports whether err comes from Postgres, or from the way to it.
func IsFailure(err error) bool {
	_, answered := errors.AsType[*pgconn.PgError](err)
	_, network := errors.AsType[*net.OpError](err)
	_, connecting := errors.AsType[*pgconn.ConnectError](err)
	return answered || network || connecting || pgconn.SafeToRetry(err) || pgconn.Timeout(err) ||
		errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, pgx.ErrTxCommitRollback)
}

func now() int64 { return time.Now().UnixMilli() }
