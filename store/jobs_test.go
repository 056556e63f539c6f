package store

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"redactd/internal/testing/testserver"
)

type pause struct{ error }

func (pause) Wait() time.Duration { return time.Millisecond }

func TestQueuedSweepIsRunAgainAfterAPauseAndAFailure(t *testing.T) {
	f := newFixture(t)
	sweep := &Sweep{}
	f.write(func(w *Writer) error { return w.Create(t.Context(), sweep, 0) })

	var calls atomic.Int32
	results := []error{pause{errors.New("later")}, errors.New("failed"), nil}
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	stopped := make(chan error, 1)
	go func() {
		stopped <- f.Work(ctx, Handlers{
			Sweep: func(_ context.Context, got int64, lastAttempt bool) error {
				assert.Equal(t, sweep.ID, got)
				assert.False(t, lastAttempt)
				return results[calls.Add(1)-1]
			},
			Expire: func(context.Context) error { return nil }, ExpireEvery: time.Hour,
		})
	}()
	testserver.Until(t, func() error {
		if f.count(`river_job WHERE kind = 'sweep' AND state = 'completed'`) == 0 {
			return errors.New("the job has not completed")
		}
		return nil
	})
	stop()
	require.NoError(t, <-stopped)
	assert.EqualValues(t, 3, calls.Load())
	assert.Equal(t, 1, f.count(`river_job WHERE kind = 'sweep' AND attempt = 2`), "a pause costs no attempt")
}

func TestWorkThatIsStoppedWhileItStartsHasNotFailed(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	stop()
	require.NoError(t, newFixture(t).Work(ctx, Handlers{ExpireEvery: time.Hour}))
}
