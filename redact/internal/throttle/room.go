package throttle

import "time"

const (
	// roomWindow bounds the redactions in flight in one room. Overlapping events fork its graph, and Synapse has a new
	// event merge up to ten branches. So ten in flight never make more than ten, where eleven would pile them up.
	roomWindow = 10
	// A room's trouble is over after this many timely successes in a row, or when it has not been used for this long.
	recovery, troubleMemory = 10, time.Minute
)

// room is what a window knows of one that is in use or in trouble.
type room struct {
	used   int
	usedAt time.Time

	// troubled says that its redactions fail or take long. It then has a width of its own.
	troubled  bool
	width     width
	successes int
}

func (r *room) isIdle() bool {
	return r.used == 0 && (!r.troubled || time.Since(r.usedAt) > troubleMemory)
}

// trouble starts a room at half of what it may have.
func (r *room) trouble() {
	if r.successes = 0; !r.troubled {
		r.troubled, r.width = true, width{places: roomWindow / 2, limit: roomWindow / 2, halvedAt: time.Now()}
	}
}

// observe takes the end of a request in a troubled room.
func (r *room) observe(began time.Time, outcome Outcome, timely bool) {
	switch outcome {
	case Failed:
		r.width.halve(began, roomWindow)
	case Succeeded:
		r.width.grow()
		if timely {
			r.successes++
		}
	}
	r.troubled = r.successes < recovery
}
