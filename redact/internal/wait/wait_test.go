package wait

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestSleepEndsWithItsContextAndGivesTheCause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cause, began := errors.New("cancelled"), time.Now()
		ctx, cancel := context.WithTimeoutCause(t.Context(), time.Second, cause)
		defer cancel()
		assert.True(t, EndsWithin(ctx, 2*time.Second))
		assert.False(t, EndsWithin(t.Context(), time.Hour))
		require.ErrorIs(t, Sleep(ctx, time.Hour), cause)
		assert.Equal(t, time.Second, time.Since(began))
	})
}

func TestForLooksOnceMoreWhenItsTimeIsUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for appears, want := range map[time.Duration]bool{0: true, time.Second: true, time.Second + 1: false} {
			began := time.Now()
			_, found, err := For(t.Context(), time.Second, func() (int, bool, error) { return 0, time.Since(began) >= appears, nil })
			require.NoError(t, err)
			assert.Equal(t, want, found)
			assert.Equal(t, min(appears, time.Second), time.Since(began))
		}
	})
}

func TestGraceOutlivesItsContextForAWhile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, stop := context.WithCancel(t.Context())
		lasting, cancel := Grace(ctx, time.Second, time.Minute)
		defer cancel()
		began := time.Now()
		stop()
		<-lasting.Done()
		assert.Equal(t, time.Second, time.Since(began))
	})
}
