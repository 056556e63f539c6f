package sim

import (
	"math/rand/v2"
	"time"
)

// dice make a history's choices.
type dice struct{ *rand.Rand }

func (d dice) chance(percent int) bool { return d.IntN(100) < percent }

// between includes both ends.
func (d dice) between(least, most int) int { return least + d.IntN(most-least+1) }

func (d dice) millis(least, most int) time.Duration {
	return time.Duration(d.between(least, most)) * time.Millisecond
}

func pick[T any](d dice, among ...T) T { return among[d.IntN(len(among))] }

// option is a step, and how often it is taken beside others.
type option struct {
	weight int
	take   func()
}

func (d dice) takeOne(options ...option) {
	total := 0
	for _, o := range options {
		total += o.weight
	}
	roll := d.IntN(total)
	for _, o := range options {
		if roll -= o.weight; roll < 0 {
			o.take()
			return
		}
	}
}

func one(counts bool) int {
	if counts {
		return 1
	}
	return 0
}
