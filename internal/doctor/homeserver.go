package doctor

import (
	"context"
	"net/http"
	"net/url"
	"regexp"
	"strings"
)

// checkHomeserver is the outward half of the ping.
func (e *examination) checkHomeserver(ctx context.Context) Result {
	address := e.config.Homeserver.URL
	versions, err := probe(ctx, http.MethodGet, address+"/_matrix/client/versions", "", "")
	switch {
	case err != nil:
		return e.noAnswer(err)
	case versions.fromRedactd():
		return failed("%s leads back to redactd", address).
			fix("Set homeserver.url to the homeserver's own listener, not to the proxy in front of it.")
	case !versions.body.Get("versions").IsArray():
		return failed("%s is not a Matrix client API (%s)", address, versions).
			fix("Set homeserver.url to the homeserver's client listener, without /_matrix.")
	}
	e.reachable = true
	// tuwunel answers the admin route that otherwise shows a Synapse.
	if e.conduit == "" {
		e.synapse = e.synapseVersion(ctx, versions)
	}
	if e.registration == nil {
		return needs("registration")
	}

	self, err := e.asAppservice(ctx, http.MethodGet, "/v3/account/whoami", "")
	if err != nil {
		return e.noAnswer(err)
	}
	bot := self.body.Get("user_id").Str
	localpart, server, _ := strings.Cut(strings.TrimPrefix(bot, "@"), ":")
	switch {
	case self.status == http.StatusUnauthorized || self.status == http.StatusForbidden:
		return failed("the homeserver does not know the registration's as_token (%s)", self).fix("%s", e.unknownTokenFix())
	case self.status != http.StatusOK:
		return failed("the homeserver could not check the as_token (%s)", self).fix("See the homeserver's log.")
	case server != e.config.Homeserver.ServerName:
		return failed("the homeserver's name is %s, not %s", server, e.config.Homeserver.ServerName).
			fix("Set homeserver.server_name to %s, and use that name in the registration's users namespace.", server)
	case localpart != e.registration.SenderLocalpart:
		return failed("the as_token belongs to %s, but sender_localpart is %s", bot, e.registration.SenderLocalpart).fix("%s", e.staleFix())
	}
	e.accepted = true
	return ok("redactd reaches %s, which knows it as %s", address, bot)
}

func (e *examination) synapseVersion(ctx context.Context, versions reply) string {
	if version, found := strings.CutPrefix(versions.header.Get("Server"), "Synapse/"); found {
		return version
	}
	// A proxy in between replaces the header.
	admin, _ := probe(ctx, http.MethodGet, e.config.Homeserver.URL+"/_synapse/admin/v1/server_version", "", "")
	federation, _ := probe(ctx, http.MethodGet, e.config.Homeserver.URL+"/_matrix/federation/v1/version", "", "")
	if server := federation.body.Get("server"); server.Get("name").Str == "Synapse" {
		return server.Get("version").Str
	} else if server.Exists() {
		return ""
	}
	return admin.body.Get("server_version").Str
}

// checkPing is the inward half: the homeserver calls redactd, as it does to push events.
func (e *examination) checkPing(ctx context.Context) Result {
	if !e.accepted {
		return needs("homeserver")
	}
	urlFix := "Start `redactd serve`. The url in the homeserver's copy of the registration must reach server.listen " +
		"from the homeserver's machine. If you change it, " + e.reload() + "."
	pong, err := e.asAppservice(ctx, http.MethodPost, "/v1/appservice/"+url.PathEscape(e.registration.ID)+"/ping", "{}")
	switch {
	case err != nil:
		return failed("the homeserver's ping did not come back: %v", err).fix("%s", urlFix)
	case pong.status == http.StatusOK:
		return ok("the homeserver reaches redactd in %d ms", pong.body.Get("duration_ms").Int())
	case trippedOverBacklog(pong):
		return ok("the homeserver reaches redactd, and is sending it a backlog")
	case pong.errcode() == "M_UNRECOGNIZED", pong.status == http.StatusNotFound:
		return warning("the homeserver has no appservice ping, so the way back is untested").
			fix("Send a message in any room, and see that the console's activity shows it.")
	case pong.status == http.StatusForbidden:
		return failed("the homeserver knows the appservice by another id than %s (%s)", e.registration.ID, pong).fix("%s", e.staleFix())
	case wasRefused(pong):
		return failed("redactd refused the homeserver's hs_token").
			fix("Both must have the same one, so %s, and restart redactd.", e.reload())
	}
	return failed("the homeserver cannot reach redactd (%s)", pong).fix("%s", urlFix)
}

var refusalInWords = regexp.MustCompile(`HTTP response 40[13]\b`)

// wasRefused recognises a ping that redactd turned away. continuwuity gives redactd's status only in its message.
func wasRefused(pong reply) bool {
	answered := pong.body.Get("status").Int()
	return answered == http.StatusUnauthorized || answered == http.StatusForbidden || refusalInWords.MatchString(pong.body.Get("error").Str)
}

// trippedOverBacklog recognises a ping that redactd answered. Synapse then cancels the timer of its next retry,
// and reports a failed connection if that retry is already under way.
func trippedOverBacklog(pong reply) bool {
	cause, _, _ := strings.Cut(pong.body.Get("error").Str, ":")
	return pong.status == http.StatusBadGateway && (cause == "AlreadyCancelled" || cause == "AlreadyCalled")
}
