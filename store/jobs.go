package store

import (
	"context"
	"errors"
	"log/slog"
	"runtime/debug"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/riverqueue/river"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"
	"github.com/rs/zerolog"
	"maunium.net/go/mautrix/id"
)

const (
	// With the delays of NextRetry, this many attempts span about a day.
	maxAttempts = 1500
	// Sweeps mostly wait, so many can run in each queue, and a small one is never behind large ones.
	maxWorkers = 500
	// inviteTime bounds one attempt at an invite, after which Rescue takes it for lost.
	inviteTime = 15 * time.Second
)

// Invite is an invitation of the service's bot.
type Invite struct {
	Room    id.RoomID `json:"room"`
	Inviter id.UserID `json:"inviter"`
}

// Kind names the job to River.
func (Invite) Kind() string { return "invite" }

type sweepJob struct {
	ID int64 `json:"id"`
}

func (sweepJob) Kind() string { return "sweep" }

type expiryJob struct{}

func (expiryJob) Kind() string { return "expiry" }

// Handlers do the durable work. One that returns an error is called again later.
type Handlers struct {
	// Sweep is told when it will not be called again.
	Sweep       func(ctx context.Context, sweep int64, lastAttempt bool) error
	Invite      func(ctx context.Context, invite Invite) error
	Expire      func(ctx context.Context) error
	ExpireEvery time.Duration
}

// Pause is an error by which a handler asks to be called again after a wait, at the cost of no attempt.
type Pause interface {
	error
	Wait() time.Duration
}

func jobConfig() *river.Config {
	return &river.Config{
		// This also spaces out the notifications that start jobs, so it must be too short to swallow one.
		FetchCooldown: time.Millisecond,
		MaxAttempts:   maxAttempts,
		Logger:        slog.New(slog.DiscardHandler),
	}
}

// Work runs jobs until ctx ends, and then waits for the handlers to return.
func (s *Store) Work(ctx context.Context, handlers Handlers) error {
	log := zerolog.Ctx(ctx)
	config := jobConfig()
	config.Workers = river.NewWorkers()
	river.AddWorker(config.Workers, &worker[sweepJob]{log: log, do: func(ctx context.Context, job *river.Job[sweepJob]) error {
		return handlers.Sweep(ctx, job.Args.ID, job.Attempt >= job.MaxAttempts)
	}})
	river.AddWorker(config.Workers, &worker[Invite]{log: log, do: func(ctx context.Context, job *river.Job[Invite]) error {
		ctx, cancel := context.WithTimeout(ctx, inviteTime)
		defer cancel()
		return handlers.Invite(ctx, job.Args)
	}})
	river.AddWorker(config.Workers, &worker[expiryJob]{log: log, do: func(ctx context.Context, _ *river.Job[expiryJob]) error {
		return handlers.Expire(ctx)
	}})
	config.PeriodicJobs = []*river.PeriodicJob{river.NewPeriodicJob(river.PeriodicInterval(handlers.ExpireEvery),
		func() (river.JobArgs, *river.InsertOpts) { return expiryJob{}, &river.InsertOpts{MaxAttempts: 1} },
		&river.PeriodicJobOpts{RunOnStart: true})}
	config.Queues = map[string]river.QueueConfig{
		river.QueueDefault: {MaxWorkers: maxWorkers}, promptQueue: {MaxWorkers: maxWorkers}, pushedQueue: {MaxWorkers: maxWorkers},
	}
	config.JobTimeout = -1
	if s.route.pooled {
		config.PollOnly, config.FetchPollInterval = true, pooledPollInterval
	}
	config.CompletedJobRetentionPeriod = time.Hour

	client, err := river.NewClient(riverpgxv5.New(s.pool), config)
	if err != nil {
		return err
	}
	if err := client.Start(ctx); err != nil {
		if ctx.Err() != nil {
			return nil //nolint:nilerr // Being stopped while starting is no failure.
		}
		return err
	}
	<-client.Stopped()
	return nil
}

type worker[T river.JobArgs] struct {
	river.WorkerDefaults[T]
	log *zerolog.Logger
	do  func(context.Context, *river.Job[T]) error
}

func (w *worker[T]) Work(ctx context.Context, job *river.Job[T]) error {
	defer func() {
		// River would retry the job, and tell no one.
		if cause := recover(); cause != nil {
			w.log.Error().Any("cause", cause).Bytes("stack", debug.Stack()).Str("job", job.Kind).Msg("A job panicked")
			panic(cause)
		}
	}()
	err := w.do(w.log.WithContext(ctx), job)
	if pause, ok := errors.AsType[Pause](err); ok {
		return river.JobSnooze(pause.Wait())
	}
	if err != nil && ctx.Err() == nil {
		w.log.Warn().Err(err).Str("job", job.Kind).Int("attempt", job.Attempt).Msg("A job failed")
	}
	return err
}

// NextRetry stays short while a restart is the likely cause, and never passes a minute: spam is still up meanwhile.
func (w *worker[T]) NextRetry(job *river.Job[T]) time.Time {
	return time.Now().Add(time.Duration(min(1+job.Attempt/3, 60)) * time.Second)
}

// Consider is QueueInvite.
//
// Deprecated: use QueueInvite.
func (w *Writer) Consider(ctx context.Context, invite Invite) error {
	return w.QueueInvite(ctx, invite)
}

// QueueInvite queues an invite to be answered.
func (w *Writer) QueueInvite(ctx context.Context, invite Invite) error {
	return w.nested(ctx, func(tx pgx.Tx) error {
		_, err := w.store.jobs.InsertTx(ctx, tx, invite, &river.InsertOpts{MaxAttempts: 20})
		return err
	})
}
