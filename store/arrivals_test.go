package store

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"
)

// arrival is a pushed remote event, with its own date and the bounds of its arrival.
func arrival(event id.EventID, claimed, earliest, latest int64) Event {
	return with(message(event), func(e *Event) {
		e.ClaimedAt, e.EarliestAt, e.LatestAt, e.At = claimed, earliest, latest, min(max(claimed, earliest), latest)
	})
}

func localAt(event id.EventID, at int64) Event {
	return with(message(event), func(e *Event) { e.Sender, e.At = bystander, at })
}

func asWalked(e *Event) { e.Source = Walked }

func inOtherRoom(e *Event) { e.RoomID = otherRoom }

// dates returns an event's EarliestAt, At and LatestAt.
func (f fixture) dates(event id.EventID) [3]int64 {
	f.t.Helper()
	e := f.event(event)
	require.NotNil(f.t, e)
	return [3]int64{e.EarliestAt, e.At, e.LatestAt}
}

func TestEarliestArrivalRisesOnlyForTheWalkedEventsNamed(t *testing.T) {
	f := newFixture(t)
	f.put(
		arrival("$pushed", 1, 0, 99), with(arrival("$backdated", 1, 0, 99), asWalked), with(arrival("$honest", 90, 0, 99), asWalked),
		with(arrival("$bounded", 1, 70, 99), asWalked), with(arrival("$unnamed", 1, 0, 99), asWalked),
	)
	f.write(func(w *Writer) error {
		require.NoError(t, w.NoEarlierThan(t.Context(), otherRoom, []id.EventID{"$unnamed"}, 50))
		return w.NoEarlierThan(t.Context(), room, []id.EventID{"$pushed", "$backdated", "$honest", "$bounded"}, 50)
	})
	for event, want := range map[id.EventID][3]int64{
		"$pushed": {0, 1, 99}, "$backdated": {50, 50, 99}, "$honest": {50, 90, 99}, "$bounded": {70, 70, 99}, "$unnamed": {0, 1, 99},
	} {
		assert.Equal(t, want, f.dates(event), event)
	}
}

func TestLatestArrivalFallsOnlyForTheRoomsPushedRemoteEvents(t *testing.T) {
	f := newFixture(t)
	f.put(
		arrival("$honest", 20, 0, 99), arrival("$postdated", 900, 0, 99), arrival("$bounded", 20, 0, 30), arrival("$contradicted", 80, 70, 99),
		with(arrival("$walked", 80, 0, 99), asWalked), localAt("$local", 80),
	)
	f.write(func(w *Writer) error {
		require.NoError(t, w.NoLaterThan(t.Context(), otherRoom, 10))
		return w.NoLaterThan(t.Context(), room, 50)
	})
	for event, want := range map[id.EventID][3]int64{
		"$honest": {0, 20, 50}, "$postdated": {0, 50, 50}, "$bounded": {0, 20, 30}, "$contradicted": {70, 80, 99}, "$walked": {0, 80, 99}, "$local": {0, 80, 0},
	} {
		assert.Equal(t, want, f.dates(event), event)
	}
}

func TestWalkFillsInTheDatesThatFormat1Lacked(t *testing.T) {
	f := newFixture(t)
	f.put(with(message("$old"), func(e *Event) { e.At = 90 }), arrival("$new", 20, 0, 90))
	f.put(with(arrival("$old", 20, 10, 30), asWalked), with(arrival("$new", 20, 10, 30), asWalked))
	assert.Equal(t, [3]int64{10, 20, 30}, f.dates("$old"))
	assert.Equal(t, [3]int64{0, 20, 90}, f.dates("$new"), "a push's own bounds stay")
}

func TestWitnessIsNeverARemoteSendersClaim(t *testing.T) {
	f := newFixture(t)
	for name, tc := range map[string]struct {
		events []Event
		want   int64
	}{
		"an empty room":                  {nil, 0},
		"the newest local event":         {[]Event{localAt("$a", 20), localAt("$b", 10), arrival("$c", 90, 0, 99)}, 20},
		"a remote event's proven bound":  {[]Event{localAt("$a", 20), arrival("$b", 90, 30, 99)}, 30},
		"a local event yet to be pushed": {[]Event{localAt("$a", 20), with(localAt("$b", 90), asWalked)}, 20},
		"a server with a similar name":   {[]Event{with(localAt("$a", 20), func(e *Event) { e.Sender = "@a:not.home.test" })}, 0},
	} {
		f.each(name, func(t *testing.T, f fixture) {
			inRoom := id.RoomID("!" + name)
			for i := range tc.events {
				tc.events[i].RoomID = inRoom
			}
			f.put(append(tc.events, localAt("$elsewhere", 95))...)
			f.write(func(w *Writer) error {
				found, err := w.Witnesses(t.Context(), []id.RoomID{inRoom, room}, "home.test")
				assert.Equal(t, tc.want, found[inRoom])
				assert.EqualValues(t, 95, found[room])
				return err
			})
		})
	}
}

func TestRecentRoomsGoByIndexingAndNotByDates(t *testing.T) {
	f := newFixture(t)
	f.put(localAt("$first", 1), with(localAt("$second", 900), inOtherRoom), localAt("$third", 1))
	f.exec(`UPDATE events SET indexed_at = array_position('{$first,$second,$third}', event_id)`)
	for limit, want := range map[int][]id.RoomID{1: {room}, 5: {room, otherRoom}} {
		rooms, err := f.RecentRooms(t.Context(), limit)
		require.NoError(t, err)
		assert.Equal(t, want, rooms)
	}
}
