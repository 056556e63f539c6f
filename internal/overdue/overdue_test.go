package overdue

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestOnlyASlowStepIsSpokenOfAndOnlyWhileItLasts(t *testing.T) {
	for takes, want := range map[time.Duration][]time.Duration{
		time.Second:      nil,
		70 * time.Second: {2 * time.Second, 32 * time.Second, 62 * time.Second},
	} {
		synctest.Test(t, func(t *testing.T) {
			var said []time.Duration
			stop := Watch(t.Context(), func(_ context.Context, waited time.Duration) { said = append(said, waited) })
			time.Sleep(takes)
			stop()
			time.Sleep(time.Hour)
			assert.Equal(t, want, said)
		})
	}
}
