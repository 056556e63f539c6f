// Package throttle decides how many redactions are in flight.
package throttle

import (
	"context"
	"slices"
	"sync"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/redact/internal/wait"
)

const (
	// ShareEvery is how often Share should be called.
	ShareEvery = 500 * time.Millisecond
	// roomWindow bounds the redactions in flight in one room. Overlapping events fork its graph, and Synapse has a new
	// event merge up to ten branches. So ten in flight never make more than ten, where eleven would pile them up.
	roomWindow = 10
)

// Settings are a window's bounds.
type Settings struct {
	MaxInFlight int
	// Pace is the most redactions a second, or 0 for no limit.
	Pace float64
}

// Window bounds the redactions in flight to the homeserver, and in each room, across all sweeps. Sweeps take
// turns, as each has at most one place in the queue. Replicas that are sending divide both bounds between them.
type Window struct {
	pace   float64
	report func(size float64)

	mu    sync.Mutex
	tuner *tuner
	used  int
	// usedIn holds only the rooms where a place is held.
	usedIn map[id.RoomID]int
	queue  []*turn
	// usedAt is when a place was last held, and nextAt the earliest time that the pace allows another.
	usedAt, nextAt time.Time

	otherReplicas, smallestOther int

	// share is a clock that runs at the real rate divided by the number of requests in flight,
	// so that a request's span on it is its part of the homeserver's time.
	share    time.Duration
	sharedAt time.Time
	inFlight int
}

// turn is a redaction's wait for a place.
type turn struct {
	room id.RoomID
	// merging says that this is the last of its pass.
	merging  bool
	admitted chan struct{}
}

// NewWindow returns a window that tells report its size.
func NewWindow(settings Settings, report func(float64)) *Window {
	w := &Window{pace: settings.Pace, report: report, tuner: newTuner(settings.MaxInFlight), usedIn: map[id.RoomID]int{}}
	w.admit()
	return w
}

func (w *Window) size() int {
	size := w.tuner.size()
	if w.otherReplicas > 0 {
		size = min(size, w.smallestOther) / (w.otherReplicas + 1)
	}
	return max(size, 1)
}

// admit lets waiting sweeps in while there is room. The lock must be held.
func (w *Window) admit() {
	size := w.size()
	w.report(float64(size))
	for i := 0; i < len(w.queue) && w.used < size; {
		next := w.queue[i]
		if !w.fitsRoom(next, w.queue[i+1:]) {
			i++
			continue
		}
		close(next.admitted)
		w.queue = slices.Delete(w.queue, i, i+1)
		w.used++
		w.usedIn[next.room]++
	}
}

// fitsRoom has a pass's last redaction go alone in its room, where it merges the branches that the others have made.
// One that has another waiting behind it leaves the merging to that, so that many small sweeps overlap as one large one does.
func (w *Window) fitsRoom(next *turn, behind []*turn) bool {
	used := w.usedIn[next.room]
	if used == 0 {
		return true
	}
	return used < roomWindow/(w.otherReplicas+1) &&
		(!next.merging || slices.ContainsFunc(behind, func(other *turn) bool { return other.room == next.room }))
}

// Acquire waits for a place in a room, and then for the pace.
func (w *Window) Acquire(ctx context.Context, room id.RoomID, merging bool) error {
	mine := &turn{room: room, merging: merging, admitted: make(chan struct{})}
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
		w.Release(room)
	}
	return err
}

// Release gives a place back.
func (w *Window) Release(room id.RoomID) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.used--
	if w.usedIn[room]--; w.usedIn[room] == 0 {
		delete(w.usedIn, room)
	}
	w.usedAt = time.Now()
	w.admit()
}

// Measure times one request for the tuner. Strained says that the homeserver failed it or asked for less.
func (w *Window) Measure() (done func(succeeded, strained bool)) {
	w.mu.Lock()
	defer w.mu.Unlock()
	began, shareBefore := w.tick(1)
	return func(succeeded, strained bool) {
		w.mu.Lock()
		defer w.mu.Unlock()
		now, share := w.tick(-1)
		if succeeded {
			strained = w.tuner.observe(now.Sub(began), share-shareBefore)
		}
		if strained {
			w.tuner.shrink(began, roomWindow*len(w.usedIn))
		}
	}
}

func (w *Window) tick(change int) (time.Time, time.Duration) {
	now := time.Now()
	if w.inFlight > 0 {
		w.share += now.Sub(w.sharedAt) / time.Duration(w.inFlight)
	}
	w.sharedAt = now
	w.inFlight += change
	return now, w.share
}

// Share tells other replicas through publish that this one is sending, and learns the same of them.
func (w *Window) Share(publish func(size int) (others, smallest int, err error)) error {
	w.mu.Lock()
	busy, size := w.used > 0 || time.Since(w.usedAt) < ShareEvery, w.tuner.size()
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
