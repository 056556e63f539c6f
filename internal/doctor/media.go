package doctor

import (
	"context"
	"net/http"
	"net/url"
)

// checkMedia finds a Synapse whose media, and with it the routes for quarantine, are served by a worker.
func (e *examination) checkMedia(ctx context.Context) Result {
	token := e.config.Homeserver.AdminToken
	if e.conduit != "" {
		return Result{Status: Skipped, Detail: "sweeps cannot quarantine on " + e.conduit}
	}
	if !e.adminWorks {
		return needs("admin-token")
	}
	path := "/_synapse/admin/v1/media/" + url.PathEscape(e.config.Homeserver.ServerName) + "/redactd-doctor"
	r, err := probe(ctx, http.MethodGet, e.config.Homeserver.URL+path, token, "")
	switch {
	case err != nil:
		return e.noAnswer(err)
	case r.errcode() == "M_NOT_FOUND":
		return ok("the admin routes for media are served, so sweeps can quarantine")
	}
	return warning("the admin routes for media are not served at %s (%s), so sweeps cannot quarantine", e.config.Homeserver.URL, r).
		fix("If a worker serves media, set homeserver.url to a proxy that sends /_synapse/admin/v1/media/ to it. Otherwise upgrade Synapse.")
}
