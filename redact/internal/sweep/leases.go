package sweep

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"

	"redactd/store"
)

// leases are those that this process holds, each with the means to stop its run.
type leases struct {
	mu   sync.Mutex
	held map[store.Lease]context.CancelCauseFunc
}

// Hold keeps a lease renewed until release is called. The context ends if the sweep is cancelled or taken over.
func (r *Runner) Hold(ctx context.Context, lease store.Lease) (_ context.Context, release func()) {
	l := &r.leases
	ctx, cancel := context.WithCancelCause(ctx)
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.held == nil {
		l.held = map[store.Lease]context.CancelCauseFunc{}
	}
	l.held[lease] = cancel
	return ctx, func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.held, lease)
		cancel(nil)
	}
}

// leaseLost reports whether a run under Hold's context stopped because its sweep was cancelled or taken over.
func leaseLost(ctx context.Context, err error) bool {
	return errors.Is(err, store.ErrLeaseLost) || errors.Is(context.Cause(ctx), store.ErrLeaseLost)
}

func (l *leases) snapshot() map[store.Lease]context.CancelCauseFunc {
	l.mu.Lock()
	defer l.mu.Unlock()
	return maps.Clone(l.held)
}

// RenewLeases extends those that are held, and stops the runs that have lost theirs.
func (r *Runner) RenewLeases(ctx context.Context) error {
	held := r.leases.snapshot()
	if len(held) == 0 {
		return nil
	}
	r.Restore.Changed(false)
	running, err := r.Sweeps.Renew(ctx, slices.Collect(maps.Keys(held)))
	if err != nil {
		return err
	}
	for lease, stop := range held {
		if !slices.Contains(running, lease.Run) {
			stop(store.ErrLeaseLost)
		}
	}
	return nil
}
