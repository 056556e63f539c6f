package main

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

const (
	smallSweep = 20
	queuedBans = 5000
)

// measureFairness has a proxy between redactd and Synapse, to count calls and to slow a room.
func measureFairness(t testserver.T, o options) {
	stack := testserver.Dedicated(t, testserver.Options{Realistic: true})
	redactd := stack.StartRedactd(o.settings)
	flooded := func(size int) *raid { return newRaid(t, stack, redactd, oneCall, size, false) }
	flooded(40).loopAsBot("?limit=1000")
	countStrangersCalls(flooded(1))
	countBesideABot(flooded(30))

	small := make([]*raid, 4*o.rounds)
	for i := range small {
		small[i] = flooded(smallSweep)
	}
	slow, banned := flooded(60), flooded(1)
	stack.Settle()
	next := func() (times []time.Duration) {
		for _, r := range small[:o.rounds] {
			times = append(times, timed(func() { r.loopAsBot("") }))
			r.checkGone()
		}
		small = small[o.rounds:]
		return times
	}
	alone := next()

	delay := stack.Proxy.Inject(func(r testserver.Request) bool {
		return testserver.Redactions(r) && testserver.PathHas(slow.room.String()[1:])(r)
	},
		func(c *testserver.Call) testserver.Reply {
			time.Sleep(4 * time.Second)
			return c.Forward()
		})
	sweep := slow.startSweep(testserver.Object{"user_id": slow.spammer.ID})
	delay.AwaitHits(1)
	besideSlow := next()
	if slow.moderator.Via(redactd).Must(http.MethodDelete, sweep, nil).Get("state").Str != "cancelled" {
		t.Fatalf("the slow room's sweep ended before the small ones had run")
	}
	delay.Remove()
	time.Sleep(4 * time.Second)
	alone = append(alone, next()...)

	banned.pushBans(queuedBans)
	behindBans := next()
	if banned.moderator.Via(redactd).Must(http.MethodGet, "/_redactd/v1/sweeps?state=running&limit=1", nil).Get("sweeps.#").Int() == 0 {
		t.Fatalf("the bans were through before the small sweeps had run")
	}
	for i, times := range [][]time.Duration{besideSlow, behindBans} {
		where := []string{"beside a room whose redactions take 4 s", fmt.Sprintf("behind %d queued bans", queuedBans)}[i]
		slowdown := ratio(median(times), median(alone))
		verdict(slowdown < 3, "under 3x", "a sweep of %d %s: %s, against %s alone: %.2fx", smallSweep, where, ms(median(times)), ms(median(alone)), slowdown)
	}
}

// pushBans pushes flagged bans that Synapse has not made, as it would take minutes over them.
// They are of former members, so each has to be queued and run.
func (r *raid) pushBans(n int) {
	for from := 0; from < n; from += 100 {
		push(r.redactd, transaction(r.t, from, func(int) testserver.Object {
			ban := testserver.Object{
				"event_id": "$" + rand.Text(), "room_id": r.room, "sender": r.moderator.ID, "type": "m.room.member", "origin_server_ts": time.Now().UnixMilli(),
				"state_key": "@" + strings.ToLower(rand.Text()) + ":spam.example", "content": testserver.Object{"membership": "ban", "redact_events": true},
			}
			ban["unsigned"] = testserver.Object{"replaces_state": "$" + rand.Text(), "prev_content": testserver.Object{"membership": "join"}}
			return ban
		}))
	}
}

func countStrangersCalls(r *raid) {
	const bans = 50
	r.stack.Settle()
	r.stack.Proxy.Forget()
	for i := range bans {
		r.moderator.BanWithFlag(r.room, id.UserID(fmt.Sprintf("@stranger%d:spam.example", i)))
	}
	r.stack.Settle()
	poll(r.t, func() bool {
		return r.moderator.Via(r.redactd).Must(http.MethodGet, "/_redactd/v1/sweeps?state=running", nil).Get("sweeps.#").Int() == 0
	})
	calls := float64(len(r.stack.Proxy.Requests(testserver.PathHas("/rooms/")))) / bans
	verdict(calls < 1, "under 1", "calls about the room for each of %d flagged bans of people who never joined: %.2f", bans, calls)
}

// countBesideABot has the bot go the same way as the sweep, newest first, which makes them meet most.
func countBesideABot(r *raid) {
	r.stack.Settle()
	r.stack.Proxy.Forget()
	bot := r.owner.Via(r.redactd)
	r.moderator.Via(r.redactd).Must(http.MethodPost, testserver.Path("/_matrix/client/v3/rooms/%s/ban", r.room), testserver.Object{"user_id": r.spammer.ID, "redact_events": true})
	for _, event := range slices.Backward(r.spam) {
		bot.Redact(r.room, event, nil)
	}
	r.awaitSweeps()
	sent := float64(len(r.stack.Proxy.Requests(testserver.RedactionsOf(r.spam...)))) / float64(len(r.spam))
	verdict(sent == 1, "1", "redactions for each of %d events, beside a bot that redacts them too: %.2f", len(r.spam), sent)
}
