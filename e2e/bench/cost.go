package main

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

const (
	blockSize = 25
	// trailing lets the last push of a block be paid for within it.
	trailing = 700 * time.Millisecond
)

// payer is a Synapse whose processor time is being added up.
type payer struct {
	*arena
	name   string
	sender *testserver.User
	room   id.RoomID
	blocks []time.Duration
}

// measureCost compares Synapse's processor time for ordinary messages. The machine's speed drifts, so the blocks are short and take turns.
func measureCost(t testserver.T, o options) {
	payers := []*payer{
		{name: "no appservice", arena: newPlainArena(t)},
		{name: "an idle bridge", arena: newBridgedArena(t)},
		{name: "redactd", arena: newArenaWith(t, o.settings)},
	}
	for _, other := range o.also {
		settings := maps.Clone(o.settings)
		maps.Copy(settings, other)
		payers = append(payers, &payer{name: fmt.Sprint("redactd with ", other), arena: newArenaWith(t, settings)})
	}
	for _, p := range payers {
		p.sender = p.stack.User("sender")
		p.sender.LimitRate(0, 0)
		p.room = p.sender.CreateRoom(p.bystander)
		p.sender.Flood(p.room, 2*blockSize)
	}
	time.Sleep(trailing)
	for block := range 8 * o.rounds {
		for _, p := range inTurn(payers, block) {
			before := processorTime(t, p.stack.Home.PID())
			p.sender.Flood(p.room, blockSize)
			time.Sleep(trailing)
			p.blocks = append(p.blocks, processorTime(t, p.stack.Home.PID())-before)
		}
	}
	base := payers[0]
	perMessage := func(p *payer) time.Duration { return sum(p.blocks) / time.Duration(blockSize*len(p.blocks)) }
	fmt.Printf("Synapse's processor time for each message, over %d blocks of %d: %s with no appservice\n", len(base.blocks), blockSize, ms(perMessage(base)))
	for _, p := range payers[1:] {
		var ratios []float64
		for i := range p.blocks {
			ratios = append(ratios, ratio(p.blocks[i], base.blocks[i]))
		}
		slices.Sort(ratios)
		fmt.Printf("%s: %s, %.3fx, and %.3fx the idle bridge; the blocks' quartiles are %.2f, %.2f and %.2f\n", p.name, ms(perMessage(p)),
			ratio(perMessage(p), perMessage(base)), ratio(perMessage(p), perMessage(payers[1])),
			ratios[len(ratios)/4], median(ratios), ratios[3*len(ratios)/4])
	}
}

// inTurn orders the items for one round. Each comes first as often as the others, and every other cycle runs backwards.
func inTurn[T any](items []T, round int) []T {
	first := round % len(items)
	ordered := slices.Concat(items[first:], items[:first])
	if round/len(items)%2 == 1 {
		slices.Reverse(ordered)
	}
	return ordered
}

func sum(durations []time.Duration) (total time.Duration) {
	for _, d := range durations {
		total += d
	}
	return total
}
