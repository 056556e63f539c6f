package store

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"redactd/internal/facts"
)

func (f fixture) wake(events ...Event) {
	f.t.Helper()
	f.write(func(w *Writer) error { return w.Wake(f.t.Context(), events) })
}

func (f fixture) push(events ...Event) (news []*Event) {
	f.t.Helper()
	f.write(func(w *Writer) (err error) {
		news, err = w.Push(f.t.Context(), events)
		return err
	})
	return news
}

func TestRepeatedPushIsNoNewsAndWakesNothing(t *testing.T) {
	f := newFixture(t)
	f.push(message("$old"))
	lease := f.start(string(spammer))
	assert.Empty(t, f.push(message("$old")))
	assert.Zero(t, f.sweep(lease).Wakes)

	elsewhere := with(message("$old"), func(e *Event) { e.RoomID = otherRoom })
	assert.Equal(t, []*Event{new(message("$b")), &elsewhere, new(message("$a"))}, f.push(message("$b"), message("$old"), elsewhere, message("$a"), message("$b")))
	assert.EqualValues(t, 1, f.sweep(lease).Wakes)
}

func TestWatchWakesForEventsThatNameItsSubjects(t *testing.T) {
	f := newFixture(t)
	unrelated := with(message("$a"), func(e *Event) { e.Sender = bystander })
	for _, tc := range []struct {
		name  string
		event Event
		wakes bool
	}{
		{"the user sends", message("$a"), true},
		{"the user's membership changes", with(unrelated, func(e *Event) { e.Type, e.StateKey = facts.TypeMember, new(string(spammer)) }), true},
		{"the event gets a child", with(unrelated, func(e *Event) { e.RelatesTo = "$watched" }), true},
		{"the event is redacted", redaction("$r", "$watched", moderator), true},
		{"someone else sends", unrelated, false},
		{"the user sends in another room", with(message("$a"), func(e *Event) { e.RoomID = otherRoom }), false},
	} {
		f.each(tc.name, func(t *testing.T, f fixture) {
			lease := f.start(string(spammer), "$watched")
			require.True(t, f.finish(lease, 0))
			f.exec(`DELETE FROM events`)
			another := with(tc.event, func(e *Event) { e.ID += "-again" })
			f.push(tc.event, tc.event)
			f.push(another)
			assert.Equal(t, tc.wakes, f.sweep(lease).State == Running)
			assert.Equal(t, tc.wakes, f.sweep(lease).FinishedAt == 0)
			assert.Equal(t, map[bool]int{true: 1}[tc.wakes], f.queued(lease))
		})
	}
}

func TestWakeThatRacesTheEndOfARunIsNeverLost(t *testing.T) {
	f := newFixture(t)
	for range 20 {
		lease := f.start(string(spammer))
		finished := f.race(func(i int) (bool, error) {
			switch i {
			case 0:
				return f.Finish(t.Context(), lease, &Sweep{State: Done})
			case 1:
				return false, f.Write(t.Context(), func(w *Writer) error { return w.Wake(t.Context(), []Event{message("$a")}) })
			}
			return false, nil
		})
		require.Equal(t, Running, f.sweep(lease).State)
		require.Equal(t, finished, f.queued(lease), "either the run goes round again or a job is queued")
	}
}

func TestWokenRunKeepsItsLeaseAndGoesRoundAgain(t *testing.T) {
	f := newFixture(t)
	lease := f.start(string(spammer))
	f.wake(message("$a"))
	assert.False(t, f.finish(lease, 0))
	assert.True(t, f.finish(lease, f.sweep(lease).Wakes))
	assert.Equal(t, Done, f.sweep(lease).State)
	assert.Zero(t, f.queued(lease))
}

func TestEndedOrCancelledWatchNeverWakes(t *testing.T) {
	f := newFixture(t)
	ended, cancelled := f.start(string(spammer)), f.start(string(spammer))
	f.finish(ended, 0)
	require.NoError(t, f.EndWatch(t.Context(), ended.Sweep, 0))
	require.NoError(t, f.EndWatch(t.Context(), ended.Sweep, Forever))
	require.NoError(t, f.Cancel(t.Context(), cancelled.Sweep))
	f.wake(message("$a"))
	for lease, want := range map[Lease]State{ended: Done, cancelled: Cancelled} {
		assert.Equal(t, want, f.sweep(lease).State)
		assert.False(t, f.sweep(lease).Watching)
	}
}
