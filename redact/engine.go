// Package redact holds the ways into the one engine that runs every sweep: select, authorise, claim, send, record.
// The engine's parts are under internal.
package redact

import (
	"context"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/singleflight"
	"maunium.net/go/mautrix/id"

	"redactd/internal/config"
	"redactd/internal/homeserver"
	"redactd/internal/metrics"
	"redactd/redact/internal/action"
	"redactd/redact/internal/authority"
	"redactd/redact/internal/plan"
	"redactd/redact/internal/restore"
	"redactd/redact/internal/rooms"
	"redactd/redact/internal/rules"
	"redactd/redact/internal/source"
	"redactd/redact/internal/sweep"
	"redactd/redact/internal/throttle"
	"redactd/redact/internal/wait"
	"redactd/store"
)

const pingEvery = 5 * time.Second

// Options is what an Engine is made of.
type Options struct {
	Config     *config.Config
	Store      *store.Store
	Homeserver *homeserver.Client
	Metrics    *metrics.Metrics
	Bot        id.UserID
	// InNamespace reports whether the registration lets redactd act for a local user.
	InNamespace func(id.UserID) bool
	// Secret keys the hashes of addresses. It must not be in the database.
	Secret string
}

// Engine indexes events and runs sweeps.
type Engine struct {
	config     *config.Config
	policy     rules.Policy
	banReasons rules.BanReasons
	secret     string
	store      *store.Store
	homeserver *homeserver.Client
	metrics    *metrics.Metrics

	source     *source.Source
	authority  *authority.Checker
	window     *throttle.Window
	federation *throttle.Federation
	runner     *sweep.Runner
	restore    *restore.Guard

	replica  int64
	previews previewCounts
	probing  singleflight.Group
	powers   authority.RecentPowers
	bursts   bursts
	// toldReplaced is set once the pushes have shown that they name what each member event replaces.
	toldReplaced atomic.Bool
}

// New returns an engine. Sweeps need Run to be running.
func New(options Options) *Engine {
	cfg, db := options.Config, options.Store
	server := rules.Server(cfg.Homeserver.ServerName)
	e := &Engine{
		config: cfg, policy: rules.Policy(cfg.Policy), banReasons: rules.NewBanReasons(cfg.Bans.Reasons), secret: options.Secret,
		store: db, homeserver: options.Homeserver, metrics: options.Metrics,
		window:     throttle.NewWindow(throttle.Settings{MaxInFlight: cfg.Redaction.MaxInFlight, Pace: cfg.Redaction.Pace}, options.Metrics.WindowSize.Set),
		federation: throttle.NewFederation(db.Internal(), cfg.Redaction.FederatedPace),
		replica:    rand.Int64(), //nolint:gosec // Replicas must differ, and need not be secret.
	}
	e.authority = &authority.Checker{
		Sessions: e.homeserver, Directory: db, Policy: e.policy, Server: server, Bot: options.Bot, InNamespace: options.InNamespace,
	}
	e.restore = restore.New(db.Internal(), e.homeserver.As(options.Bot))
	e.source = source.New(db, db.Internal(), e.authority, source.Settings{
		StateTypes: cfg.Redaction.StateTypes, BanReasons: e.banReasons, AllStays: cfg.Bans.Scope == "all", Secret: plan.Secret(e.secret),
	})
	e.runner = &sweep.Runner{
		Sweeps: db, Watches: db, Source: e.source, Gate: throttle.NewGate(), WatchFor: cfg.Index.TTL, PerRequester: cfg.Limits.SweepsPerCaller,
		Records: db.Internal(), Restore: e.restore,
		Rooms: &rooms.Finder{Index: db, Records: db.Internal(), Authority: e.authority, StateTypes: cfg.Redaction.StateTypes},
		Actions: &action.Sender{
			Claims: db, Records: db, Allowances: db, Window: e.window, Federation: e.federation, Metrics: e.metrics,
			Config: cfg, BanReasons: e.banReasons, Admin: e.homeserver.Admin(),
		},
	}
	return e
}

