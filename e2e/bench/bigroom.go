package main

import (
	"fmt"
	"net/http"
	"time"

	"redactd/internal/testserver"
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
			r.checkGone()
		}
		return median(times)
	}
	raids := make([]*raid, 2*o.rounds)
	for i := range raids {
		raids[i] = newRaid(t, stack, redactd, oneCall, 10, false)
	}
	alone := small(raids[:o.rounds])
	moderator := big.moderator.Via(redactd)
	started := moderator.Must(http.MethodPost, "/_redactd/v1/sweeps", testserver.Object{"by": "sender", "room_id": big.room, "user_id": big.spammer.ID})
	sweep := "/_redactd/v1/sweeps/" + started.Get("id").Str
	poll(t, func() bool { return moderator.Must(http.MethodGet, sweep, nil).Get("redacted").Int() >= 30 })
	beside := small(raids[o.rounds:])
	if moderator.Must(http.MethodDelete, sweep, nil).Get("state").Str != "cancelled" {
		t.Fatalf("the big sweep ended before the small ones had run; use a larger -room")
	}
	verdict(beside < 3*alone+time.Second, "under 3x plus 1 s", "10 events alone: %s; beside a sweep of %d: %s", ms(alone), len(big.spam), ms(beside))
}
