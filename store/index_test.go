package store

import (
	"errors"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
)

func TestSecondSightingAddsOnlyWhatItKnowsBetter(t *testing.T) {
	seen := func(source Source, pos, at int64) Event {
		return with(message(""), func(e *Event) { e.Source, e.Pos, e.At = source, pos, at })
	}
	redacted := func(e *Event) { e.Redacted = true }
	softFailed := func(e *Event) { e.SoftFailed = true }
	edit := func(e *Event) {
		e.RelType, e.RelatesTo, e.RelComplete, e.HasText = facts.RelEdit, "$parent", true, true
	}
	rename := func(e *Event) { e.PrevMembership, e.Replaces = facts.Join, "$join" }
	pushed, walked := seen(Pushed, 10, 100), seen(Walked, 20, 200)

	f := newFixture(t)
	for _, tc := range []struct {
		name                string
		first, second, want Event
		learnt              bool
	}{
		{"a redelivery changes nothing", pushed, seen(Pushed, 30, 300), pushed, false},
		{"a walk does not move what was pushed", pushed, walked, pushed, false},
		{"a push places what was walked", walked, pushed, pushed, true},
		{"a walk places what was looked up", seen(LookedUp, Unplaced, 5), walked, walked, true},
		{"a look-up does not move what was walked", walked, seen(LookedUp, Unplaced, 5), walked, false},
		{"a second walk corrects the time", walked, seen(Walked, 20, 250), seen(Walked, 20, 250), true},
		{"a walk can show a redaction", pushed, with(walked, redacted), with(pushed, redacted), true},
		{"a stale copy does not undo one", with(walked, redacted), pushed, with(pushed, redacted), true},
		{"a stripped copy erases no fact", with(walked, edit), with(pushed, redacted), with(with(pushed, edit), redacted), true},
		{"soft failure is remembered", with(walked, softFailed), pushed, with(pushed, softFailed), true},
		{"soft failure is learnt", walked, with(pushed, softFailed), with(pushed, softFailed), true},
		{"a predecessor is learnt", pushed, with(walked, rename), with(pushed, rename), true},
		{"a predecessor is remembered", with(walked, rename), pushed, with(pushed, rename), true},
	} {
		f.each(tc.name, func(t *testing.T, f fixture) {
			event := id.EventID("$" + tc.name)
			tc.first.ID, tc.second.ID, tc.want.ID = event, event, event
			require.True(t, f.put(tc.first)[event])
			assert.Equal(t, tc.learnt, f.put(tc.second)[event], "learnt")
			assert.Equal(t, &tc.want, f.event(event))
		})
	}
}

func TestLatePushDoesNotDateAnEventAfterItWasFirstSeen(t *testing.T) {
	f := newFixture(t)
	f.put(with(message("$a"), func(e *Event) { e.Source = Walked }))
	f.exec(`UPDATE events SET indexed_at = 500`)
	f.put(with(message("$a"), func(e *Event) { e.At = 900 }))
	assert.EqualValues(t, 500, f.event("$a").At)
}

func TestEventIsIndexedOncePerRoom(t *testing.T) {
	f := newFixture(t)
	assert.Empty(t, f.put())
	f.put(message("$a"), with(message("$a"), func(e *Event) { e.Pos = 2 }), with(message("$a"), func(e *Event) { e.RoomID, e.Redacted = otherRoom, true }))
	assert.Equal(t, new(message("$a")), f.event("$a"))
	assert.Equal(t, 2, f.count("events"))
}

func TestFailedWriteLeavesNothing(t *testing.T) {
	f, failure := newFixture(t), errors.New("failed")
	require.ErrorIs(t, f.Write(t.Context(), func(w *Writer) error {
		w.NextPos()
		_, err := w.Put(t.Context(), []Event{message("$a")})
		require.NoError(t, err)
		require.NoError(t, w.Create(t.Context(), &Sweep{}, 0))
		return failure
	}), failure)
	for _, from := range []string{"events", "sweeps", "river_job", "stream WHERE head <> 0"} {
		assert.Zero(t, f.count(from), from)
	}
}

func TestWriteFailsThoughItsChangeIgnoresAFailedStatement(t *testing.T) {
	f := newFixture(t)
	require.ErrorIs(t, f.Write(t.Context(), func(w *Writer) error {
		_, _ = w.Put(t.Context(), []Event{message("$a")})
		_, _ = w.Put(t.Context(), []Event{message("$not\x00storable")})
		return nil
	}), pgx.ErrTxCommitRollback)
	assert.Nil(t, f.event("$a"))
}

func TestFailedWriteQueuesNoJob(t *testing.T) {
	f := newFixture(t)
	require.ErrorIs(t, f.Write(t.Context(), func(w *Writer) error {
		require.NoError(t, w.Consider(t.Context(), Invite{Room: otherRoom, Inviter: moderator}))
		return assert.AnError
	}), assert.AnError)
	assert.Zero(t, f.count(`river_job`))
}

func TestEventsOfOneBatchKeepTheirOwnFacts(t *testing.T) {
	f := newFixture(t)
	full := with(message("$full"), func(e *Event) {
		e.StateKey, e.Membership, e.PrevMembership, e.Replaces, e.RelType, e.RelatesTo, e.Redacts = new(""), "ban", "join", "$a", "m.thread", "$b", "$c"
		e.SoftFailed, e.Redacted, e.HasText, e.Vouched, e.RelComplete = true, true, true, true, true
	})
	blank := func(event id.EventID) Event {
		return with(message(event), func(e *Event) { e.Type, e.Source, e.Pos, e.At = "", LookedUp, 0, 0 })
	}
	batch := []Event{blank("$first"), full, blank("$last")}
	f.put(batch...)
	for _, want := range batch {
		assert.Equal(t, &want, f.event(want.ID))
	}
}

func TestConcurrentWritersNeverShareAPosition(t *testing.T) {
	f := newFixture(t)
	var got, want [8]int64
	f.race(func(i int) (bool, error) {
		want[i] = int64(i+1) * Spacing
		return true, f.Write(t.Context(), func(w *Writer) error {
			got[i] = w.NextPos()
			return nil
		})
	})
	assert.ElementsMatch(t, want, got)
}
