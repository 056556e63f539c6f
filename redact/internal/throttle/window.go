// Package throttle decides how many redactions are in flight, and whose turn it is.
package throttle

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/redact/internal/wait"
)

const (
	// ShareEvery is how often Share should be called.
	ShareEvery = 500 * time.Millisecond
	// givesWayFor is how long a backlog's turn lets others go first.
	givesWayFor = 2 * time.Second
)

// Settings are a window's bounds.
type Settings struct {
	MaxInFlight int
	// Pace is the most redactions a second, or 0 for no limit.
	Pace float64
}

// Window bounds the redactions in flight to the homeserver, and in each room, across all sweeps. Rooms and their sweeps
// take turns, as each sweep has at most one place in the queue. Replicas that are sending divide the bounds between them.
type Window struct {
	pace   float64
	report func(size float64)

	mu    sync.Mutex
	width width
	rooms map[id.RoomID]*room
	queue []*waiting
	// usedAt is when a place was last held, and nextAt the earliest time that the pace allows another.
	usedAt, nextAt time.Time

	otherReplicas, smallestOther int
}

// Turn asks for a place.
type Turn struct {
	Room id.RoomID
	// Merging says that the redaction is the last of its pass.
	Merging bool
	// Backlog says that it is one of many bans', which let others go first.
	Backlog bool
}

type waiting struct {
	Turn
	since    time.Time
	admitted chan struct{}
}

// NewWindow returns a window that tells report its size.
func NewWindow(settings Settings, report func(float64)) *Window {
	limit := float64(settings.MaxInFlight)
	w := &Window{pace: settings.Pace, report: report, width: width{places: limit, limit: limit}, rooms: map[id.RoomID]*room{}}
	w.admit()
	return w
}

// ours is this replica's part of a bound.
func (w *Window) ours(bound int) int { return max(bound/(w.otherReplicas+1), 1) }

func (w *Window) size() int {
	size := int(w.width.places)
	if w.otherReplicas > 0 {
		size = min(size, w.smallestOther)
	}
	return w.ours(size)
}

// usage counts the places that are held, in rooms that are well and in those that are not.
func (w *Window) usage() (well, troubled int) {
	for _, r := range w.rooms {
		if r.troubled {
			troubled += r.used
		} else {
			well += r.used
		}
	}
	return well, troubled
}

func (w *Window) usedIn(roomID id.RoomID) int {
	if r := w.rooms[roomID]; r != nil {
		return r.used
	}
	return 0
}

// admit lets waiting sweeps in while there is room. The lock must be held.
func (w *Window) admit() {
	maps.DeleteFunc(w.rooms, func(_ id.RoomID, r *room) bool { return r.isIdle() })
	size := w.size()
	w.report(float64(size))
	for i := w.next(size); i >= 0; i = w.next(size) {
		turn := w.queue[i]
		close(turn.admitted)
		w.queue = slices.Delete(w.queue, i, i+1)
		if w.rooms[turn.Room] == nil {
			w.rooms[turn.Room] = &room{}
		}
		w.rooms[turn.Room].used++
	}
}

// next returns which turn of the queue goes now, or -1: a backlog's last, and otherwise the oldest of the room with the fewest in flight.
func (w *Window) next(size int) int {
	well, troubled := w.usage()
	limit := w.ours(int(w.width.limit))
	if well+troubled >= limit {
		return -1
	}
	best, bestRank := -1, 0
	for i, turn := range w.queue {
		r := cmp.Or(w.rooms[turn.Room], &room{})
		fits := well < size
		if r.troubled {
			// Together they leave half of the places to the others.
			fits = r.used < w.ours(int(min(r.width.places, w.width.places))) && troubled < max(limit/2, 1)
		}
		rank := r.used
		if turn.Backlog && time.Since(turn.since) < givesWayFor {
			rank += roomWindow
		}
		if fits && (best < 0 || rank < bestRank) && w.fitsRoom(turn) {
			best, bestRank = i, rank
		}
	}
	return best
}

// fitsRoom has a pass's last redaction go alone in its room, where it merges the branches that the others have made.
// One that has another waiting leaves the merging to that, so that many small sweeps overlap as one large one does.
func (w *Window) fitsRoom(next *waiting) bool {
	used := w.usedIn(next.Room)
	if used == 0 {
		return true
	}
	return used < w.ours(roomWindow) &&
		(!next.Merging || slices.ContainsFunc(w.queue, func(other *waiting) bool { return other != next && other.Room == next.Room }))
}

// Acquire waits for a place in a room, and then for the pace.
func (w *Window) Acquire(ctx context.Context, turn Turn) error {
	mine := &waiting{Turn: turn, since: time.Now(), admitted: make(chan struct{})}
	w.mu.Lock()
	w.queue = append(w.queue, mine)
	w.admit()
	w.mu.Unlock()

	select {
	case <-mine.admitted:
	case <-ctx.Done():
	}
	w.mu.Lock()
	if i := slices.Index(w.queue, mine); i >= 0 {
		w.queue = slices.Delete(w.queue, i, i+1)
		w.mu.Unlock()
		return context.Cause(ctx)
	}
	var pause time.Duration
	if w.pace > 0 {
		pause = max(time.Until(w.nextAt), 0)
		w.nextAt = time.Now().Add(pause + time.Duration(float64(w.otherReplicas+1)/w.pace*float64(time.Second)))
	}
	w.mu.Unlock()

	err := context.Cause(ctx)
	if pause > 0 {
		err = wait.Sleep(ctx, pause)
	}
	if err != nil {
		w.Release(turn.Room)
	}
	return err
}

// Release gives a place back.
func (w *Window) Release(roomID id.RoomID) {
	w.mu.Lock()
	defer w.mu.Unlock()
	r := w.rooms[roomID]
	r.used--
	w.usedAt, r.usedAt = time.Now(), time.Now()
	w.admit()
}

// Share tells other replicas through publish that this one is sending, and learns the same of them.
func (w *Window) Share(publish func(size int) (others, smallest int, err error)) error {
	w.mu.Lock()
	well, troubled := w.usage()
	busy, size := well+troubled > 0 || time.Since(w.usedAt) < ShareEvery, int(w.width.places)
	w.mu.Unlock()
	var others, smallest int
	if busy {
		var err error
		if others, smallest, err = publish(size); err != nil {
			return err
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.otherReplicas, w.smallestOther = others, smallest
	w.admit()
	return nil
}
