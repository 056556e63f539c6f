package main

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"

	"redactd/internal/testing/testserver"
)

// limitedSample is Synapse's default burst of 10, and 4 events more at its default rate.
const limitedSample = 14

func compareWays(t testserver.T, o options) {
	plain, beside := newPlainArena(t), newArenaWith(t, o.settings)
	plain.merges = true
	for i, size := range o.sizes {
		chosen := slices.DeleteFunc(slices.Clone(ways), func(w way) bool { return !isChosen(w, o) })
		outcomes := compare(plain, beside, chosen, size, o.rounds)
		if i == 0 && isChosen(limitedLoop, o) {
			outcomes = append(outcomes, underDefaultLimits(t, plain.stack, o.rounds))
		}
		printOutcomes(size, outcomes)
		if i == 0 && o.chart != "" {
			must(t, os.WriteFile(o.chart, drawChart(size, outcomes), 0o644))
		}
	}
}

func compare(plain, beside *arena, chosen []way, size, rounds int) (outcomes []*outcome) {
	// This warms both up.
	plain.try(&outcome{way: clientLoop}, 30)
	beside.try(&outcome{way: oneCall}, 50)
	for _, w := range chosen {
		outcomes = append(outcomes, &outcome{way: w})
	}
	for round := 0; round < rounds && len(outcomes) > 0; round++ {
		ordered := inTurn(outcomes, round*len(outcomes)/rounds)
		if round%2 == 1 {
			slices.Reverse(ordered)
		}
		for _, out := range ordered {
			a := plain
			if out.ours {
				a = beside
			}
			a.try(out, size)
			fmt.Fprintf(os.Stderr, "round %d, %d events, %s: %.1f/s\n", round+1, size, out.name, out.rates[round])
		}
	}
	return outcomes
}

// compareAdminRedactions has one round, as Synapse's own takes over a minute.
func compareAdminRedactions(t testserver.T, o options) {
	const size = 1000
	outcomes := compare(newPlainArena(t), newArenaWith(t, o.settings), []way{adminRoute, synapsesOwn}, size, 1)
	printOutcomes(size, outcomes)
	speed := outcomes[0].rates[0] / outcomes[1].rates[0]
	verdict(speed >= 2.5, "at least 2.5x", "  %.2fx Synapse's own", speed)
}

func isChosen(w way, o options) bool {
	if o.ways == "" {
		return !w.optional
	}
	return slices.ContainsFunc(strings.Split(o.ways, ","), func(word string) bool { return strings.Contains(strings.ToLower(w.name), strings.ToLower(word)) })
}

// underDefaultLimits runs its rounds side by side, as each spends nearly all of its time waiting.
func underDefaultLimits(t testserver.T, stack *testserver.Stack, rounds int) *outcome {
	out := &outcome{way: limitedLoop, rates: make([]float64, rounds)}
	raids := make([]*raid, rounds)
	for i := range raids {
		raids[i] = newRaid(t, stack, nil, out.way, limitedSample, true)
	}
	var running sync.WaitGroup
	for i, r := range raids {
		running.Go(func() { out.rates[i] = limitedSample / timed(func() { loopAsClient(r) }).Seconds() })
	}
	running.Wait()
	for _, r := range raids {
		left, _ := r.checkGone()
		out.left += left
	}
	return out
}

// compareOnDendrite starts redactd with nothing learnt, so the first round pays for finding out how much overlap helps.
func compareOnDendrite(t testserver.T, o options) {
	stack := testserver.Dedicated(t, testserver.Options{Dendrite: true, Realistic: true, Bare: true})
	redactd := stack.StartRedactd(o.settings)
	compared := []way{clientLoop, oneCall}
	for _, size := range o.sizes {
		var rates [2][]float64
		for round := range o.rounds {
			for _, i := range []int{round % 2, 1 - round%2} {
				r := newRaid(t, stack, redactd, compared[i], size, false)
				rates[i] = append(rates[i], float64(size)/timed(func() { r.way.clear(r) }).Seconds())
				r.checkGone()
			}
		}
		serial, ours := median(rates[0]), median(rates[1])
		fmt.Printf("%d events, by round: client loop %.1f events/s, redactd %.1f\n", size, rates[0], rates[1])
		verdict(ours >= 0.95*serial, "at least 0.95x", "client loop %.1f events/s, redactd %.1f: %.2fx", serial, ours, ours/serial)
	}
}
