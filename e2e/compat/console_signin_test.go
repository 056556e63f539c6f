//go:build compat

package compat

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"redactd/internal/testing/testserver"
)

const whoami = "/_matrix/client/v3/account/whoami"

func (b *browser) token() string {
	b.t.Helper()
	return mustCall[string](b, `() => JSON.parse(sessionStorage.getItem("redactd.session"))?.token ?? ""`)
}

func (b *browser) signOut() {
	b.t.Helper()
	b.click("Sign out")
	b.see("Use an access token")
	assert.Zero(b.t, mustCall[int](b, `() => sessionStorage.length`))
}

func TestConsolePasswordLoginLastsForTheTabAndEndsOnSignOut(t *testing.T) {
	s := newScene(t)
	r := s.StartRedactd()
	b := startBrowser(t)
	b.open(consoleURL(r))
	b.fill("User name", s.moderator.ID.String())
	b.fill("Password", "wrong")
	b.click("Sign in")
	b.see("did not accept that user name and password")

	b.signIn(s.moderator)
	b.see("Busiest senders")
	b.do(chromedp.Reload())
	b.see("Busiest senders", s.moderator.ID.String())
	assert.Empty(t, mustCall[string](b, `() => document.cookie + Object.keys(localStorage) + location.search`))

	other := newTab(t, b.ctx)
	other.open(consoleURL(r))
	other.see("User name")
	require.NoError(t, chromedp.Cancel(other.ctx))

	login := r.Client(b.token())
	login.Must(http.MethodGet, whoami, nil)
	b.signOut()
	assert.Equal(t, "M_UNKNOWN_TOKEN", login.Do(http.MethodGet, whoami, nil).Errcode())
}

func TestConsoleLeavesAPastedTokenValidOnSignOut(t *testing.T) {
	s := newScene(t)
	b := startBrowser(t)
	b.open(consoleURL(s.StartRedactd()))
	b.see("User name")
	b.click("Use an access token")
	for pasted, want := range map[string]string{"syt_unknown": "does not know that token", "“quoted”": "no spaces or special characters"} {
		b.fill("Access token", pasted)
		b.click("Use this token")
		b.see(want)
	}
	b.fill("Access token", " Bearer "+s.moderator.Token+" ")
	b.click("Use this token")
	b.see("Busiest senders", s.moderator.ID.String())

	b.signOut()
	assert.Equal(t, http.StatusOK, s.moderator.Do(http.MethodGet, whoami, nil).Status)
}

func TestConsoleAsksAgainWhenItsLoginIsEndedElsewhereAndKeepsThePlace(t *testing.T) {
	s := newScene(t)
	r := s.StartRedactd()
	b := openConsole(t, consoleURL(r), s.moderator)
	b.click("Audit log")
	b.see("Nothing recorded yet")
	r.Client(b.token()).Must(http.MethodPost, "/_matrix/client/v3/logout", testserver.Object{})

	b.do(chromedp.Reload())
	b.see("Your session has ended")
	b.signIn(s.moderator)
	b.see("Nothing recorded yet")
}

func TestConsoleSaysSoWhenSigningOutCouldNotEndTheLogin(t *testing.T) {
	s := newScene(t)
	b := openConsole(t, consoleURL(s.StartRedactd()), s.moderator)
	s.Proxy.Inject(testserver.PathHas("/logout"), testserver.Cut)
	b.signOut()
	b.see("Remove the session “redactd console” in your Matrix client")
}

// startCAS runs the least that Synapse takes for an identity provider. Everyone is the moderator.
func startCAS(t *testing.T) string {
	t.Helper()
	routes := http.NewServeMux()
	routes.HandleFunc("/login", func(w http.ResponseWriter, r *http.Request) {
		http.Redirect(w, r, r.FormValue("service")+"&ticket=granted", http.StatusFound)
	})
	routes.HandleFunc("/proxyValidate", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `<cas:serviceResponse xmlns:cas="http://www.yale.edu/tp/cas">
			<cas:authenticationSuccess><cas:user>moderator</cas:user></cas:authenticationSuccess>
		</cas:serviceResponse>`)
	})
	server := httptest.NewServer(routes)
	t.Cleanup(server.Close)
	return server.URL
}

func TestConsoleSingleSignOnAcceptsOnlyALoginThatTheTabBegan(t *testing.T) {
	t.Parallel()
	s := testserver.Dedicated(t, testserver.Options{Synapse: testserver.Object{
		"cas_config": testserver.Object{"server_url": startCAS(t), "idp_name": "<b>Staff</b>"},
	}})
	r := s.StartRedactd()
	b := startBrowser(t)
	b.open(consoleURL(r) + "#/sweeps")
	const offered = `() => document.querySelector("a.primary-button").href`

	// Synapse's confirmation page links to the console with a real login token.
	b.click("Continue with <b>Staff</b>")
	earlier := await[string](b, offered)
	require.Contains(t, earlier, "loginToken=")
	stranger := startBrowser(t)
	stranger.open(earlier)
	stranger.see("was not started in this tab")
	b.open(consoleURL(r))
	b.click("Continue with")
	await[string](b, offered)
	b.open(earlier)
	b.see("was not started in this tab")
	assert.Empty(t, stranger.token()+b.token())

	b.open(consoleURL(r) + "#/sweeps")
	b.click("Continue with")
	await[string](b, offered)
	b.click("Continue")
	b.see("@moderator:"+s.Home.Name, "No sweeps yet")
	assert.Equal(t, consoleURL(r)+"#/sweeps", mustCall[string](b, `() => location.href`), "the login token has left the address")

	login := r.Client(b.token())
	b.signOut()
	assert.Equal(t, "M_UNKNOWN_TOKEN", login.Do(http.MethodGet, whoami, nil).Errcode())
}

func TestConsoleNamesOnlyAWaitThatTheServerNamed(t *testing.T) {
	s := newScene(t)
	routes := http.NewServeMux()
	// Each password stands for a way of refusing. Matrix Authentication Service names no wait.
	routes.HandleFunc("POST /_matrix/client/v3/login", func(w http.ResponseWriter, r *http.Request) {
		var asked struct{ Password string }
		assert.NoError(t, json.NewDecoder(r.Body).Decode(&asked))
		refusal := testserver.Object{"errcode": "M_LIMIT_EXCEEDED", "error": "Too many login attempts"}
		switch asked.Password {
		case "body":
			refusal["retry_after_ms"] = 6100
		case "header":
			w.Header().Set("Retry-After", "180")
		}
		w.WriteHeader(http.StatusTooManyRequests)
		assert.NoError(t, json.NewEncoder(w).Encode(refusal))
	})
	b := startBrowser(t)
	b.open(consoleBehind(t, s.StartRedactd(), routes))
	b.fill("User name", "moderator")
	for password, advice := range map[string]string{
		"none": "Wait a while before you try again.", "body": "Try again in 7 seconds.", "header": "Try again in 3 minutes.",
	} {
		b.fill("Password", password)
		b.click("Sign in")
		b.see("Too many login attempts. " + advice)
	}
}
