package doctor

import (
	"cmp"
	"context"
	"net/http"
	"strings"
)

type route struct {
	name, method, path string
}

const (
	nowhere = "/rooms/%21doctor:invalid"
	// The escaped slash shows up a proxy that decodes paths, which a spammer could hide behind.
	nobody = "/redact/user/@doctor%2Fprobe:invalid"
)

// publicRoutes are asked for with no token, so whoever gets the request refuses it.
var publicRoutes = []route{
	{"/versions", http.MethodGet, "/_matrix/client/versions"},
	{"/redact/user (unstable)", http.MethodPost, "/_matrix/client/unstable/org.matrix.msc4194" + nowhere + nobody},
	{"/redact/user (v1)", http.MethodPost, "/_matrix/client/v1" + nowhere + nobody},
	{"/redact (v3)", http.MethodPut, "/_matrix/client/v3" + nowhere + "/redact/$doctor/0"},
	{"/redact (r0)", http.MethodPut, "/_matrix/client/r0" + nowhere + "/redact/$doctor/0"},
	{"/redact (unstable)", http.MethodPut, "/_matrix/client/unstable" + nowhere + "/redact/$doctor/0"},
	{"/redact (api/v1)", http.MethodPut, "/_matrix/client/api/v1" + nowhere + "/redact/$doctor/0"},
	{"/send/m.room.redaction", http.MethodPut, "/_matrix/client/v3" + nowhere + "/send/m.room.redaction/0"},
	{"/ban", http.MethodPost, "/_matrix/client/v3" + nowhere + "/ban"},
	{"/kick", http.MethodPost, "/_matrix/client/v3" + nowhere + "/kick"},
	{"/_redactd/", http.MethodGet, "/_redactd/v1/me"},
}

var sendRoute = route{"/send (for addresses)", http.MethodPut, "/_matrix/client/v3" + nowhere + "/send/m.room.message/0"}

// publicURL is the address that clients use, or empty if it is not known.
func (e *examination) publicURL() string {
	return strings.TrimRight(strings.TrimSpace(cmp.Or(e.options.PublicURL, e.config.Server.PublicURL)), "/")
}

func (e *examination) checkRouting(ctx context.Context) Result {
	public := e.publicURL()
	if public == "" {
		return Result{Status: Skipped, Detail: "the address that clients use is not known"}.
			fix("Set server.public_url, or pass --public-url.")
	}
	routes := publicRoutes
	if e.config.Addresses.Enabled {
		routes = append([]route{sendRoute}, routes...)
	}
	var missed []string
	var decoded bool
	for _, route := range routes {
		r, err := probe(ctx, route.method, public+route.path, "", "")
		switch {
		case err != nil:
			return failed("no answer from %s: %v", public, err).
				fix("Start the reverse proxy, or correct server.public_url (or --public-url); it begins with https://.")
		case r.header.Get("Location") != "":
			return failed("%s answers %s", public, r).fix("Give the final address as server.public_url.")
		case !r.fromRedactd():
			missed = append(missed, route.name)
		case strings.HasSuffix(route.path, nobody) && r.status != http.StatusUnauthorized:
			decoded = true
		}
	}
	switch {
	case len(missed) > 0:
		return failed("at %s, these do not reach redactd: %s", public, strings.Join(missed, ", ")).
			fix("Have the reverse proxy send them to %s, as docs/install.md shows, and reload it.", localURL(e.config.Server.Listen))
	case decoded:
		return failed("the proxy at %s decodes paths, so IDs that hold a slash are lost", public).
			fix("Pass paths on unchanged. In nginx, put nothing after the port in proxy_pass, not even a slash.")
	}
	return ok("%s sends all of redactd's routes to it", public)
}
