package main

import (
	"encoding/json"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"redactd/internal/testing/testserver"
)

// measureFlood has 32 accounts with no power each keep one of the largest legal dry runs open, beside a moderator's small sweeps.
func measureFlood(t testserver.T, o options) {
	const accounts, mostEach = 32, 200
	stack := testserver.Dedicated(t, testserver.Options{Realistic: true})
	redactd := stack.StartRedactd(o.settings)
	small := make([]*raid, 2*o.rounds+1)
	for i := range small {
		small[i] = newRaid(t, stack, redactd, oneCall, smallSweep, false)
	}
	sweep := func(rounds int) (times []time.Duration) {
		for _, r := range small[:rounds] {
			times = append(times, timed(func() { r.loopAsBot("") }))
		}
		small = small[rounds:]
		return times
	}
	users, rooms := make([]string, 5000), make([]string, 5000)
	for i := range users {
		users[i], rooms[i] = fmt.Sprintf("@%0241d:spam.example", i), fmt.Sprintf("!%0254d", i)
	}
	room, bodies := small[0].room, map[*testserver.User]string{}
	for range accounts {
		user := stack.User("member")
		user.Join(room)
		body, err := json.Marshal(testserver.Object{
			"by": "sender", "room_id": room, "user_id": user.ID, "dry_run": true, "except_user_ids": users, "only_user_ids": users, "only_room_ids": rooms,
		})
		must(t, err)
		bodies[user] = string(body)
	}
	stack.Settle()
	sweep(1)
	alone := sweep(o.rounds)

	var flooding sync.WaitGroup
	var over atomic.Bool
	var answered, refused atomic.Int64
	for user, body := range bodies {
		flooding.Go(func() {
			for n := 0; n < mostEach && !over.Load(); n++ {
				if user.Via(redactd).Do(http.MethodPost, "/_redactd/v1/sweeps", body).Status == http.StatusOK {
					answered.Add(1)
				} else {
					refused.Add(1)
				}
			}
		})
	}
	time.Sleep(3 * time.Second)
	beside := sweep(o.rounds)
	over.Store(true)
	flooding.Wait()

	peak, slowdown := megabytes(t, redactd, "VmHWM"), ratio(median(beside), median(alone))
	verdict(peak < 256 && answered.Load() >= accounts, "under 256 MB", "peak with %d of the largest requests at once (%d answered, %d refused): %.0f MB", accounts, answered.Load(), refused.Load(), peak)
	verdict(slowdown < 3, "under 3x", "a sweep of %d beside them: %s, against %s alone: %.2fx", smallSweep, ms(median(beside)), ms(median(alone)), slowdown)
}
