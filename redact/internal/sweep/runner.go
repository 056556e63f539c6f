// Package sweep takes a plan through its rooms: it has each one's events selected, acted on and reported. Begin with room.go.
package sweep

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/rs/zerolog"
	"maunium.net/go/mautrix/id"

	"redactd/internal/homeserver"
	"redactd/redact/internal/action"
	"redactd/redact/internal/plan"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/report"
	"redactd/redact/internal/restore"
	"redactd/redact/internal/rooms"
	"redactd/redact/internal/rules"
	"redactd/redact/internal/source"
	"redactd/redact/internal/throttle"
	"redactd/redact/internal/wait"
	"redactd/store"
)

// RequestBudget, with the grace for redactions in flight, keeps a reply that waits for a sweep within about 20 s.
const RequestBudget = 17 * time.Second

// ErrTooMany means that the requester has as many sweeps running as they may.
var ErrTooMany = &refusal.RateLimited{After: 2 * time.Second, Message: "You have too many sweeps running; wait for one to end, or cancel it"}

// ErrInProgress means that a call of Synapse's admin redaction for the same user is still running.
var ErrInProgress = errors.New("a redaction of that user's events is in progress")

// Sweeps is where sweeps are kept, and leased to one run at a time.
type Sweeps interface {
	report.Reports
	Record(ctx context.Context, entry store.AuditEntry) error
	Chosen(ctx context.Context, sweep int64, room id.RoomID) ([]store.Chosen, error)
	Choose(ctx context.Context, lease store.Lease, room id.RoomID, chosen []store.Chosen) error
	Write(ctx context.Context, change func(*store.Writer) error) error
	Sweep(ctx context.Context, sweep int64) (*store.Sweep, error)
	Acquire(ctx context.Context, lease store.Lease) (bool, error)
	Renew(ctx context.Context, leases []store.Lease) ([]int64, error)
	Yield(ctx context.Context, lease store.Lease, requeue bool) error
	Finish(ctx context.Context, lease store.Lease, sweep *store.Sweep) (bool, error)
}

// Watches changes what a stored sweep will still do for late events.
type Watches interface {
	KeepToOwn(ctx context.Context, sweep int64) error
	ForgetCause(ctx context.Context, sweep int64) error
	EndWatch(ctx context.Context, sweep, at int64) error
	KeepWatch(ctx context.Context, sweep, until int64) error
}

// Records takes the cause of a wait.
type Records interface {
	Waits(ctx context.Context, sweep int64, why string, done bool) error
}

// Runner runs a process's sweeps.
type Runner struct {
	Sweeps  Sweeps
	Watches Watches
	Records Records
	Rooms   *rooms.Finder
	Source  *source.Source
	Actions *action.Sender
	Gate    *throttle.Gate
	// WatchFor is how long late relations are taken, and PerRequester how many sweeps one may have running.
	WatchFor     time.Duration
	PerRequester int
	Restore      *restore.Guard

	leases leases
	seats  seats
}

func newRunID() int64 { return rand.Int64() | 1 } //nolint:gosec // Runs must differ, and need not be secret.

// Create stores a sweep, leased to the request that asks for it. The lease is zero if the sweep's cause is already known.
func (r *Runner) Create(ctx context.Context, sweep *store.Sweep, watchUntil int64) (store.Lease, error) {
	run := newRunID()
	refund, err := r.payFor(ctx, sweep)
	if err != nil {
		return store.Lease{}, err
	}
	err = r.Sweeps.Write(ctx, func(w *store.Writer) error {
		running, err := w.RunningFor(ctx, sweep.Requester, string(rules.EntryAPI), string(rules.EntrySender), string(rules.EntryRelations))
		if err != nil {
			return err
		}
		if rules.Entry(sweep.Entry) == rules.EntryAdmin {
			// Synapse has no limit but this one.
			if running, err := w.IsSweeping(ctx, sweep.Entry, sweep.UserID); running || err != nil {
				return cmp.Or(err, ErrInProgress)
			}
		} else if running >= r.PerRequester {
			return ErrTooMany
		}
		if err := w.Create(ctx, sweep, run); err != nil || sweep.ID == 0 || watchUntil == 0 {
			return err
		}
		return w.Watch(ctx, sweep, watchUntil, string(sweep.EventID))
	})
	if err != nil || sweep.ID == 0 {
		refund()
		return store.Lease{}, err
	}
	return store.Lease{Sweep: sweep.ID, Run: run}, nil
}

// payFor bounds what anyone but an operator can have stored: 16 MiB at once, and then 1 KiB a second.
func (r *Runner) payFor(ctx context.Context, sweep *store.Sweep) (refund func(), err error) {
	cost, buckets := plan.Cost(sweep), r.Actions.Allowances
	if cost == 0 || r.Source.Authority.Policy.IsOperator(sweep.Requester) {
		return func() {}, nil
	}
	bucket := store.Allowance{Requester: sweep.Requester, Purpose: "stored", Burst: 16 << 10, PerSecond: 1}
	granted, err := buckets.Take(ctx, bucket, cost)
	// What is not given back returns with time.
	refund = func() { _ = buckets.Refund(ctx, bucket, granted) }
	if err == nil && granted < cost {
		refund()
		err = &refusal.RateLimited{
			After: time.Duration(cost-granted) * time.Second, Message: "You have started too many sweeps, or ones with very long lists; wait before you start another",
		}
	}
	return refund, err
}

