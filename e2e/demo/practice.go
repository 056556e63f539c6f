package main

import (
	"fmt"

	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

// preparePractice floods one room and raids another, leaves them that way, and says how to clear them by hand.
func (d *demo) preparePractice() {
	fmt.Println("\nYour turn: the room \"Practice\" is still flooded, and \"Practice raid\" is being raided")
	banned, active := d.RemoteUser("spammer"), d.User("spammer")
	room, _ := d.openRoom("Practice", banned, active)
	local, remote := active.Flood(room, 30), d.flood(room, banned, 15)
	softFailed := d.SoftFail(room,
		func() { d.moderator.Ban(room, banned.ID) },
		func() []id.EventID { return banned.Flood(room, 5) })
	d.awaitIndexed(room, banned, len(remote)+len(softFailed))
	raid := d.stageRaid("Practice raid")

	fmt.Printf("  %s sent %d messages, and is still in the room.\n", active.ID, len(local))
	fmt.Printf("  %s is banned, and sent %d, of which %d soft-failed.\n", banned.ID, len(remote)+len(softFailed), len(softFailed))
	fmt.Printf("  In the raid, %d new accounts sent %d messages, among %d from others.\n", len(raid.raiders), len(raid.spam), len(raid.chat))
	fmt.Printf("  %s joined just before it, so the console ticks them too: untick them.\n\n", d.bystander.ID)
	fmt.Printf("  Console   %s/_redactd/\n", d.redactd.URL)
	fmt.Printf("  Room      %s\n", room)
	fmt.Printf("  Raid      %s\n", raid.room)
	fmt.Printf("  User      %s (an operator)\n", d.moderator.ID)
	fmt.Printf("  Password  %s\n", d.moderator.Password)
	fmt.Printf("  Token     %s\n\n", d.moderator.Token)
	fmt.Printf("  curl -X POST -H 'Authorization: Bearer %s' -d '{\"reason\": \"spam\"}' '%s%s?limit=100'\n",
		d.moderator.Token, d.redactd.URL, testserver.Path("/_matrix/client/v1/rooms/%s/redact/user/%s", room, banned.ID))
	fmt.Printf("\n  make build && REDACTD_URL=%s REDACTD_TOKEN=%s bin/redactd redact '%s' '%s'\n", d.redactd.URL, d.moderator.Token, active.ID, room)
	fmt.Printf("\n  make build && REDACTD_URL=%s REDACTD_TOKEN=%s bin/redactd redact '%s' --since %s --newcomers --ban\n",
		d.redactd.URL, d.moderator.Token, raid.room, raid.since)
}
