package redact

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/sync/errgroup"
	"maunium.net/go/mautrix/id"

	"redactd/internal/homeserver"
	"redactd/store"
)

const (
	// requestBudget, with sendGrace, keeps a reply that waits for a sweep within about 20 s.
	requestBudget = 17 * time.Second
	roomsAtOnce   = 4
)

// run is one attempt, by one process, to take a sweep to its end.
type run struct {
	engine *Engine
	sweep  *store.Sweep
	lease  store.Lease
	// caller is set while a request waits for the run.
	caller *Caller
	// limit caps the redactions of the whole sweep, if it is above zero.
	limit int
	// preview collects a dry run's findings in place of the database.
	preview *Preview

	mu sync.Mutex
	// stopped holds the refusal that ended the work in each room, and nil for one that went on to its end.
	stopped map[id.RoomID]*Refusal
}

// work is the job that runs a sweep in the background.
func (e *Engine) work(ctx context.Context, sweepID int64, lastAttempt bool) error {
	lease := store.Lease{Sweep: sweepID, Run: randomID()}
	if acquired, err := e.store.Acquire(ctx, lease); !acquired {
		return err
	}
	ctx = zerolog.Ctx(ctx).With().Int64("sweep", sweepID).Logger().WithContext(ctx)
	ctx, release := e.leases.hold(ctx, lease)
	defer release()

	err := e.runUntilQuiet(ctx, lease, nil)
	if err == nil {
		return nil
	}
	lost := leaseLost(ctx, err)
	ctx, cancel := detached(ctx)
	defer cancel()
	if lastAttempt && !lost {
		sweep, loadErr := e.store.Sweep(ctx, sweepID)
		if sweep == nil {
			return loadErr
		}
		sweep.State, sweep.Error = store.Failed, "Given up after a day of failures. "+Describe(err)
		_, finishErr := e.store.Finish(ctx, lease, sweep)
		return errors.Join(err, finishErr)
	}
	if yieldErr := e.store.Yield(ctx, lease, false); lost {
		return yieldErr
	}
	if wait := homeserver.RetryAfter(err); wait > 0 {
		return &RateLimited{After: wait, Message: err.Error()}
	}
	return err
}

// runUntilQuiet runs a leased sweep, and again for as long as its watch fires meanwhile. Unless it fails, it gives the lease up.
func (e *Engine) runUntilQuiet(ctx context.Context, lease store.Lease, caller *Caller) error {
	for {
		sweep, err := e.store.Sweep(ctx, lease.Sweep)
		if sweep == nil {
			return err
		}
		r := &run{engine: e, sweep: sweep, lease: lease, caller: caller}
		if err := r.allRooms(ctx); err != nil {
			return err
		}
		r.conclude()
		if finished, err := e.store.Finish(ctx, lease, sweep); finished || err != nil {
			zerolog.Ctx(ctx).Info().Str("entry", sweep.Entry).Str("state", string(sweep.State)).Msg("A sweep has run")
			return err
		}
	}
}

// handOver moves a sweep that a request has leased to the background. If the appservice cannot act for the
// caller, it first runs it with the caller's own token for as long as the request may last.
func (e *Engine) handOver(ctx context.Context, lease store.Lease, caller *Caller) error {
	if e.as(caller.UserID()) == nil {
		runCtx, cancel := context.WithTimeout(ctx, requestBudget)
		defer cancel()
		if e.runUntilQuiet(runCtx, lease, caller) == nil {
			return nil
		}
	}
	ctx, cancel := detached(ctx)
	defer cancel()
	return e.store.Yield(ctx, lease, true)
}

// create stores a sweep, leased to the request that asks for it. The lease is zero if the sweep's cause is already known.
func (e *Engine) create(ctx context.Context, sweep *store.Sweep, watchUntil int64) (store.Lease, error) {
	run := randomID()
	err := e.store.Write(ctx, func(w *store.Writer) error {
		running, err := w.RunningFor(ctx, sweep.Requester, entryAPI, entrySender, entryRelations)
		if err != nil {
			return err
		}
		if running >= e.config.Limits.SweepsPerCaller {
			return errTooManySweeps
		}
		if err := w.Create(ctx, sweep, run); err != nil || sweep.ID == 0 || watchUntil == 0 {
			return err
		}
		return w.Watch(ctx, sweep, watchUntil, string(sweep.EventID))
	})
	if err != nil || sweep.ID == 0 {
		return store.Lease{}, err
	}
	return store.Lease{Sweep: sweep.ID, Run: run}, nil
}

// allRooms works through the sweep's rooms. A failure in one does not keep the others waiting.
func (r *run) allRooms(ctx context.Context) error {
	rooms, err := r.rooms(ctx)
	if err != nil {
		return err
	}
	var group errgroup.Group
	group.SetLimit(roomsAtOnce)
	for room, likely := range rooms {
		group.Go(func() error { return r.newRoomRun(room).work(ctx, likely) })
	}
	return group.Wait()
}

func (r *run) recordEnd(room id.RoomID, refusal *Refusal) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.stopped == nil {
		r.stopped = map[id.RoomID]*Refusal{}
	}
	r.stopped[room] = refusal
}

// conclude sets the sweep's final state: it has failed if every room stopped it.
func (r *run) conclude() {
	if e := r.engine; r.sweep.Scope == ScopeGlobal && e.sessionFor(r.sweep.Requester, r.caller) == nil && !e.policy.isOperator(r.sweep.Requester) {
		// The rooms that were not reached can no longer even be listed.
		r.sweep.State, r.sweep.Error = store.Failed, "Not every room was searched: redactd can use your token only while your request lasts. Run the sweep again"
		return
	}
	r.sweep.State = store.Done
	var last *Refusal
	for _, last = range r.stopped {
		if last == nil {
			return
		}
	}
	// A watch that ends takes nothing away from a sweep that had finished.
	if last != nil && !slices.ContainsFunc(r.sweep.Rooms, func(report store.Report) bool { return report.Finished }) {
		r.sweep.State, r.sweep.Error = store.Failed, last.Message
	}
}
