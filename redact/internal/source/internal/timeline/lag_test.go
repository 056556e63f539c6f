package timeline

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/store"
)

func named(event id.EventID, e facts.Event) facts.Event {
	e.ID = event
	return e
}

func TestLagIsMeasuredAgainstTheHomeserver(t *testing.T) {
	for _, tc := range []struct {
		name string
		// The last push came at pushedAt, and unpushed is what history then showed. The time is now 1000.
		pushedAt         int64
		pushed, unpushed []facts.Event
		state            PushState
		behind           time.Duration
		inDoubt          bool
	}{
		{"prompt pushes", 999, []facts.Event{local(998)}, nil, Current, 0, false},
		{"a quiet homeserver", 600, []facts.Event{local(600)}, nil, Current, 0, true},
		{"an event on its way", 600, []facts.Event{local(600)}, []facts.Event{local(990)}, Current, 10 * time.Second, true},
		{"an event that is overdue", 600, []facts.Event{local(600)}, []facts.Event{local(989)}, Stalled, 11 * time.Second, true},
		{"a backlog", 999, []facts.Event{local(700)}, nil, Draining, 300 * time.Second, true},
		{"a backlog of remote events", 999, []facts.Event{remote(700)}, []facts.Event{local(800)}, Draining, 200 * time.Second, true},
		{"a backlog that has stopped", 900, []facts.Event{local(700)}, []facts.Event{local(800)}, Stalled, 200 * time.Second, true},
		{"a backlog that has ended", 900, []facts.Event{local(700)}, nil, Current, 0, true},
		{"events from before the first run", 999, []facts.Event{local(400)}, nil, Replaying, 600 * time.Second, true},
		{"a remote sender's backdating", 1000, []facts.Event{remote(1)}, nil, Current, 0, true},
		{"a bridge's backdating", 1000, []facts.Event{bridged(1, 999)}, nil, Current, 0, true},
	} {
		t.Run(tc.name, func(t *testing.T) {
			stream, then := store.Stream{FirstRunAt: 500 * second}, testClock
			then.now = tc.pushedAt * second
			then.notePush(&stream, tc.pushed)
			for _, e := range tc.unpushed {
				testClock.await(&stream, []facts.Event{named("$unpushed", e)})
			}
			assert.Equal(t, Pushes{State: tc.state, Behind: tc.behind, LastPushAt: then.now, InDoubt: tc.inDoubt}, pushesOf(stream, testClock.now))
		})
	}
}

func TestPushesAreNotSilentRightAfterTheFirstRun(t *testing.T) {
	stream := store.Stream{FirstRunAt: 995 * second}
	assert.Equal(t, Pushes{State: Current}, pushesOf(stream, 1000*second))
	assert.Equal(t, Pushes{State: Current, InDoubt: true}, pushesOf(stream, 1010*second))
}

func TestOnlyALocalEventIsAWitness(t *testing.T) {
	for _, tc := range []struct {
		name                        string
		events                      []facts.Event
		witness, newest, remotePush int64
	}{
		{"an empty transaction", nil, 900, 900, 0},
		{"a local event", []facts.Event{local(995)}, 995, 995, 0},
		{"a repeat of an old one", []facts.Event{local(20)}, 900, 900, 0},
		{"a remote event", []facts.Event{remote(995)}, 900, 995, 1000},
		{"a postdated remote event", []facts.Event{remote(5000)}, 900, 900, 1000},
		{"a bridge's postdated event", []facts.Event{bridged(5000, 995)}, 995, 900, 0},
	} {
		stream := store.Stream{WitnessAt: 900 * second, NewestAt: 900 * second}
		testClock.notePush(&stream, tc.events)
		assert.Equal(t, tc.witness*second, stream.WitnessAt, "%s: witness", tc.name)
		assert.Equal(t, tc.newest*second, stream.NewestAt, "%s: newest", tc.name)
		assert.Equal(t, tc.remotePush*second, stream.LastRemotePushAt, "%s: remote push", tc.name)
	}
}

func TestWaitEndsWhenItsEventIsPushedOrOvertaken(t *testing.T) {
	for name, tc := range map[string]struct {
		pushed facts.Event
		want   id.EventID
	}{
		"the event":    {named("$awaited", local(900)), ""},
		"a later one":  {named("$later", local(901)), ""},
		"an older one": {named("$older", local(899)), "$awaited"},
	} {
		stream := store.Stream{Awaited: "$awaited", AwaitedAt: 900 * second}
		testClock.notePush(&stream, []facts.Event{tc.pushed})
		assert.Equal(t, tc.want, stream.Awaited, name)
	}
}

func TestStreamAwaitsTheOldestEventThatAPushIsDueFor(t *testing.T) {
	waiting := store.Stream{Awaited: "$earlier", AwaitedAt: 800 * second}
	for _, tc := range []struct {
		name        string
		stream      store.Stream
		newestFirst []facts.Event
		want        id.EventID
		since       int64
	}{
		{"the older of two", store.Stream{}, []facts.Event{local(950), local(900)}, "$1", 900},
		{"a remote event from now, whatever its date", store.Stream{}, []facts.Event{remote(900)}, "$0", 1000},
		{"a local event before a remote one", store.Stream{}, []facts.Event{local(950), remote(900)}, "$0", 950},
		{"a bridge's event from when it was made", store.Stream{}, []facts.Event{bridged(20, 990)}, "$0", 990},
		{"not one from before the first run", store.Stream{FirstRunAt: 920 * second}, []facts.Event{local(950), local(900)}, "$0", 950},
		{"not one that the pushes have passed", store.Stream{NewestAt: 960 * second}, []facts.Event{local(950)}, "", 0},
		{"not one dated in the future", store.Stream{}, []facts.Event{remote(5000)}, "", 0},
		{"an older wait goes on", waiting, []facts.Event{local(900)}, "$earlier", 800},
		{"a newer wait gives way", waiting, []facts.Event{local(700)}, "$0", 700},
	} {
		for i := range tc.newestFirst {
			tc.newestFirst[i].ID = nth(i)
		}
		testClock.await(&tc.stream, tc.newestFirst)
		assert.Equal(t, tc.want, tc.stream.Awaited, tc.name)
		assert.Equal(t, tc.since*second, tc.stream.AwaitedAt, tc.name)
	}
}
