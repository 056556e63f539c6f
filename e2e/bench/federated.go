package main

import (
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

// onScreens is how many of the newest events people are taken to be looking at.
const onScreens = 50

// work is a raid's size.
type work struct{ accounts, events int }

func (w work) String() string {
	if w.accounts == 1 {
		return fmt.Sprintf("%d events of one sender", w.events)
	}
	return fmt.Sprintf("%d accounts with %d each", w.accounts, w.events/w.accounts)
}

// clearing is how a way did in a room with another server. Its lists grow with each round.
type clearing struct {
	*arena
	way way
	// From the first request: until the newest events are gone here, all here, and all that will ever go there.
	newest, here, there []time.Duration
	// served counts the spam that the other server still gives out, and queued is the most that waited there.
	served, queued int
	// busyHere and busyThere are the two Synapses' time on a core, as a part of the time taken.
	busyHere, busyThere []float64
}

var (
	banAndLoop = way{name: "A client loop, limits lifted", lifted: true, clear: func(r *raid) {
		for _, spammer := range r.spammers {
			r.moderator.Ban(r.room, spammer.ID)
		}
		loopAsClient(r)
	}}
	banAndSweep = way{name: "redactd", ours: true, clear: func(r *raid) {
		if len(r.spammers) == 1 {
			banWithFlag(r)
			return
		}
		r.await(r.startSweep(testserver.Object{"user_ids": r.spammerIDs(), "ban": true}))
	}}
)

// compareFederated bans and clears raids in a room that a second Synapse is in. Only the first has more than one round.
func compareFederated(t testserver.T, o options) {
	plain, beside := newPlainArena(t), newArenaWith(t, o.settings)
	(&clearing{arena: plain, way: banAndLoop}).try(work{1, 30}, false)
	(&clearing{arena: beside, way: banAndSweep}).try(work{1, 30}, false)
	for i, w := range o.works {
		loop, ours := &clearing{arena: plain, way: banAndLoop}, &clearing{arena: beside, way: banAndSweep}
		for round := 0; round == 0 || i == 0 && round < o.rounds; round++ {
			for _, c := range inTurn([]*clearing{loop, ours}, i+round) {
				c.try(w, false)
			}
		}
		fmt.Printf("\n%s, %d rounds\n%s\n%s\n", w, len(ours.here), loop, ours)
		verdict(ours.served == 0, "none", "  %d still served by the other server", ours.served)
		newest, there := ratio(median(loop.newest), median(ours.newest)), ratio(median(loop.there), median(ours.there))
		verdict(newest >= 1.5, "at least 1.5x", "  the newest %d are gone here %.2fx as fast", onScreens, newest)
		verdict(there >= 1, "at least 1x", "  all are gone there %.2fx as fast", there)
	}
}

// measureSlowServer stops the other Synapse for half of the time. The lower paces are a half and a quarter of the loop's rate.
func measureSlowServer(t testserver.T, o options) {
	w := o.works[0]
	loop := &clearing{arena: newPlainArena(t), way: banAndLoop}
	loop.try(w, true)
	fmt.Printf("%s\n%s\n", w, loop)
	a := newArenaWith(t, o.settings)
	rate := int(float64(w.events) / loop.here[0].Seconds())
	for _, pace := range []int{25, max(rate/2, 1), max(rate/4, 1)} {
		a.redactd.Set(testserver.Settings{"redaction.federated_pace": fmt.Sprint(pace)})
		a.redactd.Restart()
		ours := &clearing{arena: a, way: banAndSweep}
		ours.way.name = fmt.Sprint("redactd at a pace of ", pace)
		ours.try(w, true)
		fmt.Println(ours)
	}
}

func (c *clearing) String() string {
	return fmt.Sprintf("  %s: newest %d here %.1f s, all here %.1f s, there %.1f s; %d still served there; up to %d queued; busy %.0f%% here, %.0f%% there",
		c.way.name, onScreens, median(c.newest).Seconds(), median(c.here).Seconds(), median(c.there).Seconds(), c.served, c.queued,
		100*median(c.busyHere), 100*median(c.busyThere))
}

// try floods a room, clears it, and adds the round. The times are those at which each Synapse stored the redactions.
func (c *clearing) try(w work, halfSpeed bool) {
	t, home, far := c.t, c.stack.Home, c.stack.Remote()
	way := c.way
	way.accomplices = w.accounts - 1
	r, reader := newRaid(t, c.stack, c.redactd, way, 0, true), c.stack.RemoteUser("reader")
	reader.Join(r.room)
	for i := range w.events {
		// The flood itself must not outrun the other server.
		if r.spam = append(r.spam, r.spammers[i%w.accounts].Flood(r.room, 1)...); i%50 == 49 {
			far.Await(t, r.spam[i])
		}
	}
	r.innocent = r.owner.Flood(r.room, 2)
	far.Await(t, r.innocent...)
	// Long enough for the raid to count as over.
	time.Sleep(2 * time.Second)

	stopPausing := func() {}
	if halfSpeed {
		stopPausing = repeat(20*time.Millisecond, func() {
			_ = syscall.Kill(far.PID(), syscall.SIGSTOP)
			time.Sleep(20 * time.Millisecond)
			_ = syscall.Kill(far.PID(), syscall.SIGCONT)
		})
	}
	queued := func() (n int) {
		far.SQL(t, `SELECT count(*) FROM federation_inbound_events_staging`, &n)
		return n
	}
	stopLooking := repeat(time.Second, func() { c.queued = max(c.queued, queued()) })
	cpuHere, cpuThere, began := processorTime(t, home.PID()), processorTime(t, far.PID()), time.Now()
	way.clear(r)
	// A room's events reach the other server in order, and it never drops the newest.
	far.Await(t, r.owner.Send(r.room, "all clear"))
	c.busyHere = append(c.busyHere, ratio(processorTime(t, home.PID())-cpuHere, time.Since(began)))
	c.busyThere = append(c.busyThere, ratio(processorTime(t, far.PID())-cpuThere, time.Since(began)))
	stopLooking()
	stopPausing()

	c.newest = append(c.newest, lastRedaction(t, home, r.spam[max(len(r.spam)-onScreens, 0):]).Sub(began))
	c.here, c.there = append(c.here, lastRedaction(t, home, r.spam).Sub(began)), append(c.there, lastRedaction(t, far, r.spam).Sub(began))
	c.served += len(slices.DeleteFunc(slices.Clone(r.spam), func(event id.EventID) bool {
		return !reader.Must(http.MethodGet, testserver.Path("/_matrix/client/v3/rooms/%s/event/%s", r.room, event), nil).Get("content.body").Exists()
	}))
	if left, _ := r.checkGone(); left > 0 {
		t.Fatalf("%s left %d events on its own server", way.name, left)
	}
	fmt.Fprintf(os.Stderr, "%s, %s: %.1f s here, %.1f s there\n", w, way.name, c.here[len(c.here)-1].Seconds(), c.there[len(c.there)-1].Seconds())
}

func lastRedaction(t testserver.T, server *testserver.Homeserver, targets []id.EventID) time.Time {
	var list strings.Builder
	for _, target := range targets {
		fmt.Fprintf(&list, ", '%s'", target)
	}
	var at int64
	server.SQL(t, `SELECT coalesce(max(received_ts), 0) FROM redactions WHERE redacts IN (''`+list.String()+`)`, &at)
	return time.UnixMilli(at)
}
