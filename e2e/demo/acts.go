package main

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"time"

	"maunium.net/go/mautrix"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

type object = testserver.Object

// showBatchRedaction shows MSC4194.
func (d *demo) showBatchRedaction() {
	fmt.Println("\nMSC4194: one request clears a spammer")
	spammer := d.RemoteUser("spammer")
	room, greeting := d.openRoom("Batch redaction", spammer)
	seen := d.flood(room, spammer, 80)
	softFailed := d.SoftFail(room,
		func() { d.moderator.Ban(room, spammer.ID) },
		func() []id.EventID { return spammer.Flood(room, 20) })
	spam := slices.Concat(seen, softFailed)
	d.awaitIndexed(room, spammer, len(spam))
	d.bystander.AwaitReadable(room, spam...)
	fmt.Printf("  The spammer sent %d messages. %d crossed the ban and soft-failed, so the moderator sees only %d.\n",
		len(spam), len(softFailed), len(d.moderator.Timeline(room).Readable(spam...)))

	began := time.Now()
	for more := true; more; {
		reply, err := d.moderator.Via(d.redactd).Mautrix().UnstableRedactUserEvents(
			context.Background(), room, spammer.ID, &mautrix.ReqRedactUser{Reason: "spam", Limit: 1000})
		if err != nil {
			d.t.Fatalf("MSC4194: %v", err)
		}
		more = reply.IsMoreEvents
		fmt.Printf("  POST .../redact/user/...  total: %d, soft_failed: %d, is_more_events: %t, after %s\n",
			reply.RedactedEvents.Total, reply.RedactedEvents.SoftFailed, more, since(began))
	}
	d.judge(room, spam, greeting, began)
}

// showRelations shows MSC3912.
func (d *demo) showRelations() {
	fmt.Println("\nMSC3912: a message goes with its edits and reactions")
	spammer := d.RemoteUser("spammer")
	room, greeting := d.openRoom("Relations", spammer)
	parent := spammer.Send(room, "spam")
	spam := []id.EventID{parent}
	const each = 10
	for i := range each {
		spam = append(spam, spammer.Edit(room, parent, fmt.Sprint("spam, version ", i)), spammer.React(room, parent, fmt.Sprint("spam ", i)))
	}
	d.Home.Await(d.t, spam...)
	resume := d.Home.Pause(d.t, room)
	spam = append(spam, spammer.Edit(room, parent, "spam, the late version"))
	fmt.Printf("  A message has %d edits and %d reactions, and one more edit is held up on its way to our server.\n", each, each)

	began := time.Now()
	d.moderator.Via(d.redactd).Redact(room, parent, object{"reason": "spam", "with_rel_types": []string{"*"}})
	fmt.Printf("  PUT .../redact/... {\"with_rel_types\": [\"*\"]}  answered in %s; then the late edit arrives\n", since(began))
	resume()
	d.judge(room, spam, greeting, began)
}

// showBanFlag shows MSC4293.
func (d *demo) showBanFlag() {
	fmt.Println("\nMSC4293: a ban clears up after the spammer, late arrivals included")
	spammer := d.RemoteUser("spammer")
	room, greeting := d.openRoom("Ban with the flag", spammer)
	before := d.flood(room, spammer, 30)
	fmt.Printf("  The spammer sent %d messages.\n", len(before))

	began := time.Now()
	late := d.SoftFail(room, func() {
		d.moderator.Via(d.redactd).Must(http.MethodPost, testserver.Path("/_matrix/client/v3/rooms/%s/ban", room),
			object{"user_id": spammer.ID, "reason": "spam", "redact_events": true})
		fmt.Printf("  POST .../ban {\"redact_events\": true}  answered in %s\n", since(began))
	}, func() []id.EventID { return spammer.Flood(room, 10) })
	fmt.Printf("  They sent %d more before their server heard of the ban.\n", len(late))
	d.judge(room, slices.Concat(before, late), greeting, began)
}

// openRoom makes a room with a greeting from the bystander in it, which has to survive.
func (d *demo) openRoom(name string, members ...*testserver.User) (id.RoomID, id.EventID) {
	room := d.moderator.CreateRoomWith(object{"name": name}, append(members, d.bystander)...)
	return room, d.bystander.Send(room, "Hello, everyone")
}

func (d *demo) flood(room id.RoomID, spammer *testserver.User, n int) []id.EventID {
	spam := spammer.Flood(room, n)
	d.Home.Await(d.t, spam...)
	return spam
}

// awaitIndexed waits for Synapse to push the spam, as only a push reveals a soft-failed event.
func (d *demo) awaitIndexed(room id.RoomID, spammer *testserver.User, want int) {
	testserver.Until(d.t, func() error {
		preview := d.moderator.Via(d.redactd).Must(http.MethodPost, "/_redactd/v1/sweeps",
			object{"by": "sender", "room_id": room, "user_id": spammer.ID, "dry_run": true})
		if matched := int(preview.Get("matched").Int()); matched != want {
			return fmt.Errorf("a dry run matches %d events, not %d", matched, want)
		}
		return nil
	})
}

// judge ends the demo with an error unless all the spam, and only the spam, goes on the other server.
func (d *demo) judge(room id.RoomID, spam []id.EventID, greeting id.EventID, began time.Time) {
	timeline := d.bystander.AwaitRedacted(room, spam...)
	took := since(began)
	if len(timeline.Readable(greeting)) == 0 {
		d.t.Fatalf("the bystander's own message was redacted")
	}
	fmt.Printf("  On the other server after %s: %d of %d spam events are readable, and the bystander's message stays.\n",
		took, len(timeline.Readable(spam...)), len(spam))
}

func since(began time.Time) string {
	return fmt.Sprintf("%.1f s", time.Since(began).Seconds())
}
