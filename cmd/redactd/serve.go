package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/rs/zerolog"
	"golang.org/x/sync/errgroup"
	"golang.org/x/term"
	mautrixappservice "maunium.net/go/mautrix/appservice"
	"maunium.net/go/mautrix/id"

	"redactd/api"
	"redactd/appservice"
	"redactd/internal/config"
	"redactd/internal/homeserver"
	"redactd/internal/metrics"
	"redactd/internal/privatepg"
	"redactd/redact"
	"redactd/store"
)

type serveCmd struct {
	Config string `help:"The settings file." default:"config.yaml" placeholder:"FILE"`
}

func (c *serveCmd) Run(ctx context.Context) (err error) {
	cfg, err := config.Load(c.Config)
	if err != nil {
		return err
	}
	registration, err := appservice.LoadRegistration(cfg.Appservice.Registration)
	if err != nil {
		return err
	}
	log, err := newLogger(cfg.Log)
	if err != nil {
		return err
	}
	ctx = log.WithContext(ctx)

	url := cfg.Database.URL
	if url == "" {
		postgres, startErr := privatepg.Start(ctx, cfg.Database.DataDir)
		if startErr != nil {
			return unlessStopped(ctx, startErr)
		}
		defer func() { err = errors.Join(err, postgres.Stop()) }()
		url = postgres.URL()
	}
	db, err := store.Open(ctx, url)
	if err != nil {
		return unlessStopped(ctx, err)
	}
	defer db.Close()
	return serve(ctx, cfg, registration, db)
}

// unlessStopped drops the error of a start that a signal cut short, which is no failure.
func unlessStopped(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return nil
	}
	return err
}

func newLogger(settings config.Log) (zerolog.Logger, error) {
	level, err := zerolog.ParseLevel(settings.Level)
	log := zerolog.New(os.Stderr)
	if settings.Format != "json" {
		log = log.Output(zerolog.ConsoleWriter{Out: os.Stderr, TimeFormat: time.RFC3339, NoColor: !term.IsTerminal(int(os.Stderr.Fd()))})
	}
	return log.Level(level).With().Timestamp().Logger(), err
}

func serve(ctx context.Context, cfg *config.Config, registration *mautrixappservice.Registration, db *store.Store) error {
	measured := metrics.New()
	client, err := homeserver.New(homeserver.Options{
		URL: cfg.Homeserver.URL, AppserviceID: registration.ID, AppserviceToken: registration.AppToken, AdminToken: cfg.Homeserver.AdminToken,
		Observe: func(call string, took time.Duration) {
			measured.Homeserver.WithLabelValues(call).Observe(took.Seconds())
		},
	})
	if err != nil {
		return err
	}
	defer client.Close()
	inNamespace, err := appservice.Namespace(registration)
	if err != nil {
		return err
	}
	engine := redact.New(redact.Options{
		Config: cfg, Store: db, Homeserver: client, Metrics: measured,
		Bot: id.NewUserID(registration.SenderLocalpart, cfg.Homeserver.ServerName), InNamespace: inNamespace, Secret: registration.ServerToken,
	})

	group, stopping := errgroup.WithContext(ctx)
	pushes := appservice.NewHandler(registration.ServerToken, appservice.Holding(engine, cfg.Appservice.Hold))
	handler, err := api.New(api.Options{Config: cfg, Engine: engine, Appservice: pushes, Stopping: stopping})
	if err != nil {
		return err
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", cfg.Server.Listen)
	if err != nil {
		return fmt.Errorf("server.listen: %w", err)
	}
	defer listener.Close()
	if cfg.Metrics.Listen != "" {
		metricsListener, err := new(net.ListenConfig).Listen(ctx, "tcp", cfg.Metrics.Listen)
		if err != nil {
			return fmt.Errorf("metrics.listen: %w", err)
		}
		routes := http.NewServeMux()
		routes.Handle("GET /metrics", promhttp.HandlerFor(measured.Registry, promhttp.HandlerOpts{}))
		group.Go(func() error { return serveHTTP(stopping, metricsListener, routes) })
	}

	// The engine outlives the listener, as requests that are being answered need their leases renewed.
	engineCtx, stopEngine := context.WithCancel(context.WithoutCancel(ctx))
	group.Go(func() error { return engine.Run(engineCtx) })
	group.Go(func() error {
		defer stopEngine()
		return serveHTTP(stopping, listener, handler)
	})
	zerolog.Ctx(ctx).Info().Str("listen", listener.Addr().String()).Msg("redactd is serving")
	err = group.Wait()
	zerolog.Ctx(ctx).Info().Msg("redactd has stopped")
	return err
}
