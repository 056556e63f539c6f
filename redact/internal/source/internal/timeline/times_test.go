package timeline

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/store"
)

// dated holds each row's EarliestAt, At and LatestAt, in seconds. A local event has no bounds.
type dated [][3]int64

func datesOf(rows []store.Event) (dates dated) {
	for _, row := range rows {
		dates = append(dates, [3]int64{row.EarliestAt / second, row.At / second, row.LatestAt / second})
	}
	return dates
}

func elsewhere(e facts.Event) facts.Event {
	e.RoomID = "!other:home.test"
	return e
}

func TestPushedRemoteTimesMoveOnlyByProvenBounds(t *testing.T) {
	const prompt, backlog = true, false
	for _, tc := range []struct {
		name   string
		prompt bool
		// witness is a local event of an earlier transaction: in any room if the pushes have paused since, or else in this one.
		witness int64
		events  []facts.Event
		want    dated
	}{
		{"local times are trusted", prompt, 900, []facts.Event{local(950), local(960)}, dated{{0, 950, 0}, {0, 960, 0}}},
		{"nothing is dated in the future", prompt, 900, []facts.Event{remote(5000), local(5000)}, dated{{900, 1000, 1000}, {0, 1000, 0}}},
		{"an honest remote time is kept", prompt, 900, []facts.Event{remote(950)}, dated{{900, 950, 1000}}},
		{"with no witness, an old date stands", prompt, 0, []facts.Event{remote(1)}, dated{{0, 1, 1000}}},
		{"backdating stops at an earlier witness", prompt, 900, []facts.Event{remote(1), remote(0)}, dated{{900, 900, 1000}, {900, 900, 1000}}},
		{"backdating stops at the local event before", prompt, 900, []facts.Event{local(950), remote(1)}, dated{{0, 950, 0}, {950, 950, 1000}}},
		{"postdating stops at the local event after", prompt, 900, []facts.Event{remote(990), local(950)}, dated{{900, 950, 950}, {0, 950, 0}}},
		{"a remote time binds no one else", prompt, 900, []facts.Event{remote(990), remote(910)}, dated{{900, 990, 1000}, {900, 910, 1000}}},
		{"another room is no witness within a transaction", prompt, 0, []facts.Event{elsewhere(local(995)), remote(1)}, dated{{0, 995, 0}, {0, 1, 1000}}},
		{"another room is no witness of a backlog", backlog, 5, []facts.Event{elsewhere(local(995)), remote(10)}, dated{{0, 995, 0}, {5, 10, 1000}}},
		{"another room's backlog ages nothing", backlog, 0, []facts.Event{remote(990), elsewhere(local(20))}, dated{{0, 990, 1000}, {0, 20, 0}}},
		{
			"a replay stays old", backlog, 0, []facts.Event{remote(10), local(20), remote(5000), local(30)},
			dated{{0, 10, 20}, {0, 20, 0}, {20, 30, 30}, {0, 30, 0}},
		},
		{"a backlog stays old", backlog, 5, []facts.Event{remote(10), local(20), remote(25)}, dated{{5, 10, 20}, {0, 20, 0}, {20, 25, 1000}}},
		{"a bridge's backdating does not age its neighbour", prompt, 900, []facts.Event{remote(950), bridged(20, 999)}, dated{{900, 950, 999}, {0, 20, 0}}},
		{"a bridge's postdating proves nothing", prompt, 0, []facts.Event{bridged(5000, 992), remote(995)}, dated{{0, 1000, 0}, {992, 995, 1000}}},
		{"witnesses that disagree prove nothing", backlog, 900, []facts.Event{remote(950), local(20)}, dated{{0, 950, 1000}, {0, 20, 0}}},
	} {
		t.Run(tc.name, func(t *testing.T) {
			seen := witnesses{anywhere: tc.witness * second, inRoom: map[id.RoomID]int64{}}
			if !tc.prompt {
				seen = witnesses{inRoom: map[id.RoomID]int64{testRoom: tc.witness * second}}
			}
			rows := walkedRows(tc.events...)
			testClock.datePushed(rows, seen)
			assert.Equal(t, tc.want, datesOf(rows))
		})
	}
}

