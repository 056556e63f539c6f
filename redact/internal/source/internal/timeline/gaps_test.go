package timeline

import (
	"context"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/internal/homeserver"
	"redactd/store"
)

// fixedIndex answers Events alone.
type fixedIndex struct {
	Index
	rows map[id.EventID]store.Event
	err  error
}

func (f fixedIndex) Events(_ context.Context, _ id.RoomID, ids []id.EventID) (map[id.EventID]store.Event, error) {
	found := map[id.EventID]store.Event{}
	for _, event := range ids {
		if row, ok := f.rows[event]; ok {
			found[event] = row
		}
	}
	return found, f.err
}

// pageOf reads events, newest first, such as "a4:a3,b3": the event a4, at depth 4, which follows a3 and b3.
func pageOf(graph, next string) homeserver.Page {
	page := homeserver.Page{Next: next, Links: map[id.EventID]facts.Link{}}
	for word := range strings.FieldsSeq(graph) {
		name, prev, _ := strings.Cut(word, ":")
		link := facts.Link{Depth: int64(name[1] - '0')}
		for event := range strings.FieldsSeq(strings.ReplaceAll(prev, ",", " ")) {
			link.Prev = append(link.Prev, id.EventID(event))
		}
		page.Events, page.Links[id.EventID(name)] = append(page.Events, facts.Event{ID: id.EventID(name)}), link
	}
	return page
}

func TestHoleIsAPredecessorThatNeitherHistoryNorTheIndexHas(t *testing.T) {
	const more, end = "next", ""
	type ids = [][]id.EventID
	history := New(fixedIndex{rows: map[id.EventID]store.Event{
		"pushed": {Source: store.Pushed}, "walked": {Source: store.Walked}, "lookedUp": {Source: store.LookedUp},
	}}, "home.test").Open(testRoom, nil, "")
	defer history.Close()
	for _, tc := range []struct {
		name, graph, next string
		carried           ids
		holes             []hole
		loose             ids
	}{
		{"a whole room", "a3:a2 a2:a1 a1", end, nil, nil, nil},
		{"a fork that is all there", "a3:a2,b2 b2:a1 a2:a1 a1", end, nil, nil, nil},
		{"a page that goes on", "a5:a4 a4:a3", more, nil, nil, ids{{"a3"}}},
		{"a page that ends within a fork", "a5:a4 b4:b3", more, nil, nil, ids{{"a4"}, {"b3"}}},
		{"a gap in the page", "a9:a8 a8:a7 a2:a1 a1", more, nil, []hole{{"a7", 1, true}}, nil},
		{"an end that is not the room's start", "a5:a4 a4:a3", end, nil, []hole{{"a3", 1, true}}, nil},
		{"a long fork, which may yet turn up", "a9:a8,b2 a8:a7 a7:a6", more, nil, []hole{{"b2", 0, false}}, ids{{"a6"}}},
		{"a fork that never did", "a3:a2,b2 a2:a1 a1", end, nil, []hole{{"b2", 0, true}}, nil},
		{"predecessors that only the index has", "a9:pushed a5:walked a1", end, nil, nil, nil},
		{"a predecessor that was only looked up", "a9:lookedUp a1", end, nil, []hole{{"lookedUp", 0, true}}, nil},
		{"pages that meet", "a2:a1 a1", end, ids{{"b2", "a2"}}, nil, nil},
		{"a gap between pages", "a2:a1 a1", end, ids{{"a7"}}, []hole{{"a7", -1, true}}, nil},
		{"an empty page that goes on", "", more, ids{{"a7"}}, nil, ids{{"a7"}}},
		{"an empty last page", "", end, ids{{"a7"}}, []hole{{"a7", -1, true}}, nil},
	} {
		t.Run(tc.name, func(t *testing.T) {
			holes, loose, err := history.findHoles(t.Context(), pageOf(tc.graph, tc.next), tc.carried)
			require.NoError(t, err)
			assert.Equal(t, tc.holes, holes)
			assert.Equal(t, tc.loose, loose)
		})
	}
}

func TestFailedIndexIsNotPassedOffAsAHole(t *testing.T) {
	history := New(fixedIndex{err: assert.AnError}, "home.test").Open(testRoom, nil, "")
	defer history.Close()
	_, _, err := history.findHoles(t.Context(), pageOf("a9:a8", ""), nil)
	require.ErrorIs(t, err, assert.AnError)
}

func TestWalkThatHasAskedForAGapToBeFilledReadsItsFirstPageAgain(t *testing.T) {
	need := Need{From: &store.Event{Pos: 200}}
	w := &walk{tail: store.Edge{Token: "head", Pos: 100}, tokens: map[string]bool{}, reads: 1, checks: newGapCheck()}
	assert.False(t, w.reached(need))
	require.NoError(t, new(History).advance(t.Context(), w, w.tail, "next"))
	assert.True(t, w.reached(need))
}
