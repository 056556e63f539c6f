package doctor

import (
	"context"
	"fmt"
	"net/http"
)

// firstMarkingMinor is the Synapse 1.x that began to mark the soft-failed events that it pushes.
const firstMarkingMinor = 135

// checkSoftFailed goes by the homeserver's version: making an event soft-fail takes a second server and a room.
func (e *examination) checkSoftFailed(context.Context) Result {
	switch {
	case !e.reachable:
		return needs("homeserver")
	case e.registration == nil:
		return needs("registration")
	case !e.coversEveryRoom():
		return failed("soft-failed events are pushed only for rooms that the registration covers").fix("%s", roomsFix)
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

func (e *examination) checkAdminToken(ctx context.Context) Result {
	const fix = "Set homeserver.admin_token to the access token of a Synapse server admin, or leave it empty."
	token := e.config.Homeserver.AdminToken
	switch {
	case token == "":
		return Result{Status: Skipped, Detail: "none is set, so soft-failed events from before the install are not found, " +
			"and media cannot be quarantined"}.fix("On Synapse, set homeserver.admin_token if you want those.")
	case !e.reachable:
		return needs("homeserver")
	case e.registration != nil && token == e.registration.AppToken:
		return failed("homeserver.admin_token is the registration's as_token").fix(fix)
	}
	// Only an admin gets as far as being told that there is no such room.
	r, err := probe(ctx, http.MethodGet, e.config.Homeserver.URL+"/_synapse/admin/v1"+nowhere, token, "")
	switch {
	case err != nil:
		return e.noAnswer(err)
	case r.errcode() == "M_NOT_FOUND":
		e.adminWorks = true
		return ok("it works, so soft-failed events from before the install are found too")
	case r.status == http.StatusUnauthorized, r.errcode() == "M_FORBIDDEN":
		return failed("the homeserver refused homeserver.admin_token (%s)", r).fix(fix)
	}
	return failed("Synapse's admin API is not served at %s (%s)", e.config.Homeserver.URL, r).
		fix("Set homeserver.url to a listener that serves /_synapse/admin, or leave homeserver.admin_token empty.")
}
