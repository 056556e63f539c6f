package timeline

import (
	"maps"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/store"
)

func TestWalkedEventsKeepTheHomeserversOrder(t *testing.T) {
	const top = 10 * store.Spacing
	pushed := func(n int64) store.Event { return store.Event{Source: store.Pushed, Pos: n * store.Spacing} }
	for _, tc := range []struct {
		name  string
		count int
		known map[id.EventID]store.Event
	}{
		{"nothing is known", 5, nil},
		{"everything is known", 2, map[id.EventID]store.Event{"$0": pushed(9), "$1": pushed(8)}},
		{"newer, missed and older events", 7, map[id.EventID]store.Event{"$2": pushed(9), "$4": pushed(8)}},
		{"a full page between two pushes", 1000, map[id.EventID]store.Event{"$0": pushed(9), "$999": pushed(8)}},
		{"a gap that just fits", 5, map[id.EventID]store.Event{"$0": {Source: store.Walked, Pos: -10}, "$4": {Source: store.Walked, Pos: -14}}},
		{"a looked-up event gets a place", 3, map[id.EventID]store.Event{"$1": {Source: store.LookedUp, Pos: store.Unplaced}}},
	} {
		t.Run(tc.name, func(t *testing.T) {
			rows, edge := walkedRows(make([]facts.Event, tc.count)...), store.Edge{Pos: top}
			place(rows, tc.known, &edge)
			above := top
			for _, row := range rows {
				if before := tc.known[row.ID]; before.Source != store.LookedUp {
					assert.Equal(t, before.Pos, row.Pos, "%s has moved", row.ID)
				}
				assert.Less(t, row.Pos, above, row.ID)
				assert.Greater(t, row.Pos, store.Unplaced, row.ID)
				above = row.Pos
			}
			assert.Equal(t, above, edge.Pos, "edge")
		})
	}
}

func TestWiderViewFitsBetweenWhatANarrowerOnePlaced(t *testing.T) {
	rows := walkedRows(make([]facts.Event, 102)...)
	narrow := []store.Event{rows[0], rows[101]}
	place(narrow, nil, &store.Edge{})

	place(rows, map[id.EventID]store.Event{narrow[0].ID: narrow[0], narrow[1].ID: narrow[1]}, &store.Edge{})
	for i := 1; i < len(rows); i++ {
		assert.Less(t, rows[i].Pos, rows[i-1].Pos, "event %d", i)
	}
}

func TestBanThatAFilterLeftOutIsPutBackWhereItHappened(t *testing.T) {
	member := func(name id.EventID, source store.Source, pos, at int64, replaces id.EventID) store.Event {
		return store.Event{Event: facts.Event{ID: name, Replaces: replaces}, Source: source, Pos: pos, At: at}
	}
	ban := member("$ban", store.Pushed, 50, 250, "")
	for _, tc := range []struct {
		name    string
		known   map[id.EventID]store.Event
		members []store.Event
		want    string
	}{
		{"by time", nil, []store.Event{ban}, "$0 $ban $1 $2"},
		{"by position, beside a pushed event", map[id.EventID]store.Event{"$0": {Source: store.Pushed, Pos: 40}}, []store.Event{ban}, "$ban $0 $1 $2"},
		{"after the event that it replaces", nil, []store.Event{member("$ban", store.Pushed, 50, 250, "$0")}, "$ban $0 $1 $2"},
		{"with its unban", nil, []store.Event{member("$unban", store.Pushed, 60, 260, ""), ban}, "$0 $unban $ban $1 $2"},
		{"not if it belongs to an older page", nil, []store.Event{member("$ban", store.Pushed, 50, 10, "")}, "$0 $1 $2"},
		{"not if its own place is a guess", nil, []store.Event{member("$ban", store.Walked, 50, 250, "")}, "$0 $1 $2"},
		{"not if the page has it", map[id.EventID]store.Event{"$1": ban}, []store.Event{member("$1", store.Pushed, 50, 250, "")}, "$0 $1 $2"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			rows, known := walkedRows(make([]facts.Event, 3)...), map[id.EventID]store.Event{}
			rows[0].At, rows[1].At, rows[2].At = 300, 200, 100
			maps.Copy(known, tc.known)
			var got []string
			for _, row := range withMembers(rows, known, tc.members) {
				got = append(got, string(row.ID))
			}
			assert.Equal(t, tc.want, strings.Join(got, " "))
			assert.Equal(t, strings.Contains(tc.want, "$ban"), known["$ban"].Pos == 50, "it must keep its position")
		})
	}
}
