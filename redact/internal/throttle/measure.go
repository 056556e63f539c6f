package throttle

import (
	"time"

	"maunium.net/go/mautrix/id"
)

// patience is how long a request may take before its room counts as troubled.
const patience = 2 * time.Second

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

// width is a number of places that halves under strain, and grows by one for each round of successes.
type width struct {
	places, limit float64
	halvedAt      time.Time
}

func (w *width) grow() { w.places = min(w.places+1/w.places, w.limit) }

// halve starts from as many as could be used. It ignores a request from before the last time: one bad moment halves once.
func (w *width) halve(began time.Time, usable int) {
	if !began.Before(w.halvedAt) {
		w.places, w.halvedAt = max(min(w.places, float64(usable))/2, 1), time.Now()
	}
}

// Measure watches one request in a room where a place is held.
func (w *Window) Measure(roomID id.RoomID) (done func(Outcome)) {
	w.mu.Lock()
	defer w.mu.Unlock()
	r, began, over := w.rooms[roomID], time.Now(), false
	overdue := time.AfterFunc(patience, func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		if !over {
			r.trouble()
			w.admit()
		}
	})
	return func(outcome Outcome) {
		w.mu.Lock()
		defer w.mu.Unlock()
		timely, well := overdue.Stop(), !r.troubled
		over = true
		if outcome == Succeeded {
			w.width.grow()
		} else if outcome == Limited || outcome == Failed && well {
			w.width.halve(began, roomWindow*len(w.rooms))
		}
		if outcome == Failed {
			r.trouble()
		}
		if !well {
			r.observe(began, outcome, timely)
		}
	}
}
