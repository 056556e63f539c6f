package throttle

import (
	"time"

	"maunium.net/go/mautrix/id"
)

// Outcome is what a request says about the homeserver's load.
type Outcome int

// The outcomes.
const (
	// Neutral says nothing, as a refusal does.
	Neutral Outcome = iota
	Succeeded
	// Failed may be the fault of the room, or of the whole homeserver.
	Failed
	// Limited means that the homeserver asked for less.
	Limited
)

// Measure times one request in a room where a place is held.
func (w *Window) Measure(roomID id.RoomID) (done func(Outcome)) {
	w.mu.Lock()
	defer w.mu.Unlock()
	r := w.rooms[roomID]
	began, shareBefore, wasWell, over := w.tick(), w.share, !r.troubled, false
	r.inFlight++
	overdue := time.AfterFunc(w.tuner.patience(), func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		if !over {
			w.tick()
			r.trouble()
			w.admit()
		}
	})
	return func(outcome Outcome) {
		w.mu.Lock()
		defer w.mu.Unlock()
		now, timely, well := w.tick(), overdue.Stop(), !r.troubled
		over = true
		r.inFlight--
		strained := outcome == Limited || outcome == Failed && well
		if outcome == Succeeded && well && wasWell {
			strained = w.tuner.observe(now.Sub(began), w.share-shareBefore)
		} else if outcome == Succeeded {
			w.tuner.grow()
		}
		if strained {
			w.tuner.shrink(began, roomWindow*len(w.rooms))
		}
		if outcome == Failed {
			r.trouble()
		}
		if !well {
			r.observe(began, outcome, timely)
		}
	}
}

// tick brings the share up to now. It comes before each change to what is in flight.
func (w *Window) tick() time.Time {
	now, inFlight := time.Now(), 0
	for _, r := range w.rooms {
		if !r.troubled {
			inFlight += r.inFlight
		}
	}
	if inFlight > 0 {
		w.share += now.Sub(w.sharedAt) / time.Duration(inFlight)
	}
	w.sharedAt = now
	return now
}
