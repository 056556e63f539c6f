package redact

import (
	"slices"
	"time"
)

const (
	serialSamples = 5
	pairSamples   = 16
	// The whole window is judged once it has wideSamples, and by up to wideMemory, so that one stall does not end it.
	wideSamples, wideMemory = 24, 96

	// Where the whole window takes this part of the time of going one by one, nothing narrower is worth a try.
	clearGain = 0.7
	// A wider way must take this part of a narrower one's time, or it is not worth forking the graph.
	worthwhile = 0.95
	// A rest is how many redactions go a narrower way before the others are tried again. It grows
	// with what the whole window loses, so that trying costs about 2% however much that is.
	restPerLoss, shortestRest, longestRest = 2000, 100, 8000
	// A request that takes this many times the usual shows that the homeserver is falling behind.
	slowFactor = 3
)

// tuner sizes the window by measurement. Some homeservers store overlapping events together and gain a lot, some gain
// only from a second request, and some lose. So it compares what a redaction costs alone, in pairs and in the whole window.
type tuner struct {
	limit int
	// width is the whole window. It halves under strain and grows back by one for each window of successes.
	width float64
	// calm counts successes since the last shrink, so that one bad moment shrinks once.
	calm int

	serial, pair, wide, latency samples
	rested                      int
}

func newTuner(limit int) *tuner {
	return &tuner{limit: limit, width: float64(limit), calm: limit}
}

func (t *tuner) size() int {
	size, _ := t.cheapest()
	return min(size, int(t.width))
}

// cheapest returns the size to use, and during a rest what a redaction costs at best. The way in use is measured all
// the time, so when it slows down another gets its turn, and an old figure from a quieter time is soon replaced.
func (t *tuner) cheapest() (size int, cost float64) {
	if len(t.serial) < serialSamples {
		return 1, 0
	}
	size, cost = 1, float64(t.serial.median())
	if t.limit > 2 && (len(t.wide) < wideSamples || t.wide.mean() < clearGain*cost) {
		return t.limit, 0
	}
	if len(t.pair) < pairSamples {
		return 2, cost
	}
	if t.pair.mean() < worthwhile*cost {
		size, cost = 2, t.pair.mean()
	}
	if t.limit > 2 && t.wide.mean() < worthwhile*cost {
		return t.limit, 0
	}
	return size, cost
}

// observe takes a successful request's latency, and its cost: its part of the time that it shared with others.
func (t *tuner) observe(latency, cost time.Duration) {
	t.calm++
	t.width = min(t.width+1/t.width, float64(t.limit))
	switch {
	case latency < cost*5/4:
		t.serial.add(cost, serialSamples)
	case latency < cost*5/2:
		t.pair.add(cost, pairSamples)
	default:
		if len(t.latency) == wideSamples && latency > slowFactor*t.latency.median() {
			t.shrink()
		}
		t.latency.add(latency, wideSamples)
		t.wide.add(cost, wideMemory)
	}
	t.rest()
}

// rest counts a redaction towards the next try of the wider ways.
func (t *tuner) rest() {
	_, cost := t.cheapest()
	if cost == 0 {
		t.rested = 0
		return
	}
	loss := max(t.wide.mean(), t.pair.mean())/cost - 1
	if t.rested++; t.rested >= min(max(int(restPerLoss*loss), shortestRest), longestRest) {
		t.pair, t.wide, t.rested = nil, nil, 0
	}
}

func (t *tuner) shrink() {
	if t.calm++; t.calm > int(t.width) {
		t.width, t.calm = max(t.width/2, 1), 0
	}
}

// samples holds the latest few durations.
type samples []time.Duration

func (s *samples) add(sample time.Duration, keep int) {
	*s = append(*s, sample)
	*s = (*s)[max(len(*s)-keep, 0):]
}

func (s *samples) median() time.Duration { return slices.Sorted(slices.Values(*s))[len(*s)/2] }

// mean is 0 if there are none.
func (s *samples) mean() float64 {
	var sum time.Duration
	for _, sample := range *s {
		sum += sample
	}
	return float64(sum) / float64(max(len(*s), 1))
}
