package doctor

import (
	"context"
	"net/http"
	"strings"
)

// clientTokenPrefix begins the short-lived tokens that Matrix Authentication Service gives to clients.
const clientTokenPrefix = "mat_"

func (e *examination) checkAdminToken(ctx context.Context) Result {
	source := "the access token of a Synapse server admin"
	if e.mas {
		source = "a token from `" + issueToken + " --yes-i-want-to-grant-synapse-admin-privileges`"
	}
	const fix = "Set homeserver.admin_token to %s, or leave it empty."
	token := e.config.Homeserver.AdminToken
	switch {
	case e.conduit != "" && token == "":
		return Result{Status: Skipped, Detail: "redactd has no use for one on " + e.conduit + ", where media cannot be quarantined by a sweep"}
	case e.conduit != "":
		return warning("homeserver.admin_token is set, but redactd has no use for it on %s", e.conduit).fix("Leave it empty.")
	case token == "":
		return Result{Status: Skipped, Detail: "none is set, so soft-failed events from before the install are not found, " +
			"and media cannot be quarantined"}.fix("If you want those, set homeserver.admin_token to %s.", source)
	case !e.reachable:
		return needs("homeserver")
	case e.registration != nil && token == e.registration.AppToken:
		return failed("homeserver.admin_token is the registration's as_token").fix(fix, source)
	}
	// Only an admin gets as far as being told that there is no such room. Of a Synapse with workers, only the main process serves this.
	r, err := probe(ctx, http.MethodGet, e.config.Homeserver.URL+"/_synapse/admin/v1"+nowhere+"/members", token, "")
	switch {
	case err != nil:
		return e.noAnswer(err)
	case r.errcode() == "M_NOT_FOUND":
		e.adminWorks = true
		if e.mas && strings.HasPrefix(token, clientTokenPrefix) {
			return warning("it works now, but it is a client's token, which expires after five minutes by default").fix(fix, source)
		}
		return ok("it works, so soft-failed events from before the install are found too")
	case e.mas && r.errcode() == "M_FORBIDDEN":
		return failed("homeserver.admin_token lacks the scope urn:synapse:admin:*; "+
			"under Matrix Authentication Service it is not enough that its user is an admin").fix(fix, source)
	case e.mas && r.status == http.StatusServiceUnavailable:
		return failed("Synapse cannot check homeserver.admin_token (%s)", r).fix(masDownFix)
	case r.status >= http.StatusInternalServerError:
		return failed("the homeserver could not check homeserver.admin_token (%s)", r).fix("See the homeserver's log.")
	case r.status == http.StatusUnauthorized, r.errcode() == "M_FORBIDDEN":
		return failed("the homeserver refused homeserver.admin_token (%s)", r).fix(fix, source)
	}
	return failed("Synapse's admin API is not served at %s (%s)", e.config.Homeserver.URL, r).
		fix("Set homeserver.url to a listener that serves /_synapse/admin, or leave homeserver.admin_token empty.")
}
