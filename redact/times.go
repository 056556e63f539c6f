package redact

import (
	"slices"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/store"
)

// clock dates events. It trusts local senders, and holds a remote sender's claim between trusted neighbours.
type clock struct {
	now     int64
	isLocal func(id.UserID) bool
}

// datePushed dates a transaction's events, given the stream's floor, and returns the floor after them.
func (c clock) datePushed(events []facts.Event, floor int64) (times []int64, newFloor int64) {
	times = make([]int64, len(events))
	ceiling := c.now
	for i := range slices.Backward(events) {
		if c.isLocal(events[i].Sender) {
			ceiling = min(events[i].Timestamp, c.now)
		}
		times[i] = ceiling
	}
	for i := range events {
		switch e := &events[i]; {
		case c.isLocal(e.Sender):
			// This can lower the floor: an old local event shows that the stream is a replay or a backlog.
			floor = times[i]
		case times[i] < floor:
			// The neighbours contradict each other, as when a bridge backdates its messages.
			times[i] = min(e.Timestamp, c.now)
		default:
			times[i] = min(max(e.Timestamp, floor), times[i])
		}
	}
	return times, floor
}

// maxUnbounded caps how many events a walk carries along while it looks for a trusted time before them.
const maxUnbounded = 20000

// dateWalked dates a run of history, newest first, and moves the edge past it. Floor is a time that all of
// it is known to follow, or 0. The result is a floor for the events that the edge carried before, or 0.
func (c clock) dateWalked(rows []store.Event, known map[id.EventID]store.Event, edge *store.Edge, floor int64) (floorOfCarried int64) {
	trusted := func(e *store.Event) (int64, bool) {
		if before, ok := known[e.ID]; ok && before.Source == store.Pushed {
			return before.At, true
		}
		return min(e.Timestamp, c.now), c.isLocal(e.Sender)
	}
	for i := range slices.Backward(rows) {
		at, ok := trusted(&rows[i])
		if before, seen := known[rows[i].ID]; seen && !ok {
			at = before.At
		}
		if ok {
			floor = at
		}
		rows[i].At = max(at, floor)
	}
	for i := range rows {
		if at, ok := trusted(&rows[i]); ok {
			if floorOfCarried == 0 {
				floorOfCarried = min(at, edge.At)
			}
			edge.At, edge.Unbounded = at, nil
			continue
		}
		rows[i].At = min(rows[i].At, edge.At)
		if len(edge.Unbounded) < maxUnbounded {
			edge.Unbounded = append(edge.Unbounded, rows[i].ID)
		}
	}
	return floorOfCarried
}
