package doctor

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/http"
)

// issueToken is how Matrix Authentication Service makes a token that does not expire.
// https://element-hq.github.io/matrix-authentication-service/reference/cli/manage.html
const issueToken = "mas-cli manage issue-compatibility-token USERNAME"

const masDownFix = "Start Matrix Authentication Service, and check the endpoint and secret under " +
	"matrix_authentication_service in Synapse's settings."

// usesMAS recognises a Synapse that leaves its accounts to Matrix Authentication Service. Only such a one has these
// routes, and it fails on them if it has never reached that service.
func (e *examination) usesMAS(ctx context.Context) bool {
	if e.synapse == "" {
		return false
	}
	for _, prefix := range []string{"/v1", "/unstable/org.matrix.msc2965"} {
		r, _ := probe(ctx, http.MethodGet, e.config.Homeserver.URL+"/_matrix/client"+prefix+"/auth_metadata", "", "")
		if r.body.Get("issuer").Exists() || r.status >= http.StatusInternalServerError && r.errcode() != "" {
			return true
		}
	}
	return false
}

// masOutage says why Synapse cannot check tokens, if it leaves that to Matrix Authentication Service and cannot.
func (e *examination) masOutage(ctx context.Context) error {
	if e.mas = e.mas || e.usesMAS(ctx); !e.mas {
		return nil
	}
	// Synapse cannot have a new token in its cache, so it has to ask about this one.
	r, err := probe(ctx, http.MethodGet, e.config.Homeserver.URL+"/_matrix/client/v3/account/whoami", "redactd-doctor-"+rand.Text(), "")
	if err != nil {
		return fmt.Errorf("a request with a token got no answer from Synapse: %w", err)
	} else if r.status >= http.StatusInternalServerError {
		return fmt.Errorf("the homeserver cannot check anyone's token with Matrix Authentication Service (%s)", r)
	}
	return nil
}

// checkSignIn asks what the console asks, both where clients come in and where redactd passes requests on to.
func (e *examination) checkSignIn(ctx context.Context) Result {
	if !e.reachable {
		return needs("homeserver")
	}
	home, public := e.config.Homeserver.URL, e.publicURL()
	if err := e.masOutage(ctx); err != nil {
		return failed("%v", err).fix(masDownFix)
	}
	direct, err := askLogin(ctx, home)
	if err != nil {
		return e.noAnswer(err)
	}
	if public == "" {
		if offersLogin(direct) {
			return ok("moderators can sign in to the console")
		}
		return e.noLogin(home, direct, "Set server.public_url, and open the console there. The reverse proxy must")
	}
	switch outside, err := askLogin(ctx, public); {
	case err != nil || outside.header.Get("Location") != "":
		return needs("routing")
	case !offersLogin(outside):
		return e.noLogin(public, outside, "Have the reverse proxy")
	case !offersLogin(direct):
		return ok("moderators can sign in at %s/_redactd/; at redactd's own address they need an access token", public)
	}
	return ok("moderators can sign in at %s/_redactd/", public)
}

func askLogin(ctx context.Context, address string) (reply, error) {
	return probe(ctx, http.MethodGet, address+"/_matrix/client/v3/login", "", "")
}

// offersLogin reports whether the reply names a way to sign in that the console has.
func offersLogin(r reply) bool {
	return r.body.Get(`flows.#(type=="m.login.password")`).Exists() || r.body.Get(`flows.#(type=="m.login.sso")`).Exists()
}

func (e *examination) noLogin(address string, r reply, proxy string) Result {
	const consequence = "so the console takes only an access token"
	switch {
	case r.body.Get("flows").IsArray():
		return warning("%s offers neither passwords nor single sign-on, %s", address, consequence).
			fix("Turn one of them on, or have moderators choose \"Use an access token\".")
	case e.mas:
		return warning("Synapse leaves signing in to Matrix Authentication Service, and %s does not lead to its /login (%s), %s", address, r, consequence).
			fix("%s send /login and /logout to that service, as docs/mas.md shows. Or give each moderator a token from `%s`.", proxy, issueToken)
	}
	return warning("%s does not serve /login (%s), %s", address, r, consequence).
		fix("Route /_matrix/client/v3/login there to the homeserver, or have moderators choose \"Use an access token\".")
}
