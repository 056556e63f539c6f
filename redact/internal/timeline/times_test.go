package timeline

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/store"
)

var testClock = clock{now: 1000, isLocal: func(user id.UserID) bool { return user != spammer }}

func local(claimed int64) facts.Event  { return facts.Event{Sender: bystander, Timestamp: claimed} }
func remote(claimed int64) facts.Event { return facts.Event{Sender: spammer, Timestamp: claimed} }

func nth(i int) id.EventID { return id.EventID(fmt.Sprint("$", i)) }

func walkedRows(events ...facts.Event) []store.Event {
	rows := make([]store.Event, len(events))
	for i := range events {
		rows[i] = store.Event{Event: events[i], Source: store.Walked}
		rows[i].ID = nth(i)
	}
	return rows
}

func TestPushedRemoteTimesAreHeldBetweenTrustedNeighbours(t *testing.T) {
	for _, tc := range []struct {
		name      string
		floor     int64
		events    []facts.Event
		want      []int64
		wantFloor int64
	}{
		{"local times are trusted", 900, []facts.Event{local(950), local(960)}, []int64{950, 960}, 960},
		{"nothing is dated in the future", 900, []facts.Event{remote(5000), local(5000)}, []int64{1000, 1000}, 1000},
		{"an honest remote time is kept", 900, []facts.Event{remote(950)}, []int64{950}, 900},
		{"backdating stops at the floor", 900, []facts.Event{remote(1), remote(0)}, []int64{900, 900}, 900},
		{"backdating stops at the local event before", 900, []facts.Event{local(950), remote(1)}, []int64{950, 950}, 950},
		{"postdating stops at the local event after", 900, []facts.Event{remote(990), local(950)}, []int64{950, 950}, 950},
		{"a remote time binds no one else", 900, []facts.Event{remote(990), remote(910)}, []int64{990, 910}, 900},
		{"a replay stays old", 0, []facts.Event{remote(10), local(20), remote(5000), local(30)}, []int64{10, 20, 30, 30}, 30},
		{"a backlog stays old", 900, []facts.Event{remote(10), local(20), remote(25)}, []int64{10, 20, 25}, 20},
		{"a bridge's backdating does not age its neighbour", 900, []facts.Event{remote(950), local(20)}, []int64{950, 20}, 20},
	} {
		t.Run(tc.name, func(t *testing.T) {
			times, floor := testClock.datePushed(tc.events, tc.floor)
			assert.Equal(t, tc.want, times)
			assert.Equal(t, tc.wantFloor, floor, "floor")
		})
	}
}

func TestWalkedRemoteTimesAreHeldBetweenTrustedNeighbours(t *testing.T) {
	for _, tc := range []struct {
		name          string
		newestFirst   []facts.Event
		known         map[id.EventID]store.Event
		floor         int64
		want          []int64
		wantEdge      int64
		wantUnbounded []id.EventID
	}{
		{"honest", []facts.Event{local(700), remote(600), local(500)}, nil, 0, []int64{700, 600, 500}, 500, nil},
		{"forged both ways", []facts.Event{local(700), remote(1), remote(5000), local(500)}, nil, 0, []int64{700, 500, 700, 500}, 500, nil},
		{"postdated past the edge", []facts.Event{remote(5000), local(500)}, nil, 0, []int64{800, 500}, 500, nil},
		{"backdating does not move the edge", []facts.Event{local(700), remote(1)}, nil, 0, []int64{700, 1}, 700, []id.EventID{"$1"}},
		{"backdated past a known floor", []facts.Event{remote(1)}, nil, 400, []int64{400}, 800, []id.EventID{"$0"}},
		{
			"a pushed neighbour is trusted", []facts.Event{remote(1), remote(2)},
			map[id.EventID]store.Event{"$1": {Source: store.Pushed, At: 600}}, 0, []int64{600, 600}, 600, nil,
		},
		{
			"a narrower view keeps what a wider one found", []facts.Event{remote(1)},
			map[id.EventID]store.Event{"$0": {Source: store.Walked, At: 600}}, 0, []int64{600}, 800, []id.EventID{"$0"},
		},
	} {
		t.Run(tc.name, func(t *testing.T) {
			rows, edge := walkedRows(tc.newestFirst...), store.Edge{At: 800}
			testClock.dateWalked(rows, tc.known, &edge, tc.floor)
			for i := range rows {
				assert.Equal(t, tc.want[i], rows[i].At, "event %d", i)
			}
			assert.Equal(t, tc.wantEdge, edge.At, "edge")
			assert.Equal(t, tc.wantUnbounded, edge.Unbounded)
		})
	}
}

func TestOlderPageGivesAFloorToBackdatedEventsOfTheOneBefore(t *testing.T) {
	edge := store.Edge{At: 800}
	assert.Zero(t, testClock.dateWalked(walkedRows(remote(1)), nil, &edge, 0))
	assert.Zero(t, testClock.dateWalked(walkedRows(remote(2)), nil, &edge, 0))
	assert.Len(t, edge.Unbounded, 2)

	assert.EqualValues(t, 600, testClock.dateWalked(walkedRows(local(600), local(500)), nil, &edge, 0))
	assert.Empty(t, edge.Unbounded)
}
