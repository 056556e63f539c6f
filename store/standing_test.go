package store

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestOldSweepThatAWatchHasKeptExpiresHoweverTheWatchEnds(t *testing.T) {
	f := newFixture(t)
	for name, end := range map[string]func(fixture, Lease){
		"it runs out":     func(f fixture, lease Lease) { require.NoError(f.t, f.EndWatch(f.t.Context(), lease.Sweep, 0)) },
		"it is cancelled": func(f fixture, lease Lease) { require.NoError(f.t, f.Cancel(f.t.Context(), lease.Sweep)) },
		"its subjects run out one by one": func(f fixture, lease Lease) {
			f.exec(`UPDATE watches SET expires_at = 0 WHERE subject = '$ban'`)
			require.NoError(f.t, f.Expire(f.t.Context(), time.Hour, time.Hour))
			require.NotNil(f.t, f.sweep(lease))
			f.exec(`UPDATE watches SET expires_at = 0`)
		},
		"an event wakes it and it ends its watch": func(f fixture, lease Lease) {
			f.wake(message("$late"))
			require.NoError(f.t, f.EndWatch(f.t.Context(), lease.Sweep, 0))
			require.NoError(f.t, f.Expire(f.t.Context(), time.Hour, time.Hour))
			require.Equal(f.t, Running, f.sweep(lease).State)
			f.runOut(lease.Sweep)
		},
	} {
		f.each(name, func(t *testing.T, f fixture) {
			expire := func() {
				f.exec(`UPDATE sweeps SET finished_at = 1 WHERE state <> 'running'`)
				require.NoError(t, f.Expire(t.Context(), time.Hour, time.Hour))
			}
			lease := f.start(spammer.String(), "$ban")
			f.finish(lease, 0)
			require.NoError(t, f.Expire(t.Context(), time.Hour, time.Hour))
			assert.Zero(t, f.count(`sweeps WHERE standing`), "it is not yet old")
			expire()
			require.Equal(t, 1, f.count(`sweeps WHERE standing`))
			assert.True(t, f.sweep(lease).Watching)

			end(f, lease)
			expire()
			assert.Nil(t, f.sweep(lease))
		})
	}
}
