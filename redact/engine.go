// Package redact holds redactd's rules, and the one engine that runs every sweep:
// select, authorise, claim, send, record.
package redact

import (
	"context"
	"math/rand/v2"
	"strings"
	"sync"
	"time"

	"github.com/rs/zerolog"
	"go.mau.fi/util/glob"
	"golang.org/x/sync/errgroup"
	"maunium.net/go/mautrix/id"

	"redactd/internal/config"
	"redactd/internal/homeserver"
	"redactd/internal/metrics"
	"redactd/store"
)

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
	config      *config.Config
	policy      *policy
	store       *store.Store
	homeserver  *homeserver.Client
	metrics     *metrics.Metrics
	bot         id.UserID
	inNamespace func(id.UserID) bool
	secret      string
	banReasons  []glob.Glob

	replica  int64
	window   *window
	leases   leases
	origins  originCache
	previews previewCounts
	// adminWarning keeps a bad admin token from filling the log.
	adminWarning sync.Once
}

// New returns an engine. Sweeps need Run to be running.
func New(options Options) *Engine {
	e := &Engine{
		config:      options.Config,
		policy:      (*policy)(&options.Config.Policy),
		store:       options.Store,
		homeserver:  options.Homeserver,
		metrics:     options.Metrics,
		bot:         options.Bot,
		inNamespace: options.InNamespace,
		secret:      options.Secret,
		replica:     randomID(),
		window:      newWindow(options.Config.Redaction, options.Metrics.WindowSize.Set),
	}
	for _, reason := range options.Config.Bans.Reasons {
		e.banReasons = append(e.banReasons, glob.Compile(strings.ToLower(reason)))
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
			Sweep:       e.work,
			Invite:      e.answerInvite,
			Expire:      func(ctx context.Context) error { return e.store.Expire(ctx, cfg.Index.TTL, cfg.Audit.Retention) },
			ExpireEvery: min(max(shortest/10, time.Second), time.Minute),
		})
	})
	group.Go(func() error { return repeat(working, time.Second, "renew leases", e.renewLeases) })
	group.Go(func() error { return repeat(working, time.Second, "rescue sweeps", e.store.Rescue) })
	group.Go(func() error { return repeat(working, time.Second, "settle claims", e.store.SettleAll) })
	group.Go(func() error { return repeat(working, shareEvery, "share the window", e.shareWindow) })
	group.Go(func() error { return repeat(working, pingEvery, "ping the homeserver", (&pinger{Engine: e}).ping) })
	return group.Wait()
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
		wait := interval
		if failing {
			wait = min(interval, time.Second)
		}
		if sleep(ctx, wait) != nil {
			return nil //nolint:nilerr // The end of ctx is how this stops.
		}
	}
}

func sleep(ctx context.Context, duration time.Duration) error {
	timer := time.NewTimer(duration)
	defer timer.Stop()
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-timer.C:
		return nil
	}
}

// detached is for recording what has already happened, which the end of ctx must not prevent.
func detached(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
}

func (e *Engine) isLocal(user id.UserID) bool {
	return serverOf(user) == e.config.Homeserver.ServerName
}

func serverOf(user id.UserID) string {
	_, server, _ := strings.Cut(string(user), ":")
	return server
}

func (e *Engine) clock() clock { return clock{now: time.Now().UnixMilli(), isLocal: e.isLocal} }

func randomID() int64 { return rand.Int64() | 1 } //nolint:gosec // These IDs must differ, and need not be secret.
