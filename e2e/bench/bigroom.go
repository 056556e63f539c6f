package main

import (
	"fmt"
	"net/http"
	"time"

	"redactd/internal/testing/testserver"
)

// measureBigRoom floods one big room, and uses it twice: for history that is already covered, and for a big sweep beside small ones.
func measureBigRoom(t testserver.T, o options) {
	stack := testserver.Dedicated(t, testserver.Options{Realistic: true, Bare: true})
	redactd := stack.StartRedactd(o.settings)
	flooded := func(size int) (big, innocent *raid) {
		big = newRaid(t, stack, redactd, oneCall, size/2, false)
		other, quiet := stack.User("other"), stack.User("quiet")
		for _, user := range []*testserver.User{quiet, other} {
			big.moderator.Invite(big.room, user.ID)
			user.Join(big.room)
		}
		other.FloodUnordered(big.room, size/2)
		other.Flood(big.room, 2)
		innocent = new(*big)
		innocent.spammer = quiet
		return big, innocent
	}
	_, inSmall := flooded(o.bigRoom / 10)
	big, inBig := flooded(o.bigRoom)

	var first [2]time.Duration
	var again [2][]time.Duration
	for round := range 1 + 15*o.rounds {
		for i, r := range []*raid{inSmall, inBig} {
			took := timed(func() { r.loopAsBot("") })
			if round == 0 {
				first[i] = took
			} else {
				again[i] = append(again[i], took)
			}
		}
	}
	fmt.Printf("MSC4194 with nothing to redact, first call: %s in a room of %d, %s in one of %d\n", ms(first[0]), o.bigRoom/10, ms(first[1]), o.bigRoom)
	growth := ratio(median(again[1]), median(again[0]))
	verdict(growth <= 1.05, "no slower, to within 5%", "later calls: %s and %s: %.2fx", ms(median(again[0])), ms(median(again[1])), growth)

	small := func(raids []*raid) time.Duration {
		var times []time.Duration
		for _, r := range raids {
			times = append(times, timed(func() { r.loopAsBot("") }))
		}
		return median(times)
	}
	var elsewhere, inSameRoom []*raid
	for range 2 * o.rounds {
		neighbour := new(*big)
		neighbour.spammer = stack.User("neighbour")
		neighbour.spammer.Join(big.room)
		neighbour.spam = neighbour.spammer.Flood(big.room, 10)
		elsewhere, inSameRoom = append(elsewhere, newRaid(t, stack, redactd, oneCall, 10, false)), append(inSameRoom, neighbour)
	}
	alone := []time.Duration{small(elsewhere[:o.rounds]), small(inSameRoom[:o.rounds])}
	moderator := big.moderator.Via(redactd)
	started := moderator.Must(http.MethodPost, "/_redactd/v1/sweeps", testserver.Object{"by": "sender", "room_id": big.room, "user_id": big.spammer.ID})
	sweep := "/_redactd/v1/sweeps/" + started.Get("id").Str
	poll(t, func() bool { return moderator.Must(http.MethodGet, sweep, nil).Get("redacted").Int() >= 30 })
	beside := []time.Duration{small(elsewhere[o.rounds:]), small(inSameRoom[o.rounds:])}
	if moderator.Must(http.MethodDelete, sweep, nil).Get("state").Str != "cancelled" {
		t.Fatalf("the big sweep ended before the small ones had run; use a larger -room")
	}
	for _, r := range elsewhere {
		r.checkGone()
	}
	all := new(*big)
	all.spam = nil
	for _, r := range inSameRoom {
		all.spam = append(all.spam, r.spam...)
	}
	all.checkGone()
	for i, where := range []string{"another room", "the same room"} {
		verdict(beside[i] < 3*alone[i]+time.Second, "under 3x plus 1 s", "10 events alone: %s; beside a sweep of %d in %s: %s", ms(alone[i]), len(big.spam), where, ms(beside[i]))
	}
}
