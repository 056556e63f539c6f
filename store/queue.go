package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/riverqueue/river"
	"maunium.net/go/mautrix/id"
)

// People's sweeps have the default queue to themselves, so that no backlog of bans is ahead of them.
const (
	// promptQueue is for late events, and for bans that came through redactd.
	promptQueue = "prompt"
	// pushedQueue is for bans that were pushed, which a policy list makes by the thousand.
	pushedQueue = "pushed"

	isBan    = `by = 'stay'`
	isPrompt = `(wakes > 0 OR anchor_pos = 0)`

	// roomJobs is how many of one room's pushed bans have jobs at a time, and twice it how many with the prompt ones.
	// The rest wait, so that each queue keeps workers for other rooms.
	roomJobs = 128
	// rescueBatch bounds what one call of Rescue looks at.
	rescueBatch = 500
)

// enqueue gives sweeps a job each.
func (s *Store) enqueue(ctx context.Context, tx pgx.Tx, sweeps []int64) error {
	if len(sweeps) == 0 {
		return nil
	}
	queues, err := list(ctx, tx, single[string], `
		SELECT CASE WHEN NOT `+isBan+` THEN $2 WHEN `+isPrompt+` THEN $3 ELSE $4 END
		FROM unnest($1::bigint[]) WITH ORDINALITY wanted(id, n) JOIN sweeps USING (id) ORDER BY n`, sweeps, river.QueueDefault, promptQueue, pushedQueue)
	if err != nil {
		return err
	}
	params := make([]river.InsertManyParams, len(queues))
	for i, queue := range queues {
		params[i] = river.InsertManyParams{Args: sweepJob{ID: sweeps[i]}, InsertOpts: &river.InsertOpts{Queue: queue}}
	}
	inserted, err := s.jobs.InsertManyTx(ctx, tx, params)
	if err != nil {
		return err
	}
	jobs, owners := make([]int64, len(inserted)), make([]int64, len(inserted))
	for i, result := range inserted {
		var args sweepJob
		if err := json.Unmarshal(result.Job.EncodedArgs, &args); err != nil {
			return fmt.Errorf("read a queued job: %w", err)
		}
		jobs[i], owners[i] = result.Job.ID, args.ID
	}
	_, err = tx.Exec(ctx, `UPDATE sweeps SET job = ($1::bigint[])[array_position($2::bigint[], id)] WHERE id = ANY($2)`, jobs, owners)
	return err
}

// schedule is enqueue for sweeps that have just been set running. A ban has to wait if its room has many.
func (s *Store) schedule(ctx context.Context, tx pgx.Tx, sweeps []int64) error {
	rooms, err := list(ctx, tx, single[id.RoomID], `
		WITH bans AS (
			UPDATE sweeps SET waiting = CASE WHEN `+isPrompt+` THEN 1 ELSE 2 END WHERE id = ANY($1) AND `+isBan+` RETURNING room_id
		) SELECT DISTINCT room_id FROM bans`, sweeps)
	if err != nil {
		return err
	}
	others, err := list(ctx, tx, single[int64], `SELECT id FROM sweeps WHERE id = ANY($1) AND NOT `+isBan+` ORDER BY id`, sweeps)
	if err == nil {
		err = s.enqueue(ctx, tx, others)
	}
	if err != nil {
		return err
	}
	return s.admit(ctx, tx, rooms)
}

// admit gives jobs to as many of the rooms' waiting bans as there is room for.
func (s *Store) admit(ctx context.Context, tx pgx.Tx, rooms []id.RoomID) error {
	if len(rooms) == 0 {
		return nil
	}
	admitted, err := list(ctx, tx, single[int64], fmt.Sprintf(`
		WITH admitted AS (
			UPDATE sweeps SET waiting = 0, lease_until = `+leaseEnd+` WHERE id = ANY(ARRAY(
				SELECT id FROM sweeps WHERE waiting > 0 AND id = ANY(ARRAY(
					SELECT next.id FROM unnest($1::text[]) room,
						LATERAL (SELECT count(*) AS n FROM (
							SELECT FROM sweeps WHERE state = 'running' AND waiting = 0 AND room_id BETWEEN room AND room ORDER BY room_id LIMIT %[2]d) few) busy,
						LATERAL (SELECT id, waiting, parent, row_number() OVER (ORDER BY waiting, id) AS n FROM (
							SELECT id, waiting, parent FROM sweeps WHERE state = 'running' AND waiting > 0 AND room_id BETWEEN room AND room
							ORDER BY room_id, waiting, id LIMIT %[2]d) few) next
					WHERE busy.n + next.n <= CASE next.waiting WHEN 1 THEN %[2]d ELSE %[1]d END
						AND (next.waiting < 3 OR (SELECT state FROM sweeps WHERE id = next.parent) IS DISTINCT FROM 'running')))
				FOR NO KEY UPDATE SKIP LOCKED))
			RETURNING id
		) SELECT id FROM admitted ORDER BY id`, roomJobs, 2*roomJobs), rooms)
	if err != nil {
		return err
	}
	return s.enqueue(ctx, tx, admitted)
}

