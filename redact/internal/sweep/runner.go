// Package sweep runs sweeps: it selects each room's events, has them redacted, and reports what is left.
package sweep

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/rs/zerolog"
	"maunium.net/go/mautrix/id"

	"redactd/internal/homeserver"
	"redactd/redact/internal/authority"
	"redactd/redact/internal/dispatch"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/rules"
	"redactd/redact/internal/throttle"
	"redactd/redact/internal/timeline"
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
	Write(ctx context.Context, change func(*store.Writer) error) error
	Sweep(ctx context.Context, sweep int64) (*store.Sweep, error)
	Acquire(ctx context.Context, lease store.Lease) (bool, error)
	Renew(ctx context.Context, leases []store.Lease) ([]int64, error)
	Yield(ctx context.Context, lease store.Lease, requeue bool) error
	Finish(ctx context.Context, lease store.Lease, sweep *store.Sweep) (bool, error)
}

// Index is what selectors read.
type Index interface {
	Candidates(ctx context.Context, selection store.Selection, after *store.Event, limit int) ([]store.Candidate, error)
	MarkRedacted(ctx context.Context, room id.RoomID, events []id.EventID) error
	Event(ctx context.Context, room id.RoomID, event id.EventID) (*store.Event, error)
	Members(ctx context.Context, room id.RoomID, user id.UserID) ([]store.Event, error)
	Redactions(ctx context.Context, room id.RoomID, target id.EventID) ([]store.Event, error)
	MembersOf(ctx context.Context, room id.RoomID, users []id.UserID) (map[id.UserID][]store.Event, error)
	RoomSenders(ctx context.Context, room id.RoomID) ([]id.UserID, error)
	Senders(ctx context.Context, after id.UserID, limit int) ([]id.UserID, error)
	SentOutside(ctx context.Context, room id.RoomID, senders []id.UserID, since, until int64) ([]id.UserID, error)
	Unindexed(ctx context.Context, room id.RoomID, address store.Address) ([]id.EventID, error)
	SweptBy(ctx context.Context, room id.RoomID, event id.EventID) (id.EventID, error)
	PushedFromStart(ctx context.Context, room id.RoomID) (bool, error)
	AuditedRooms(ctx context.Context, senders []id.UserID) ([]id.RoomID, error)
	RoomsOf(ctx context.Context, senders []id.UserID) ([]id.RoomID, error)
	AddressRooms(ctx context.Context, address store.Address) ([]id.RoomID, error)
}

// Watches changes what a stored sweep will still do for late events.
type Watches interface {
	KeepToOwn(ctx context.Context, sweep int64) error
	ForgetCause(ctx context.Context, sweep int64) error
	EndWatch(ctx context.Context, sweep, at int64) error
	KeepWatch(ctx context.Context, sweep, until int64) error
}

// Settings are those that bear on sweeps.
type Settings struct {
	StateTypes []string
	BanReasons rules.BanReasons
	// AllStays has a ban take earlier stays too.
	AllStays     bool
	WatchFor     time.Duration
	PerRequester int
	// Secret keys the text that sweeps search for.
	Secret string
}

// Runner runs a process's sweeps.
type Runner struct {
	Sweeps     Sweeps
	Index      Index
	Reports    Reports
	Watches    Watches
	Choices    Choices
	Timeline   *timeline.Timeline
	Authority  *authority.Checker
	Dispatcher *dispatch.Dispatcher
	Gate       *throttle.Gate
	Settings   Settings

	leases leases
}

func newRun() int64 { return rand.Int64() | 1 } //nolint:gosec // Runs must differ, and need not be secret.

// Create stores a sweep, leased to the request that asks for it. The lease is zero if the sweep's cause is already known.
func (r *Runner) Create(ctx context.Context, sweep *store.Sweep, watchUntil int64) (store.Lease, error) {
	run := newRun()
	err := r.Sweeps.Write(ctx, func(w *store.Writer) error {
		running, err := w.RunningFor(ctx, sweep.Requester, string(rules.EntryAPI), string(rules.EntrySender), string(rules.EntryRelations))
		if err != nil {
			return err
		}
		if entryOf(sweep) == rules.EntryAdmin {
			// Synapse has no limit but this one.
			if running, err := w.IsSweeping(ctx, sweep.Entry, sweep.UserID); running || err != nil {
				return cmp.Or(err, ErrInProgress)
			}
		} else if running >= r.Settings.PerRequester {
			return ErrTooMany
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

// Work is the job that runs a sweep in the background.
func (r *Runner) Work(ctx context.Context, sweepID int64, lastAttempt bool) error {
	lease := store.Lease{Sweep: sweepID, Run: newRun()}
	if acquired, err := r.Sweeps.Acquire(ctx, lease); !acquired {
		return err
	}
	ctx = zerolog.Ctx(ctx).With().Int64("sweep", sweepID).Logger().WithContext(ctx)
	ctx, release := r.Hold(ctx, lease)
	defer release()

	err := r.runUntilQuiet(ctx, lease, nil)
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
		err = errors.Join(err, r.Reports.Explain(ctx, lease, refusal.Describe(err)))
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
		this := run{sweep: sweep, lease: lease, caller: caller, limit: sweep.Terms.Limit}
		endings, err := r.runOnce(ctx, this)
		if err != nil {
			return err
		}
		sweep.State, sweep.Error = conclude(sweep, endings)
		if sweep.Unseen, err = r.unseenAnywhere(ctx, sweep); err != nil {
			return err
		}
		if !r.canListRooms(this) {
			sweep.State, sweep.Error = store.Failed, "Not every room was searched: redactd can use your token only while your request lasts. Run the sweep again"
		}
		finished, err := r.Sweeps.Finish(ctx, lease, sweep)
		if err != nil {
			return fmt.Errorf("finish the sweep: %w", err)
		}
		if finished {
			zerolog.Ctx(ctx).Info().Str("entry", sweep.Entry).Str("state", string(sweep.State)).Msg("A sweep has run")
			return nil
		}
	}
}

func (r *Runner) runOnce(ctx context.Context, this run) ([]ending, error) {
	if nothing, err := r.wokeForNothing(ctx, this.sweep); nothing || err != nil {
		return nil, err
	}
	backlog, done, err := r.takeTurn(ctx, this.sweep)
	if err != nil {
		return nil, err
	}
	defer done()
	this.backlog = backlog
	endings, _, err := r.allRooms(ctx, this)
	return endings, err
}

// HandOver moves a sweep that a request has leased to the background. If the appservice cannot act for the
// caller, it first runs it with the caller's own token for as long as the request may last.
func (r *Runner) HandOver(ctx context.Context, lease store.Lease, caller *homeserver.Session) error {
	if r.Authority.As(caller.User) == nil {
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
