// Package migrations holds redactd's schema and brings a database up to it.
package migrations

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"log/slog"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"
	"github.com/riverqueue/river/rivermigrate"
)

//go:embed *.sql
var files embed.FS

// lockID is "redactd" in ASCII: an advisory lock that no other program is likely to use.
const lockID = 0x72656461637464

// ErrNewer means that a later release has migrated the database.
var ErrNewer = errors.New("the database was written by a newer release of redactd")

// Apply runs the migrations that the database lacks, River's included. Replicas may call it at once.
func Apply(ctx context.Context, pool *pgxpool.Pool) error {
	// The lock has a transaction of its own, and ends with it. One of the session would stay behind in a pooler.
	conn, err := pgx.ConnectConfig(ctx, pool.Config().ConnConfig)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(context.WithoutCancel(ctx)) }()
	lock, err := conn.Begin(ctx)
	if err == nil {
		defer func() { _ = lock.Rollback(ctx) }()
		_, err = lock.Exec(ctx, `SELECT set_config('idle_in_transaction_session_timeout', '0', true), pg_advisory_xact_lock($1)`, int64(lockID))
	}
	if err != nil {
		return fmt.Errorf("take the migration lock: %w", err)
	}
	if err := Check(ctx, pool); err != nil {
		return err
	}

	jobs, err := rivermigrate.New(riverpgxv5.New(pool), &rivermigrate.Config{Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		return err
	}
	if _, err := jobs.Migrate(ctx, rivermigrate.DirectionUp, nil); err != nil {
		return fmt.Errorf("migrate the job queue: %w", err)
	}

	db := stdlib.OpenDBFromPool(pool)
	defer func() { _ = db.Close() }()
	provider, err := goose.NewProvider(goose.DialectPostgres, db, files, goose.WithTableName("schema_versions"))
	if err != nil {
		return err
	}
	if _, err := provider.Up(ctx); err != nil {
		return fmt.Errorf("migrate the schema: %w", err)
	}
	return nil
}

// Check returns ErrNewer if this release cannot use the database. It changes nothing.
func Check(ctx context.Context, pool *pgxpool.Pool) error {
	var migrated bool
	if err := pool.QueryRow(ctx, `SELECT to_regclass('schema_versions') IS NOT NULL`).Scan(&migrated); err != nil || !migrated {
		return err
	}
	var found int
	if err := pool.QueryRow(ctx, `SELECT coalesce(max(version_id), 0) FROM schema_versions`).Scan(&found); err != nil {
		return err
	}
	known, err := files.ReadDir(".")
	if err != nil {
		return err
	}
	if found > len(known) {
		return fmt.Errorf("%w: its schema version is %d and this release knows up to %d; upgrade redactd, or restore a backup from before the upgrade",
			ErrNewer, found, len(known))
	}
	return nil
}
