package store

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"
)

func TestOnlyOneOfTwoChangesToABacklogIsStored(t *testing.T) {
	q := newFixture(t).Internal()
	for _, step := range []struct{ was, next, want string }{{"stale", "a", "a"}, {"a", "b", "b"}, {"a", "c", "b"}} {
		stored, err := q.Swap(t.Context(), room, step.was, step.next)
		require.NoError(t, err)
		assert.Equal(t, step.want, stored)
	}
}

func TestKeyedSweepOutlastsAShortRetentionAndGivesItsKeyUpAfterADay(t *testing.T) {
	f := newFixture(t)
	keyed := &Sweep{Cause: "key", Terms: Terms{Digest: []byte{1}, OnlyUsers: []id.UserID{spammer}, OnlyRooms: []id.RoomID{room}}}
	f.write(func(w *Writer) error { return w.CreateDone(t.Context(), keyed, &Report{RoomID: room}) })
	f.exec(`UPDATE sweeps SET finished_at = 1`)
	require.NoError(t, f.Expire(t.Context(), time.Hour, time.Second))
	stored, err := f.Sweep(t.Context(), keyed.ID)
	require.NoError(t, err)
	assert.Equal(t, keyed.Terms, stored.Terms)

	for _, step := range []struct {
		since time.Duration
		want  int64
	}{{-time.Hour, keyed.ID}, {time.Hour, 0}, {-time.Hour, 0}} {
		found, err := f.Internal().SweepOf(t.Context(), "key", time.Now().Add(step.since))
		require.NoError(t, err)
		assert.Equal(t, step.want, found)
	}
}
