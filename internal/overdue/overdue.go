// Package overdue speaks up for a step that is taking long, so that no wait is silent.
package overdue

import (
	"context"
	"sync"
	"time"
)

const (
	firstAfter = 2 * time.Second
	thenEvery  = 30 * time.Second
)

// Watch calls say once a step has taken a moment, and then at intervals, until stop is called.
func Watch(ctx context.Context, say func(ctx context.Context, waited time.Duration)) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	began := time.Now()
	var watching sync.WaitGroup
	watching.Go(func() {
		for delay := firstAfter; ; delay = thenEvery {
			select {
			case <-ctx.Done():
				return
			case <-time.After(delay):
				say(ctx, time.Since(began).Round(time.Second))
			}
		}
	})
	return func() {
		cancel()
		watching.Wait()
	}
}
