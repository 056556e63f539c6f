package doctor

import (
	"context"
	"fmt"
)

// firstMarkingMinor is the Synapse 1.x that began to mark the soft-failed events that it pushes.
const firstMarkingMinor = 135

// checkSoftFailed goes by the homeserver's version: making an event soft-fail takes a second server and a room.
func (e *examination) checkSoftFailed(context.Context) Result {
	switch {
	case !e.reachable:
		return needs("homeserver")
	case e.conduit != "":
		return warning("%s never shows soft-failed events to redactd, so late spam may stay on other servers", e.conduit).
			fix("No setting changes that. After a ban, ask someone on another server in the room whether any is left.")
	case e.registration == nil:
		return needs("registration")
	case !e.coversEveryRoom():
		return failed("soft-failed events are pushed only for rooms that the registration covers").fix("%s", e.roomsFix())
	case e.synapse == "":
		return warning("only Synapse is known to push soft-failed events; here, late spam may stay on other servers").
			fix("If this is Synapse, set homeserver.url to its own listener. Otherwise, sweep from a Synapse that is in the room.")
	}
	var major, minor int
	if _, err := fmt.Sscanf(e.synapse, "%d.%d", &major, &minor); err != nil || (major <= 1 && minor < firstMarkingMinor) {
		return failed("Synapse %s does not mark soft-failed events", e.synapse).
			fix("Upgrade Synapse to 1.%d or later.", firstMarkingMinor)
	}
	return ok("Synapse %s pushes soft-failed events, marked", e.synapse)
}
