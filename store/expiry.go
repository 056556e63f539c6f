package store

import (
	"context"
	"fmt"
	"time"
)

// expiryBatch keeps each statement short, so that nothing queues behind its row locks.
const expiryBatch = 2000

// Expire deletes what has outlived its setting. Rows of the index age from when they were indexed, which no sender can forge.
func (s *Store) Expire(ctx context.Context, indexTTL, auditRetention time.Duration) error {
	at := now()
	indexCutoff, auditCutoff, dayAgo := at-indexTTL.Milliseconds(), at-auditRetention.Milliseconds(), at-(24*time.Hour).Milliseconds()
	for _, step := range []struct {
		table, where string
		cutoff       int64
		also         string
	}{
		{"addresses", "expires_at <= $1", at, ""},
		{"watches", "expires_at <= $1", at, ""},
		{"coverage", "indexed_at < $1", indexCutoff, ""},
		{"events", "indexed_at < $1", indexCutoff, `, uncovered AS (
			DELETE FROM coverage WHERE (room_id, sender) IN (
				SELECT room_id COLLATE "default", sender COLLATE "default" FROM gone UNION SELECT room_id COLLATE "default", '' FROM gone))`},
		// Claims outlast the index's rows by a day, so a short TTL never frees one that is in use.
		{"claims", "changed_at < $1", min(indexCutoff, dayAgo), ""},
		{"audit", "at < $1", auditCutoff, ""},
		{"sweeps", "finished_at BETWEEN 1 AND $1 AND NOT EXISTS (SELECT FROM watches w WHERE w.sweep_id = sweeps.id)", auditCutoff, ""},
		{"allowances", "changed_at < $1", min(indexCutoff, dayAgo), ""},
		{"answered", "at < $1", dayAgo, ""},
		{"replicas", "busy_until < to_timestamp($1::bigint / 1000)", dayAgo, ""},
	} {
		sql := fmt.Sprintf(`
			WITH gone AS (
				DELETE FROM %[1]s WHERE ctid = ANY(ARRAY(SELECT ctid FROM %[1]s WHERE %[2]s LIMIT %[3]d FOR UPDATE SKIP LOCKED)) RETURNING *
			)%[4]s SELECT count(*) FROM gone`, step.table, step.where, expiryBatch, step.also)
		for deleted := expiryBatch; deleted == expiryBatch; {
			if err := s.pool.QueryRow(ctx, sql, step.cutoff).Scan(&deleted); err != nil {
				return fmt.Errorf("expire %s: %w", step.table, err)
			}
		}
	}
	return nil
}
