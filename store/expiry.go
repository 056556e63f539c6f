package store

import (
	"context"
	"fmt"
	"strings"
	"time"
)

// expiryBatch keeps each statement short, so that nothing queues behind its row locks. In SQL it is a subquery:
// a planner that can see it, and expects fewer rows, would read and sort all that has expired for each batch.
const expiryBatch = 2000

// Expire deletes what has outlived its setting. Rows of the index age from when they were indexed, which no sender can forge.
func (s *Store) Expire(ctx context.Context, indexTTL, auditRetention time.Duration) error {
	at := now()
	indexCutoff, auditCutoff, dayAgo := at-indexTTL.Milliseconds(), at-auditRetention.Milliseconds(), at-(24*time.Hour).Milliseconds()
	if err := s.keepStanding(ctx, auditCutoff); err != nil {
		return fmt.Errorf("set aside the sweeps that still watch: %w", err)
	}
	for _, step := range []struct {
		// where begins with the column that the table has an index of.
		table, where string
		cutoff       int64
		also         string
	}{
		{"addresses", "expires_at <= $1", at, ""},
		{"watches", "expires_at <= $1", at, `, freed AS (UPDATE sweeps SET standing = false WHERE id = ANY(ARRAY(SELECT sweep_id FROM gone)) AND standing)`},
		{"coverage", "indexed_at < $1", indexCutoff, ""},
		{"events", "indexed_at < $1", indexCutoff, `, uncovered AS (
			DELETE FROM coverage WHERE id = ANY(ARRAY(
				SELECT id FROM (SELECT room_id COLLATE "default", sender COLLATE "default" FROM gone UNION SELECT room_id COLLATE "default", '' FROM gone) g,
					LATERAL (SELECT id FROM coverage WHERE room_id = g.room_id AND sender = g.sender OFFSET 0) c)))`},
		// Claims outlast the index's rows by a day, so a short TTL never frees one that is in use.
		{"claims", "changed_at < $1", min(indexCutoff, dayAgo), ""},
		{"audit", "at < $1", auditCutoff, ""},
		// A sweep outlasts its idempotency key, however short the retention.
		{"sweeps", fmt.Sprintf("finished_at BETWEEN 1 AND $1 AND NOT standing AND NOT %s AND (terms->'digest' IS NULL OR created_at < %d)", hasWatch, dayAgo/3600_000*3600_000), auditCutoff, ""},
		{"allowances", "changed_at < $1", min(indexCutoff, dayAgo), ""},
		{"backlogs", "changed_at < $1", dayAgo, ""},
		{"answered", "at < $1", dayAgo, ""},
		{"replicas", "busy_until < to_timestamp($1::bigint / 1000)", dayAgo, ""},
	} {
		age, _, _ := strings.Cut(step.where, " ")
		sql := fmt.Sprintf(`
			WITH gone AS (
				DELETE FROM %[1]s WHERE ctid = ANY(ARRAY(SELECT ctid FROM %[1]s WHERE %[2]s ORDER BY %[5]s LIMIT (SELECT %[3]d) FOR UPDATE SKIP LOCKED)) RETURNING *
			)%[4]s SELECT count(*) FROM gone`, step.table, step.where, expiryBatch, step.also, age)
		if err := s.inBatches(ctx, sql, step.cutoff); err != nil {
			return fmt.Errorf("expire %s: %w", step.table, err)
		}
	}
	return nil
}

const hasWatch = `EXISTS (SELECT FROM watches w WHERE w.sweep_id = sweeps.id OFFSET 0)`

// keepStanding takes old sweeps that a watch keeps out of expiry's index, so that each is looked at once and not every minute.
func (s *Store) keepStanding(ctx context.Context, cutoff int64) error {
	return s.inBatches(ctx, fmt.Sprintf(`
		WITH kept AS (
			UPDATE sweeps SET standing = true WHERE id = ANY(ARRAY(
				SELECT id FROM sweeps WHERE finished_at BETWEEN 1 AND $1 AND NOT standing AND %s ORDER BY finished_at LIMIT (SELECT %d) FOR NO KEY UPDATE SKIP LOCKED))
			RETURNING 1
		) SELECT count(*) FROM kept`, hasWatch, expiryBatch), cutoff)
}

// inBatches repeats a statement, which returns how many rows it changed, for as long as that is a whole batch.
func (s *Store) inBatches(ctx context.Context, sql string, cutoff int64) (err error) {
	for changed := expiryBatch; changed == expiryBatch && err == nil; {
		err = s.pool.QueryRow(ctx, sql, cutoff).Scan(&changed)
	}
	return err
}
