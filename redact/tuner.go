package redact

import (
	"slices"
	"time"
)

const (
	serialSamples = 5
	wideSamples   = 24
	// Overlapping must save this much of the time of going one by one, or it is not worth forking the graph.
	worthwhile = 0.95
	// A rest is how many redactions go one by one before overlapping is tried again.
	firstRest, longestRest = 500, 8000
	// A request that takes this many times the usual shows that the homeserver is falling behind.
	slowFactor = 3
)

// tuner sizes the window by measurement. Some homeservers store overlapping events together and gain a lot,
// and others lose, so it compares what a redaction costs alone with what it costs among others.
type tuner struct {
	limit int
	// width is the size while overlapping. It halves under strain and grows back by one for each window of successes.
	width float64
	// calm counts successes since the last shrink, so that one bad moment shrinks once.
	calm int

	serial, wide, latency samples
	resting, nextRest     int
}

func newTuner(limit int) *tuner {
	return &tuner{limit: limit, width: float64(limit), calm: limit, nextRest: firstRest}
}

func (t *tuner) size() int {
	if len(t.serial) < serialSamples || t.resting > 0 {
		return 1
	}
	return int(t.width)
}

// observe takes a successful request's latency, and its cost: its part of the time that it shared with others.
func (t *tuner) observe(latency, cost time.Duration) {
	t.calm++
	t.width = min(t.width+1/t.width, float64(t.limit))
	if latency < cost*5/4 {
		t.observeAlone(cost)
		return
	}
	if len(t.latency) == wideSamples && latency > slowFactor*t.latency.median() {
		t.shrink()
	}
	t.latency.add(latency, wideSamples)
	if t.resting > 0 {
		return
	}
	t.wide.add(cost, wideSamples)
	if len(t.wide) == wideSamples && len(t.serial) > 0 && !t.overlapPays() {
		t.resting, t.nextRest = t.nextRest, min(2*t.nextRest, longestRest)
	}
}

func (t *tuner) observeAlone(cost time.Duration) {
	t.serial.add(cost, serialSamples)
	if t.resting == 0 {
		return
	}
	// The rest may have begun on a figure from a quieter time.
	if t.resting--; t.serial.median() > t.wide.mean()*3/2 {
		t.resting, t.nextRest = 0, firstRest
	}
	if t.resting == 0 {
		t.wide = nil
	}
}

func (t *tuner) overlapPays() bool {
	return float64(t.wide.mean()) < worthwhile*float64(t.serial.median())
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

func (s *samples) mean() time.Duration {
	var sum time.Duration
	for _, sample := range *s {
		sum += sample
	}
	return sum / time.Duration(len(*s))
}
