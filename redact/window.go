package redact

import (
	"context"
	"slices"
	"sync"
	"time"

	"redactd/internal/config"
)

const shareEvery = 500 * time.Millisecond

// window bounds the redactions in flight to the homeserver, across all rooms and sweeps. Sweeps take
// turns, as each has at most one place in the queue. Replicas that are sending divide it between them.
type window struct {
	pace   float64
	report func(size float64)

	mu    sync.Mutex
	tuner *tuner
	used  int
	queue []chan struct{}
	// usedAt is when a place was last held, and nextAt the earliest time that the pace allows another.
	usedAt, nextAt time.Time

	otherReplicas, smallestOther int

	// share is a clock that runs at the real rate divided by the number of requests in flight,
	// so that a request's span on it is its part of the homeserver's time.
	share    time.Duration
	sharedAt time.Time
	inFlight int
}

func newWindow(settings config.Redaction, report func(float64)) *window {
	w := &window{pace: settings.Pace, report: report, tuner: newTuner(settings.MaxInFlight)}
	w.admit()
	return w
}

func (w *window) size() int {
	size := w.tuner.size()
	if w.otherReplicas > 0 {
		size = min(size, w.smallestOther) / (w.otherReplicas + 1)
	}
	return max(size, 1)
}

// admit lets waiting sweeps in while there is room. The lock must be held.
func (w *window) admit() {
	size := w.size()
	w.report(float64(size))
	for w.used < size && len(w.queue) > 0 {
		close(w.queue[0])
		w.queue = w.queue[1:]
		w.used++
	}
}

// acquire waits for a place, and then for the pace.
func (w *window) acquire(ctx context.Context) error {
	turn := make(chan struct{})
	w.mu.Lock()
	w.queue = append(w.queue, turn)
	w.admit()
	w.mu.Unlock()

	select {
	case <-turn:
	case <-ctx.Done():
	}
	w.mu.Lock()
	if i := slices.Index(w.queue, turn); i >= 0 {
		w.queue = slices.Delete(w.queue, i, i+1)
		w.mu.Unlock()
		return context.Cause(ctx)
	}
	var wait time.Duration
	if w.pace > 0 {
		wait = max(time.Until(w.nextAt), 0)
		w.nextAt = time.Now().Add(wait + time.Duration(float64(w.otherReplicas+1)/w.pace*float64(time.Second)))
	}
	w.mu.Unlock()

	err := context.Cause(ctx)
	if wait > 0 {
		err = sleep(ctx, wait)
	}
	if err != nil {
		w.release()
	}
	return err
}

func (w *window) release() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.used--
	w.usedAt = time.Now()
	w.admit()
}

// measure times one request for the tuner. Strained says that the homeserver failed it or asked for less.
func (w *window) measure() (done func(succeeded, strained bool)) {
	w.mu.Lock()
	defer w.mu.Unlock()
	began, shareBefore := w.tick(1)
	return func(succeeded, strained bool) {
		w.mu.Lock()
		defer w.mu.Unlock()
		now, share := w.tick(-1)
		if succeeded {
			w.tuner.observe(now.Sub(began), share-shareBefore)
		} else if strained {
			w.tuner.shrink()
		}
	}
}

func (w *window) tick(change int) (time.Time, time.Duration) {
	now := time.Now()
	if w.inFlight > 0 {
		w.share += now.Sub(w.sharedAt) / time.Duration(w.inFlight)
	}
	w.sharedAt = now
	w.inFlight += change
	return now, w.share
}

// tail is how many of a pass's redactions must go alone, to merge the branches that the others have made.
// An event merges ten branches into one. A window of up to twelve leaves few behind, and a wider one leaves its excess in every round.
func (w *window) tail(redactions int) int {
	w.mu.Lock()
	defer w.mu.Unlock()
	size := w.tuner.size()
	return 2 + redactions/200 + redactions*max(size-12, 0)/size/9
}

// shareWindow tells other replicas that this one is sending, and learns the same of them.
func (e *Engine) shareWindow(ctx context.Context) error {
	w := e.window
	w.mu.Lock()
	busy, size := w.used > 0 || time.Since(w.usedAt) < shareEvery, w.tuner.size()
	w.mu.Unlock()
	var others, smallest int
	if busy {
		var err error
		if others, smallest, err = e.store.Share(ctx, e.replica, size); err != nil {
			return err
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.otherReplicas, w.smallestOther = others, smallest
	w.admit()
	return nil
}
