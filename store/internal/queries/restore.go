package queries

import (
	"context"
	"time"
)

// Mark raises the database's mark by a step, which may be 0, and returns what it was before, with the installation's name.
// That is empty in a database that has only just been made, and so is no backup.
func (q Queries) Mark(ctx context.Context, step int64) (was int64, installation string, err error) {
	err = q.Pool.QueryRow(ctx, `
		WITH raised AS (UPDATE stream SET mark = mark + $1 WHERE $1 > 0 RETURNING mark - $1 AS was)
		SELECT coalesce((SELECT was FROM raised), mark),
			CASE WHEN $1 > 0 OR first_run_at < extract(epoch FROM now()) * 1000 - 2000 OR EXISTS (SELECT FROM sweeps) THEN installation ELSE '' END FROM stream`, step).Scan(&was, &installation)
	return was, installation, err
}

// Restored ends all work of the sweeps that were made before a time, gives them a note, and forgets what was read of history.
// It does nothing if another replica has already raised the mark to the homeserver's.
func (q Queries) Restored(ctx context.Context, mark int64, before time.Time, note string) error {
	_, err := q.Pool.Exec(ctx, `
		WITH behind AS (UPDATE stream SET mark = $1, restored_at = $2 WHERE mark < $1 RETURNING 1),
		stopped AS (
			UPDATE sweeps SET again_at = 0, standing = false, run = 0, notes = jsonb_build_array(jsonb_build_object('code', $3::text)),
				finished_at = CASE state WHEN 'running' THEN $2 ELSE finished_at END, error = CASE state WHEN 'running' THEN '' ELSE error END,
				state = CASE state WHEN 'running' THEN 'cancelled' ELSE state END
			WHERE EXISTS (SELECT FROM behind) AND created_at < $2
				AND (state = 'running' OR again_at > 0 OR id IN (SELECT coalesce(s.parent, s.id) FROM watches w JOIN sweeps s ON s.id = w.sweep_id)
					OR id IN (SELECT sweep_id FROM watches))
			RETURNING id
		), unwatched AS (DELETE FROM watches WHERE sweep_id IN (SELECT id FROM stopped))
		DELETE FROM coverage WHERE EXISTS (SELECT FROM behind)`, mark, before.UnixMilli(), note)
	return err
}