// Rescue queues the running sweeps that no run holds and no job is waiting for, those whose next look is due, the bans whose
// turn has come, and the invites that a killed process had taken. River would rescue its jobs too, but only after an hour.
func (s *Store) Rescue(ctx context.Context) error {
	_, err := s.pool.Exec(ctx, `
		UPDATE river_job SET state = 'available' WHERE state = 'running' AND kind = 'invite' AND attempted_at < now() - $1::interval`, inviteTime+5*time.Second)
	return errors.Join(err, s.lookAgain(ctx), s.rescueSweeps(ctx))
}

// lookAgain sets running the sweeps whose next look is due. One that has left nothing unseen looks for a new gap.
func (s *Store) lookAgain(ctx context.Context) error {
	const due = `SELECT id FROM sweeps WHERE again_at > 0 AND again_at <= $1 AND state = 'done' ORDER BY again_at`
	if found, err := first(ctx, s.pool, single[int64], due+` LIMIT 1`, now()); found == nil {
		return err
	}
	return s.Write(ctx, func(w *Writer) (err error) {
		w.queued, err = list(ctx, w.tx, single[int64], `
			WITH woken AS (
				UPDATE sweeps SET again_at = 0, wakes = wakes + 1, state = 'running', finished_at = 0, lease_until = `+leaseEnd+`
				WHERE id = ANY(ARRAY(`+due+` LIMIT 10 FOR NO KEY UPDATE SKIP LOCKED)) RETURNING id, looks
			), reopened AS (UPDATE sweep_rooms SET finished = false FROM woken WHERE sweep_id = woken.id AND (again OR looks = 0))
			SELECT id FROM woken`, now())
		return err
	})
}

func (s *Store) rescueSweeps(ctx context.Context) error {
	// Those that a run had taken come first, as most of the others are only waiting for a worker.
	const lapsed = `SELECT id FROM sweeps WHERE state = 'running' AND waiting = 0 AND lease_until < now() ORDER BY run = 0, lease_until`
	var anyLapsed bool
	var rooms []id.RoomID
	err := s.pool.QueryRow(ctx, `
		WITH RECURSIVE rooms AS (
			(SELECT room_id FROM sweeps WHERE state = 'running' AND waiting > 0 ORDER BY room_id, waiting LIMIT 1)
			UNION ALL
			SELECT next.room_id FROM rooms, LATERAL (
				SELECT room_id FROM sweeps WHERE state = 'running' AND waiting > 0 AND room_id > rooms.room_id ORDER BY room_id, waiting LIMIT 1) next
		)
		SELECT (`+lapsed+` LIMIT 1) IS NOT NULL, ARRAY(SELECT room_id FROM rooms)`).Scan(&anyLapsed, &rooms)
	if err != nil || !anyLapsed && len(rooms) == 0 {
		return err
	}
	return pgx.BeginFunc(ctx, s.pool, func(tx pgx.Tx) error {
		orphans, err := list(ctx, tx, single[int64], fmt.Sprintf(`
			WITH seen AS (
				UPDATE sweeps SET run = 0, lease_until = `+leaseEnd+` WHERE id = ANY(ARRAY(`+lapsed+` LIMIT %d FOR NO KEY UPDATE SKIP LOCKED)) RETURNING id, job
			)
			SELECT id FROM seen WHERE (SELECT state IN ('available', 'retryable', 'scheduled') FROM river_job j WHERE j.id = seen.job) IS NOT TRUE`, rescueBatch))
		if err == nil {
			err = s.enqueue(ctx, tx, orphans)
		}
		if err != nil {
			return err
		}
		return s.admit(ctx, tx, rooms)
	})
}
