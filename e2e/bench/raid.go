package main

import (
	"fmt"

	"redactd/internal/testing/testserver"
)

// compareManySenders uses one room for both floods, as each event costs Synapse more for every member that a room has.
func compareManySenders(t testserver.T, o options) {
	const accounts, each = 100, 3
	a := newArenaWith(t, o.settings)
	a.try(&outcome{way: oneCall}, 50)
	r := newRaid(t, a.stack, a.redactd, way{name: "a sweep by sender", ours: true, accomplices: accounts - 1}, 0, true)
	var rates [2][]float64
	for round := range o.rounds {
		for _, i := range inTurn([]int{0, 1}, round) {
			spammers, request := r.spammers[:1], testserver.Object{"user_id": r.spammer.ID}
			if i == 1 {
				spammers, request = r.spammers, testserver.Object{"user_ids": r.spammerIDs()}
			}
			for _, spammer := range spammers {
				r.spam = append(r.spam, spammer.FloodUnordered(r.room, accounts*each/len(spammers))...)
			}
			r.innocent = r.owner.Flood(r.room, 2)
			rates[i] = append(rates[i], accounts*each/timed(func() { r.await(r.startSweep(request)) }).Seconds())
		}
	}
	r.checkGone()
	fmt.Printf("events/s by round: one account %.1f, %d accounts %.1f\n", rates[0], accounts, rates[1])
	share := median(rates[1]) / median(rates[0])
	verdict(share >= 0.8, "at least 0.8x", "%d accounts with %d messages each, against one with %d: %.2fx", accounts, each, accounts*each, share)
}
