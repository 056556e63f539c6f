// Package wait holds the engine's ways of waiting, each of which a context can end.
package wait

import (
	"context"
	"time"
)

// Sleep waits for the duration, or returns why ctx ended first.
func Sleep(ctx context.Context, duration time.Duration) error {
	timer := time.NewTimer(duration)
	defer timer.Stop()
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-timer.C:
		return nil
	}
}

// For calls find until it finds something, fails, or has been given the time.
func For[T any](ctx context.Context, patience time.Duration, find func() (T, bool, error)) (T, bool, error) {
	for pause := 25 * time.Millisecond; ; pause *= 2 {
		value, found, err := find()
		if found || err != nil || patience <= 0 {
			return value, found, err
		}
		if err := Sleep(ctx, min(pause, patience)); err != nil {
			return value, false, err
		}
		patience -= pause
	}
}

// Detach is for recording what has already happened, which the end of ctx must not prevent.
func Detach(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
}

// EndsWithin reports whether ctx has a deadline that is less than the duration away.
func EndsWithin(ctx context.Context, duration time.Duration) bool {
	deadline, bounded := ctx.Deadline()
	return bounded && time.Until(deadline) < duration
}

// Grace is for a call whose answer has to be recorded: it ends a while after ctx does, or else at the timeout.
func Grace(ctx context.Context, grace, timeout time.Duration) (context.Context, context.CancelFunc) {
	lasting, cancel := context.WithTimeout(context.WithoutCancel(ctx), timeout)
	stop := context.AfterFunc(ctx, func() { time.AfterFunc(grace, cancel) })
	return lasting, func() {
		stop()
		cancel()
	}
}
