package throttle

import (
	"slices"
	"time"
)

const (
	serialSamples = 5
	pairSamples   = 15
	// The whole window is judged once it has wideSamples, and by up to wideMemory. A pause of the
	// homeserver spoils one window's worth, which is too few to move their median.
	wideSamples, wideMemory = 25, 101

	// Where the whole window takes this part of the time of going one by one, nothing narrower is worth a try.
	clearGain = 0.7
	// A wider way must take this part of a narrower one's time, or it is not worth forking the graph.
	worthwhile = 0.95
	// A rest is how many redactions go a narrower way before the others are tried again. It doubles
	// each time that they lose, and is cut short after restTime, as the homeserver may have changed by then.
	firstRest, longestRest = 400, 6400
	restTime               = 10 * time.Minute
	// A request that takes this many times the usual shows that the homeserver is falling behind.
	slowFactor  = 3
	maxPatience = 3 * time.Second
)

// tuner sizes the window by measurement. Some homeservers store overlapping events together and gain a lot, some gain
// only from a second request, and some lose. So it compares what a redaction costs alone, in pairs and in the whole window.
type tuner struct {
	limit int
	// width is the whole window. It halves under strain and grows back by one for each window of successes.
	width    float64
	shrunkAt time.Time

	serial, pair, wide, latency samples
	rested, restLength          int
	restingSince                time.Time
}

func newTuner(limit int) *tuner {
	return &tuner{limit: limit, width: float64(limit), restLength: firstRest}
}

func (t *tuner) size() int {
	size, _ := t.cheapest()
	return min(size, int(t.width))
}

// cheapest returns the size to use, and whether that is a rest from the wider ones. The way in use is measured all the
// time, so when it slows down another gets its turn, and an old figure from a quieter time is soon replaced.
func (t *tuner) cheapest() (size int, resting bool) {
	if len(t.serial) < serialSamples {
		return 1, false
	}
	size, cost := 1, t.serial.median()
	// Where the whole window has lost before, no gain is clear until it has beaten pairs too.
	if t.limit > 2 && (len(t.wide) < wideSamples || t.restLength == firstRest && t.wide.median() < clearGain*cost) {
		return t.limit, false
	}
	if len(t.pair) < pairSamples {
		return 2, true
	}
	if t.pair.median() < worthwhile*cost {
		size, cost = 2, t.pair.median()
	}
	if t.limit > 2 && t.wide.median() < worthwhile*cost {
		return t.limit, false
	}
	return size, true
}

// observe takes a successful request's latency, and its cost: its part of the time that it shared with others.
// It reports whether the request was slow enough to be a sign of strain.
func (t *tuner) observe(latency, cost time.Duration) (slow bool) {
	t.grow()
	switch {
	case latency < cost*5/4:
		t.serial.add(cost, serialSamples)
	case latency < cost*5/2:
		t.pair.add(cost, pairSamples)
	default:
		slow = len(t.latency) == wideSamples && float64(latency) > slowFactor*t.latency.median()
		t.latency.add(latency, wideSamples)
		t.wide.add(cost, max(wideMemory, 3*t.limit))
	}
	t.rest()
	return slow
}

func (t *tuner) grow() { t.width = min(t.width+1/t.width, float64(t.limit)) }

// patience is how long a request may take before its room counts as troubled: far longer than the whole window has been taking.
func (t *tuner) patience() time.Duration {
	patience := float64(time.Second)
	if len(t.serial) > 0 {
		patience = max(patience, 2*roomWindow*t.serial.median())
	}
	if len(t.latency) > 0 {
		patience = max(patience, slowFactor*t.latency.median())
	}
	return min(time.Duration(patience), maxPatience)
}

// rest counts a redaction towards the next try of the wider ways.
func (t *tuner) rest() {
	if _, resting := t.cheapest(); !resting {
		if t.rested = 0; len(t.wide) >= wideMemory {
			t.restLength = firstRest
		}
		return
	}
	if t.rested++; t.rested == 1 {
		t.restingSince = time.Now()
	}
	if t.rested >= t.restLength || time.Since(t.restingSince) > restTime {
		t.serial, t.pair, t.wide = nil, nil, nil
		t.rested, t.restLength = 0, min(2*t.restLength, longestRest)
	}
}

// shrink halves as much of the window as could be used, unless the strained request began before the last time: one bad moment shrinks once.
func (t *tuner) shrink(began time.Time, usable int) {
	if !began.Before(t.shrunkAt) {
		t.width, t.shrunkAt = max(min(t.width, float64(usable))/2, 1), time.Now()
	}
}

// samples holds the latest few durations.
type samples []time.Duration

func (s *samples) add(sample time.Duration, keep int) {
	*s = append(*s, sample)
	*s = (*s)[max(len(*s)-keep, 0):]
}

func (s *samples) median() float64 { return float64(slices.Sorted(slices.Values(*s))[len(*s)/2]) }
