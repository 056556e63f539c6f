package store

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"
)

// leaseEnd is when a lease that is taken or renewed now runs out. It bounds how long a killed
// process holds work up, and is several times the interval at which leases are renewed.
const leaseEnd = `now() + interval '5 seconds'`

// ErrLeaseLost means that the sweep was cancelled, or that another run has taken it over.
var ErrLeaseLost = errors.New("the sweep was cancelled or taken over")

// Lease is one run's right to work on a sweep.
type Lease struct {
	Sweep int64
	// Run is random and never 0.
	Run int64
}

// Acquire takes a running sweep's lease, unless another run holds it.
func (s *Store) Acquire(ctx context.Context, lease Lease) (bool, error) {
	tag, err := s.pool.Exec(ctx, `
		UPDATE sweeps SET run = $2, waiting = 0, lease_until = `+leaseEnd+`
		WHERE id = $1 AND state = 'running' AND (run = 0 OR lease_until < now())`, lease.Sweep, lease.Run)
	return tag.RowsAffected() == 1, err
}

// Renew extends leases, and returns the runs that should go on. A cancelled sweep's lease is
// extended too, as its claims are live until its last redactions have been answered.
func (s *Store) Renew(ctx context.Context, leases []Lease) ([]int64, error) {
	sweeps, runs := make([]int64, len(leases)), make([]int64, len(leases))
	for i, lease := range leases {
		sweeps[i], runs[i] = lease.Sweep, lease.Run
	}
	return list(ctx, s.leases, single[int64], `
		WITH renewed AS (
			UPDATE sweeps SET lease_until = `+leaseEnd+`
			WHERE id IN (SELECT id FROM sweeps WHERE id = ANY($1) AND run = ANY($2) ORDER BY id FOR NO KEY UPDATE)
			RETURNING run, state
		)
		SELECT run FROM renewed WHERE state = 'running'`, sweeps, runs)
}

// Finish ends a run and sets its sweep's state. It returns false and keeps the lease if the sweep
// has been woken since it was read.
func (s *Store) Finish(ctx context.Context, lease Lease, sweep *Sweep) (bool, error) {
	woken, err := first(ctx, s.pool, single[bool], `
		UPDATE sweeps SET
			run         = CASE WHEN state = 'running' AND wakes <> $3 THEN run ELSE 0 END,
			error       = CASE WHEN state = 'running' AND wakes = $3 THEN $5 ELSE error END,
			finished_at = CASE WHEN state = 'running' AND wakes = $3 THEN $6 ELSE finished_at END,
			again_at    = CASE WHEN state = 'running' AND looks <> $10 THEN $9 ELSE again_at END,
			looks       = $10,
			unseen      = $7,
			notes       = $8,
			state       = CASE WHEN state = 'running' AND wakes = $3 THEN $4 ELSE state END
		WHERE id = $1 AND run = $2 RETURNING run <> 0`,
		lease.Sweep, lease.Run, sweep.Wakes, sweep.State, sweep.Error, now(), orEmpty(sweep.Unseen), asJSON(sweep.Notes), sweep.AgainAt, sweep.Looks)
	return woken == nil || !*woken, err
}

// Explain says why a running sweep is not getting on, or with "" that it is.
func (s *Store) Explain(ctx context.Context, lease Lease, why string) error {
	_, err := s.pool.Exec(ctx, `UPDATE sweeps SET error = $3 WHERE id = $1 AND run = $2 AND state = 'running' AND error <> $3`, lease.Sweep, lease.Run, why)
	return err
}

// Yield gives a lease up and leaves the sweep running. With requeue, a new job takes it up at once;
// without, it is for the job that is returning an error.
func (s *Store) Yield(ctx context.Context, lease Lease, requeue bool) error {
	return pgx.BeginFunc(ctx, s.pool, func(tx pgx.Tx) error {
		yielded, err := list(ctx, tx, single[int64], `
			UPDATE sweeps SET run = 0, lease_until = `+leaseEnd+` WHERE id = $1 AND run = $2 RETURNING id`, lease.Sweep, lease.Run)
		if err != nil || !requeue {
			return err
		}
		return s.enqueue(ctx, tx, yielded)
	})
}

// Share publishes this replica's window. It returns how many other replicas are sending, and the smallest of their windows.
func (s *Store) Share(ctx context.Context, replica int64, window int) (others, smallest int, err error) {
	err = s.pool.QueryRow(ctx, `
		WITH published AS (
			INSERT INTO replicas VALUES ($1, $2, now() + interval '1500 milliseconds')
			ON CONFLICT (id) DO UPDATE SET window_size = $2, busy_until = excluded.busy_until
		)
		SELECT count(*), coalesce(min(window_size), 0) FROM replicas WHERE id <> $1 AND busy_until > now()`, replica, window).Scan(&others, &smallest)
	return others, smallest, err
}
