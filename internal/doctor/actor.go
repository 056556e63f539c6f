package doctor

import (
	"context"
	"crypto/rand"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

// burstProbes is three times the burst that Synapse allows by default.
const burstProbes = 30

// checkActing asks the homeserver who redactd is when it acts for someone, which changes nothing.
func (e *examination) checkActing(ctx context.Context) Result {
	if !e.accepted {
		return needs("homeserver")
	}
	if other := e.onlyOtherServer(); other != "" {
		return failed("the registration's users namespace is for %s, so redactd can act for no one here", other).
			fix("Change that name to %s in namespaces.users, %s.", e.config.Homeserver.ServerName, e.thenReload())
	}
	if user := e.options.User; user != "" {
		if !e.isLocal(user) {
			return failed("%s is not a user of this homeserver", user).
				fix("Pass --user an ID like @name:%s.", e.config.Homeserver.ServerName)
		}
		return e.actFor(ctx, user)
	}
	operators := slices.DeleteFunc(slices.Clone(e.config.Policy.Operators), func(user string) bool { return !e.isLocal(user) })
	for _, operator := range operators {
		if result := e.actFor(ctx, operator); result.Status != OK {
			return result
		}
	}
	if len(operators) > 0 {
		return e.canActFor(operators...)
	}
	return e.actForAnyone(ctx)
}

var endsInServerName = regexp.MustCompile(`:((?:[\w-]|\\?\.)+(?::\d+)?)\$$`)

// onlyOtherServer returns the server that the users namespace spells out, if it never names this one.
func (e *examination) onlyOtherServer() (other string) {
	for _, namespace := range e.registration.Namespaces.UserIDs {
		plain := strings.ReplaceAll(namespace.Regex, `\`, "")
		end := endsInServerName.FindStringSubmatch(namespace.Regex)
		if end == nil || strings.Contains(plain, ":"+e.config.Homeserver.ServerName) {
			return ""
		}
		other = strings.ReplaceAll(end[1], `\`, "")
	}
	return other
}

func (e *examination) isLocal(user string) bool {
	_, server, _ := strings.Cut(user, ":")
	return strings.HasPrefix(user, "@") && server == e.config.Homeserver.ServerName
}

func (e *examination) whoami(ctx context.Context, user string) (reply, error) {
	return e.asAppservice(ctx, http.MethodGet, "/v3/account/whoami?user_id="+url.QueryEscape(user), "")
}

// isUnregistered recognises the refusal that comes only after the namespace was found to cover the user.
func isUnregistered(r reply) bool {
	return strings.Contains(r.body.Get("error").Str, "has not registered")
}

func (e *examination) actFor(ctx context.Context, user string) Result {
	if !covers(e.registration.Namespaces.UserIDs, user) {
		return failed("%s is outside the users namespace, so their sweeps are slow or need the bot", user).
			fix("Widen namespaces.users in the registration, %s.", e.thenReload())
	}
	self, err := e.whoami(ctx, user)
	switch {
	case err != nil:
		return e.noAnswer(err)
	case self.body.Get("user_id").Str == user:
		return e.canActFor(user)
	case isUnregistered(self):
		return failed("%s has no account on the homeserver", user).fix("Check its spelling in --user or policy.operators.")
	}
	return failed("the homeserver does not let redactd act for %s (%s)", user, self).fix("%s", e.staleFix())
}

func (e *examination) canActFor(users ...string) Result {
	if e.conduit != "" {
		return ok("redactd can act for %s, if that is spelled right: %s does not say whether an account exists", strings.Join(users, ", "), e.conduit)
	}
	return ok("redactd can act for %s", strings.Join(users, ", "))
}

// actForAnyone needs no real account: the way a made-up user is refused shows whether the namespace holds.
func (e *examination) actForAnyone(ctx context.Context) Result {
	const nameOne = "Pass --user with a moderator's ID."
	user := "@" + strings.ToLower(rand.Text()) + ":" + e.config.Homeserver.ServerName
	if !covers(e.registration.Namespaces.UserIDs, user) {
		return warning("the users namespace is narrowed, and no user in it was named to try").fix(nameOne)
	}
	self, err := e.whoami(ctx, user)
	switch {
	case err != nil:
		return e.noAnswer(err)
	case isUnregistered(self), self.body.Get("user_id").Str == user:
		return ok("redactd can act for any local user")
	case e.synapse == "" && e.conduit == "":
		return warning("the homeserver's answer for a made-up user proves nothing (%s)", self).fix(nameOne)
	}
	return failed("the homeserver does not let redactd act for its users (%s)", self).fix("%s", e.staleFix())
}

// checkRateLimit tests the registration that Synapse has loaded, not only the file. Synapse charges a room's
// creation to the same limiter as a redaction before it reads the request, so asking for a room version that
// cannot exist meets the limit and creates nothing.
func (e *examination) checkRateLimit(ctx context.Context) Result {
	if !e.accepted {
		return needs("homeserver")
	}
	if limited := e.registration.RateLimited; limited == nil || *limited {
		return failed("the registration does not lift the homeserver's rate limit").
			fix("Set `rate_limited: false` in %s, %s.", e.config.Appservice.Registration, e.thenReload())
	}
	if e.synapse == "" {
		return ok("the registration asks for no rate limit, which is not measured on this homeserver")
	}
	for sent := range burstProbes {
		r, err := e.asAppservice(ctx, http.MethodPost, "/v3/createRoom", `{"room_version":"redactd.doctor.invalid"}`)
		switch {
		case err != nil:
			return e.noAnswer(err)
		case r.status == http.StatusTooManyRequests:
			return failed("redactd was rate-limited after %d requests", sent).
				fix("Set `rate_limited: false` in the homeserver's copy of the registration and restart it. " +
					"If a proxy limits requests, set homeserver.url to go round it.")
		case r.status != http.StatusBadRequest:
			return warning("the rate limit could not be measured (%s)", r).
				fix("See that the homeserver's copy of the registration has `rate_limited: false`.")
		}
	}
	return ok("%d requests in a row met no rate limit", burstProbes)
}
