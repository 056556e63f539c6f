package lane

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestFullLaneAdmitsWhenAPlaceIsLeftOrOutstayed(t *testing.T) {
	for _, tc := range []struct{ patience, leaveAfter, want time.Duration }{{0, time.Hour, time.Hour}, {time.Second, time.Hour, time.Second}, {time.Minute, time.Second, time.Second}} {
		synctest.Test(t, func(t *testing.T) {
			l, began := New(1, tc.patience), time.Now()
			first, err := l.Enter(t.Context())
			require.NoError(t, err)
			time.AfterFunc(tc.leaveAfter, first.Leave)
			second, err := l.Enter(t.Context())
			require.NoError(t, err)
			assert.Equal(t, tc.want, time.Since(began))
			assert.Equal(t, []bool{false, true}, []bool{first.Waited, second.Waited})

			first.Leave()
			assert.Len(t, l.places, 1, "leaving twice took another's place")
		})
	}
}

func TestKeysDoNotWaitForEachOtherAndAreForgotten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lanes, cause := NewByKey[string](1, 0), errors.New("too late")
		a, err := lanes.Enter(t.Context(), "a")
		require.NoError(t, err)
		b, err := lanes.Enter(t.Context(), "b")
		require.NoError(t, err)
		ctx, cancel := context.WithTimeoutCause(t.Context(), time.Second, cause)
		defer cancel()
		_, err = lanes.Enter(ctx, "a")
		require.ErrorIs(t, err, cause)

		a.Leave()
		b.Leave()
		assert.Empty(t, lanes.lanes)
	})
}