// Run does the background work until ctx ends, and returns when the last sweep has let go.
func (e *Engine) Run(ctx context.Context) error {
	cfg := e.config
	shortest := min(cfg.Index.TTL, cfg.Addresses.TTL, cfg.Audit.Retention)
	// Leases are renewed for as long as anything may still be in flight.
	working, stopped := context.WithCancel(context.WithoutCancel(ctx))
	var group errgroup.Group
	group.Go(func() error {
		defer stopped()
		return e.store.Work(ctx, store.Handlers{
			Sweep: func(ctx context.Context, sweep int64, lastAttempt bool) error {
				e.learn(ctx)
				return e.runner.Work(ctx, sweep, lastAttempt)
			},
			Invite:      e.answerInvite,
			Expire:      func(ctx context.Context) error { return e.store.Expire(ctx, cfg.Index.TTL, cfg.Audit.Retention) },
			ExpireEvery: min(max(shortest/10, time.Second), time.Minute),
		})
	})
	group.Go(func() error { return repeat(working, time.Second, "renew leases", e.runner.RenewLeases) })
	group.Go(func() error { return repeat(working, time.Second, "rescue sweeps", e.store.Rescue) })
	group.Go(func() error { return repeat(working, time.Second, "settle claims", e.store.SettleAll) })
	group.Go(func() error { return repeat(working, throttle.ShareEvery, "share the window", e.shareWindow) })
	group.Go(func() error { return repeat(working, time.Second, "look for new gaps", e.lookForGaps) })
	group.Go(func() error {
		e.learn(ctx)
		err := repeat(working, time.Second, "keep the database's mark", func(ctx context.Context) error { return e.restore.Keep(ctx, false) })
		e.keepMark(working)
		return err
	})
	// A ping ends the homeserver's backoff after an outage.
	group.Go(func() error { return repeat(working, pingEvery, "ping the homeserver", e.homeserver.Ping) })
	group.Go(func() error { return repeat(working, pingEvery, "measure the pushes", e.pushMeter()) })
	return group.Wait()
}

// learn finds out, once, what kind of homeserver this is and whether the database was restored. It has no failure of its own:
// the calls that follow meet the same.
func (e *Engine) learn(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	if _, err := e.homeserver.Traits(ctx); err == nil {
		_, _ = e.restore.Check(ctx, 0)
	}
}

// keepMark is for a moment after which a restore has to show. If it fails, the recurring task follows.
func (e *Engine) keepMark(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	_ = e.restore.Keep(ctx, true)
}

func (e *Engine) shareWindow(ctx context.Context) error {
	return e.window.Share(func(size int) (others, smallest int, err error) { return e.store.Share(ctx, e.replica, size) })
}

// countSent charges a room's allowance for an event that a caller's own token has sent, and that therefore did not wait.
func (e *Engine) countSent(ctx context.Context, room id.RoomID) {
	if err := e.federation.Count(ctx, room); err != nil {
		zerolog.Ctx(ctx).Warn().Err(err).Msg("An event is missing from its room's allowance")
	}
}

// Ready reports what keeps the engine from serving, if anything.
func (e *Engine) Ready(ctx context.Context) error {
	if err := e.store.Ping(ctx); err != nil {
		return err
	}
	return e.homeserver.Reachable(ctx)
}

// repeat calls step now and then at each interval. It logs when step begins to fail, and when it recovers.
func repeat(ctx context.Context, interval time.Duration, task string, step func(context.Context) error) error {
	for failing := false; ; {
		stepCtx, cancel := context.WithTimeout(ctx, 10*time.Second)
		err := step(stepCtx)
		cancel()
		switch {
		case ctx.Err() != nil:
		case err != nil && !failing:
			zerolog.Ctx(ctx).Warn().Err(err).Str("task", task).Msg("A recurring task fails; it will be retried")
		case err == nil && failing:
			zerolog.Ctx(ctx).Info().Str("task", task).Msg("A recurring task works again")
		}
		failing = err != nil
		pause := interval
		if failing {
			pause = min(interval, time.Second)
		}
		if wait.Sleep(ctx, pause) != nil {
			return nil //nolint:nilerr // The end of ctx is how this stops.
		}
	}
}