// Work is the job that runs a sweep in the background.
func (r *Runner) Work(ctx context.Context, sweepID int64, lastAttempt bool) error {
	lease := store.Lease{Sweep: sweepID, Run: newRunID()}
	if acquired, err := r.Sweeps.Acquire(ctx, lease); !acquired {
		return err
	}
	ctx = zerolog.Ctx(ctx).With().Int64("sweep", sweepID).Logger().WithContext(ctx)
	ctx, release := r.Hold(ctx, lease)
	defer release()

	err := r.runUntilQuiet(r.showingWaits(ctx, sweepID), lease, nil)
	if err == nil {
		return nil
	}
	lost, shutDown := leaseLost(ctx, err), ctx.Err() != nil
	ctx, cancel := wait.Detach(ctx)
	defer cancel()
	switch {
	case lost:
		return r.Sweeps.Yield(ctx, lease, false)
	case lastAttempt:
		return errors.Join(err, r.giveUp(ctx, lease, err))
	case !shutDown:
		err = errors.Join(err, r.Sweeps.Explain(ctx, lease, refusal.Describe(err)))
	}
	err = errors.Join(err, r.Sweeps.Yield(ctx, lease, false))
	if after := homeserver.RetryAfter(err); after > 0 {
		return &refusal.RateLimited{After: after, Message: err.Error()}
	}
	return err
}

func (r *Runner) giveUp(ctx context.Context, lease store.Lease, cause error) error {
	sweep, err := r.Sweeps.Sweep(ctx, lease.Sweep)
	if sweep == nil {
		return err
	}
	sweep.State, sweep.Error = store.Failed, "Given up after a day of failures. "+refusal.Describe(cause)
	_, err = r.Sweeps.Finish(ctx, lease, sweep)
	return err
}

// runUntilQuiet runs a leased sweep, and again for as long as its watch fires meanwhile. Unless it fails, it gives the lease up.
func (r *Runner) runUntilQuiet(ctx context.Context, lease store.Lease, caller *homeserver.Session) error {
	for {
		sweep, err := r.Sweeps.Sweep(ctx, lease.Sweep)
		if sweep == nil {
			return err
		}
		if reread, err := r.Restore.Check(ctx, sweep.CreatedAt); err != nil || sweep.State != store.Running {
			return cmp.Or(err, store.ErrLeaseLost)
		} else if reread {
			continue
		}
		this := newRun(plan.Of(sweep), sweep.Rooms, lease, caller)
		endings, err := r.runOnce(ctx, this)
		if err == nil {
			err = r.noteWhole(ctx, this, sweep)
		}
		if err != nil {
			return err
		}
		if sweep.State, sweep.Error = conclude(sweep.Looks > 0 || slices.ContainsFunc(sweep.Rooms, isFinished), endings); !r.Rooms.CanList(this.plan, caller) {
			sweep.State, sweep.Error = store.Failed, "Not every room was searched: redactd can use your token only while your request lasts. Run the sweep again"
		}
		// A run that had only its caller's token could not come back.
		planLook(sweep, this.plan.LooksAgain && (caller == nil || r.Source.Authority.As(caller.User) != nil) &&
			slices.ContainsFunc(endings, func(e ending) bool { return e.refused == nil && e.report.Again }))
		finished, err := r.Sweeps.Finish(ctx, lease, sweep)
		if err != nil {
			return fmt.Errorf("finish the sweep: %w", err)
		}
		if finished {
			r.Restore.Changed(false)
			zerolog.Ctx(ctx).Info().Str("entry", sweep.Entry).Str("state", string(sweep.State)).Msg("A sweep has run")
			return nil
		}
	}
}

// runOnce waits for the run's turn, if it is one that no one waits for.
func (r *Runner) runOnce(ctx context.Context, this *run) ([]ending, error) {
	if quiet, err := r.Source.IsQuiet(ctx, this.plan, this.earlier); quiet || err != nil {
		return nil, err
	}
	if err := r.seats.admit(this); err != nil {
		return nil, err
	}
	defer r.seats.leave(this)
	if this.plan.Automatic {
		place, err := r.Gate.Ban(ctx, this.plan.Rooms.Named[0], this.plan.Prompt)
		if err != nil {
			return nil, err
		}
		defer place.Leave()
		this.backlog = place.Waited
	} else {
		defer r.Gate.Person()()
	}
	endings, _, _, err := r.allRooms(ctx, this)
	return endings, err
}

// HandOver moves a sweep that a request has leased to the background. If the appservice cannot act for the
// caller, it first runs it with the caller's own token for as long as the request may last.
func (r *Runner) HandOver(ctx context.Context, lease store.Lease, caller *homeserver.Session) error {
	if r.Source.Authority.As(caller.User) == nil {
		runCtx, cancel := context.WithTimeout(ctx, RequestBudget)
		defer cancel()
		if r.runUntilQuiet(runCtx, lease, caller) == nil {
			return nil
		}
	}
	ctx, cancel := wait.Detach(ctx)
	defer cancel()
	return r.Sweeps.Yield(ctx, lease, true)
}