func TestEachRoomsFirstLocalEventBoundsEarlierPushes(t *testing.T) {
	rows := walkedRows(remote(5), local(10), elsewhere(bridged(1, 20)), local(30))
	assert.Equal(t, map[id.RoomID]int64{testRoom: 10 * second, "!other:home.test": 20 * second},
		testClock.datePushed(rows, witnesses{inRoom: map[id.RoomID]int64{}}))
}

func TestRemoteClaimIsKeptAndNeverLooksLikeFormat1(t *testing.T) {
	pushed, walked := walkedRows(remote(5000), remote(0), local(900)), walkedRows(remote(5000), remote(0), local(900))
	testClock.datePushed(pushed, witnesses{inRoom: map[id.RoomID]int64{}})
	testClock.dateWalked(walked, nil, stretch{}, &store.Edge{At: testClock.now})
	for _, rows := range [][]store.Event{pushed, walked} {
		assert.EqualValues(t, 5000*second, rows[0].ClaimedAt)
		assert.Positive(t, rows[1].ClaimedAt)
		assert.Zero(t, rows[2].ClaimedAt)
	}
}

func TestWalkedRemoteTimesMoveOnlyByProvenBounds(t *testing.T) {
	redaction, softFailed := local(500), remote(1)
	redaction.Type, softFailed.SoftFailed = facts.TypeRedaction, true
	for _, tc := range []struct {
		name          string
		newestFirst   []facts.Event
		known         map[id.EventID]store.Event
		stretch       stretch
		want          dated
		wantEdge      int64
		wantUnbounded []id.EventID
	}{
		{name: "honest", newestFirst: []facts.Event{local(700), remote(600), local(500)}, want: dated{{0, 700, 0}, {500, 600, 700}, {0, 500, 0}}, wantEdge: 500},
		{
			name: "forged both ways", newestFirst: []facts.Event{local(700), remote(1), remote(5000), local(500)},
			want: dated{{0, 700, 0}, {500, 500, 700}, {500, 700, 700}, {0, 500, 0}}, wantEdge: 500,
		},
		{name: "postdated past the edge", newestFirst: []facts.Event{remote(5000), local(500)}, want: dated{{500, 800, 800}, {0, 500, 0}}, wantEdge: 500},
		{
			name: "order alone does not move a date that may be true", newestFirst: []facts.Event{local(700), remote(750)},
			want: dated{{0, 700, 0}, {0, 750, 700}}, wantEdge: 700, wantUnbounded: []id.EventID{"$1"},
		},
		{
			name: "backdating does not move the edge", newestFirst: []facts.Event{local(700), remote(1)},
			want: dated{{0, 700, 0}, {0, 1, 700}}, wantEdge: 700, wantUnbounded: []id.EventID{"$1"},
		},
		{
			name: "backdated past a known bound", newestFirst: []facts.Event{remote(1)}, stretch: stretch{arrivedAfter: 400 * second},
			want: dated{{400, 400, 800}}, wantEdge: 800, wantUnbounded: []id.EventID{"$0"},
		},
		{
			name: "a pushed remote neighbour bounds only what is below it", newestFirst: []facts.Event{remote(1), remote(550), remote(5000)},
			known: map[id.EventID]store.Event{"$1": {Source: store.Pushed, At: 550 * second, LatestAt: 600 * second, SeenAt: 600 * second}},
			want:  dated{{0, 1, 800}, {0, 550, 600}, {0, 600, 600}}, wantEdge: 600, wantUnbounded: []id.EventID{"$0", "$2"},
		},
		{
			name: "a narrower view keeps what a wider one found", newestFirst: []facts.Event{remote(1)},
			known: map[id.EventID]store.Event{"$0": {Source: store.Walked, EarliestAt: 600 * second, At: 600 * second, LatestAt: 700 * second}},
			want:  dated{{600, 600, 700}}, wantEdge: 700, wantUnbounded: []id.EventID{"$0"},
		},
		{
			name: "on a fork, the event that names it outranks the order", newestFirst: []facts.Event{local(700), local(500), remote(600)},
			stretch: stretch{links: map[id.EventID]facts.Link{"$0": {Prev: []id.EventID{"$1", "$2"}}}},
			want:    dated{{0, 700, 0}, {0, 500, 0}, {0, 600, 700}}, wantEdge: 500, wantUnbounded: []id.EventID{"$2"},
		},
		{
			name: "a bridge's backdating does not age its neighbour", newestFirst: []facts.Event{bridged(20, 700), remote(600)},
			want: dated{{0, 20, 0}, {0, 600, 700}}, wantEdge: 700, wantUnbounded: []id.EventID{"$1"},
		},
		{
			name: "a redaction is no witness", newestFirst: []facts.Event{remote(1), redaction},
			want: dated{{0, 1, 800}, {0, 500, 0}}, wantEdge: 500, wantUnbounded: []id.EventID{"$0"},
		},
		{
			name: "nothing follows a soft-failed event, so it may have come first", newestFirst: []facts.Event{softFailed, local(500)},
			want: dated{{0, 1, 800}, {0, 500, 0}}, wantEdge: 500,
		},
		{
			name: "a walk of one sender will meet no witness", newestFirst: []facts.Event{remote(1)}, stretch: stretch{sender: spammer},
			want: dated{{0, 1, 800}}, wantEdge: 800,
		},
	} {
		t.Run(tc.name, func(t *testing.T) {
			rows, edge := walkedRows(tc.newestFirst...), store.Edge{At: 800 * second}
			testClock.dateWalked(rows, tc.known, tc.stretch, &edge)
			assert.Equal(t, tc.want, datesOf(rows))
			assert.Equal(t, tc.wantEdge*second, edge.At, "edge")
			assert.Equal(t, tc.wantUnbounded, edge.Unbounded)
		})
	}
}

