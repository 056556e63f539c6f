package main

import (
	"fmt"
	"slices"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

// measureReaction times from the push of a ban, or of a late event, to the first redaction leaving redactd.
// It holds back the homeserver's own transaction and delivers it itself, so that one clock takes both times.
func measureReaction(t testserver.T, o options) {
	stack := testserver.Dedicated(t, testserver.Options{Realistic: true})
	redactd := stack.StartRedactd(o.settings)
	moderator := stack.User("moderator")
	react := func(cause func() id.EventID) time.Duration {
		stack.Settle()
		stack.Gate.Drop()
		trigger := cause()
		stack.Settle()
		stack.Gate.Open()
		pushed := stack.Gate.Events()
		event := pushed[slices.IndexFunc(pushed, func(e testserver.Event) bool { return e.ID == trigger })]
		stack.Proxy.Forget()
		began := time.Now()
		must(t, redactd.Push(event).Failure())
		poll(t, func() bool { return len(stack.Proxy.Requests(testserver.Redactions)) > 0 })
		return stack.Proxy.Requests(testserver.Redactions)[0].At.Sub(began)
	}

	var bans, lates []time.Duration
	for range 5 * o.rounds {
		spammer := stack.RemoteUser("spammer")
		room := moderator.CreateRoom(spammer)
		spam := spammer.Flood(room, 10)
		stack.Home.Await(t, spam...)
		resume := stack.Remote().Pause(t, room)
		bans = append(bans, react(func() id.EventID { return moderator.BanWithFlag(room, spammer.ID) }))
		moderator.AwaitRedacted(room, spam...)
		lates = append(lates, react(func() id.EventID {
			late := spammer.Send(room, "late spam")
			stack.Home.Await(t, late)
			return late
		}))
		resume()
	}
	fmt.Printf("flagged ban to first redaction: %s, slowest of %d %s\n", ms(median(bans)), len(bans), ms(slices.Max(bans)))
	fmt.Printf("late event to its redaction: %s, slowest of %d %s\n", ms(median(lates)), len(lates), ms(slices.Max(lates)))
}
