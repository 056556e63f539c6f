package timeline

import (
	"fmt"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/redact/internal/rules"
	"redactd/store"
)

const (
	bystander id.UserID = "@bystander:home.test"
	spammer   id.UserID = "@spammer:remote.test"

	testRoom id.RoomID = "!room:home.test"

	// The tables give times in seconds, so that they are large beside the allowances for transit and skew.
	second = 1000
)

var testClock = clock{now: 1000 * second, isLocal: rules.Server("home.test").Has}

func local(claimed int64) facts.Event {
	return facts.Event{RoomID: testRoom, Sender: bystander, Timestamp: claimed * second}
}

func remote(claimed int64) facts.Event {
	return facts.Event{RoomID: testRoom, Sender: spammer, Timestamp: claimed * second}
}

// bridged is a local event whose timestamp is not when the homeserver made it.
func bridged(claimed, made int64) facts.Event {
	e := local(claimed)
	e.Age = testClock.now - made*second
	return e
}

func nth(i int) id.EventID { return id.EventID(fmt.Sprint("$", i)) }

func walkedRows(events ...facts.Event) []store.Event {
	rows := make([]store.Event, len(events))
	for i := range events {
		rows[i] = store.Event{Event: events[i], Source: store.Walked}
		rows[i].ID = nth(i)
	}
	return rows
}