func TestOlderPageBoundsTheBackdatedEventsOfTheOneBefore(t *testing.T) {
	edge := store.Edge{At: 800 * second}
	assert.Zero(t, testClock.dateWalked(walkedRows(remote(1)), nil, stretch{}, &edge))
	assert.Zero(t, testClock.dateWalked(walkedRows(remote(2)), nil, stretch{}, &edge))
	assert.Len(t, edge.Unbounded, 2)

	assert.EqualValues(t, 600*second, testClock.dateWalked(walkedRows(local(600), local(500)), nil, stretch{}, &edge))
	assert.Empty(t, edge.Unbounded)
}

func TestAnotherRoomIsAWitnessOnlyAcrossAPause(t *testing.T) {
	var stream store.Stream
	push := func(at int64, e facts.Event) int64 {
		clock{now: at, isLocal: testClock.isLocal}.notePush(&stream, []facts.Event{e})
		return stream.SettledAt / second
	}
	push(100*second, local(100))
	assert.Zero(t, push(100*second+pause, remote(1)))
	assert.EqualValues(t, 100, push(200*second, local(150)))
	assert.EqualValues(t, 100, push(300*second, remote(1)), "a backlog that was broken off")
}

func TestBackdatedJoinIsProvenOnlyByItsAncestors(t *testing.T) {
	join := func(claimed int64) facts.Event {
		e := remote(claimed)
		e.Membership = facts.Join
		return e
	}
	s := stretch{events: []facts.Event{join(950), join(1), join(2), remote(3), local(900), local(500)}, links: map[id.EventID]facts.Link{}}
	for i, prev := range []int{4, 3, 5, 4, 5, 6} {
		s.events[i].ID, s.links[nth(i)] = nth(i), facts.Link{Prev: []id.EventID{nth(prev)}}
	}
	assert.Equal(t, map[id.EventID]int64{nth(1): 900 * second, nth(2): 500 * second}, testClock.backdatedJoins(s))
	s.events[0].Timestamp = 9000 * second
	assert.EqualValues(t, 900*second, testClock.backdatedJoins(s)[nth(0)], "as is one that is dated in the future")
}
