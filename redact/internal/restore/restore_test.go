package restore

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// world is a database and a homeserver, each with its mark.
type world struct {
	mark, copied int64
	restores     []time.Time
	down         error
}

func (w *world) Mark(_ context.Context, step int64) (int64, string, error) {
	w.mark += step
	return w.mark - step, "one", nil
}

func (w *world) Restored(_ context.Context, mark int64, before time.Time, _ string) error {
	w.mark, w.restores = mark, append(w.restores, before)
	return nil
}

func (w *world) Counter(context.Context, string) (int64, error) { return w.copied, w.down }

func (w *world) SetCounter(_ context.Context, _ string, value int64) error {
	if w.down == nil {
		w.copied = value
	}
	return w.down
}

func TestOnlyADatabaseThatIsBehindTheHomeserverWasRestored(t *testing.T) {
	for mark, restored := range map[int64]bool{4: true, 5: false, 6: false} {
		w := &world{mark: mark, copied: 5}
		g := New(w, w)
		reread, err := g.Check(t.Context(), 0)
		require.NoError(t, err)
		assert.True(t, reread)
		assert.Equal(t, restored, len(w.restores) == 1 && w.restores[0].Equal(g.began), mark)
	}
}

func TestOnlyOlderSweepsWaitForTheHomeserver(t *testing.T) {
	w := &world{down: errors.New("down")}
	g := New(w, w)
	_, err := g.Check(t.Context(), 0)
	require.ErrorIs(t, err, w.down)
	_, err = g.Check(t.Context(), time.Now().Add(time.Second).UnixMilli())
	require.NoError(t, err)
}

func TestMarkRisesAtOnceOnlyForWhatIsUrgentAndIsCopiedOnceThatCanBeDone(t *testing.T) {
	w := &world{}
	g := New(w, w)
	require.NoError(t, g.Keep(t.Context(), false))
	g.Changed(false)
	require.NoError(t, g.Keep(t.Context(), false))
	assert.Zero(t, w.copied)

	g.Changed(true)
	w.down = errors.New("down")
	require.Error(t, g.Keep(t.Context(), false))
	w.down = nil
	require.NoError(t, g.Keep(t.Context(), false))
	assert.Equal(t, []int64{2, 2}, []int64{w.mark, w.copied})
}

func TestARestoreUnderARunningProcessIsNoticed(t *testing.T) {
	w := &world{mark: 5, copied: 5}
	g := New(w, w)
	require.NoError(t, g.Keep(t.Context(), true))
	w.mark = 3
	require.NoError(t, g.Keep(t.Context(), true))
	assert.Len(t, w.restores, 1)
}
