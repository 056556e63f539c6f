package main

import (
	"fmt"
	"time"

	"redactd/internal/testserver"
)

const remoteSize = 100

// measureOtherServer times until a second Synapse in the room has all the redactions, which it takes one by one.
func measureOtherServer(t testserver.T, o options) {
	type timing struct {
		*arena
		way           way
		local, remote []time.Duration
	}
	timings := []*timing{{arena: newPlainArena(t), way: clientLoop}, {arena: newArenaWith(t, o.settings), way: flaggedBan}}
	for round := range max(o.rounds-1, 1) {
		for _, this := range inTurn(timings, round) {
			r := newRaid(t, this.stack, this.redactd, this.way, 0, true)
			reader := this.stack.RemoteUser("reader")
			reader.Join(r.room)
			r.spam = r.spammer.FloodUnordered(r.room, remoteSize)
			r.innocent = r.owner.Flood(r.room, 2)
			this.stack.Remote().Await(t, r.innocent...)

			began := time.Now()
			this.way.clear(r)
			this.local = append(this.local, time.Since(began))
			// A room's events reach the other server in order, and asking for one costs it next to nothing.
			this.stack.Remote().Await(t, r.owner.Send(r.room, "all clear"))
			this.remote = append(this.remote, time.Since(began))
			if left := len(reader.Timeline(r.room).Readable(r.spam...)); left > 0 {
				t.Fatalf("%s: the other server still shows %d events", this.way.name, left)
			}
		}
	}
	base := timings[0]
	for _, this := range timings {
		fmt.Printf("%d events, %s: clear here after %.1f s (%.2fx as fast), and on the other server after %.1f s (%.2fx); means of %d\n", remoteSize, this.way.name,
			sum(this.local).Seconds()/float64(len(this.local)), ratio(sum(base.local), sum(this.local)),
			sum(this.remote).Seconds()/float64(len(this.remote)), ratio(sum(base.remote), sum(this.remote)), len(this.local))
	}
}
