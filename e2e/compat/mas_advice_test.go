//go:build compat

package compat

import (
	"errors"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"redactd/internal/testing/testserver"
)

const (
	issueToken      = "mas-cli manage issue-compatibility-token USERNAME"
	issueAdminToken = issueToken + " --yes-i-want-to-grant-synapse-admin-privileges"
)

// findings are doctor's lines of JSON.
type findings string

func runDoctor(t *testing.T, r *testserver.Redactd, adminToken string, args ...string) findings {
	t.Helper()
	cmd := r.Command(append([]string{"doctor", "--json"}, args...)...)
	cmd.Env = append(cmd.Env, "REDACTD_HOMESERVER_ADMIN_TOKEN="+adminToken)
	out, err := cmd.Output()
	require.Equal(t, strings.Contains(string(out), `"failed"`), err != nil, "%v: %s", err, out)
	if adminToken != "" {
		require.NotContains(t, string(out), adminToken)
	}
	return findings(out)
}

// has requires a check's status, and phrases in its detail or fix.
func (f findings) has(t *testing.T, check, status string, phrases ...string) {
	t.Helper()
	found := gjson.Get(string(f), `..#(name=="`+check+`")`)
	assert.Equal(t, status, found.Get("status").Str, "%s in %s", check, f)
	for _, phrase := range phrases {
		assert.Contains(t, found.Get("detail").Str+" "+found.Get("fix").Str, phrase)
	}
}

// nginxWithMAS runs the documented site with the two lines from docs/mas.md.
func (s *masScene) nginxWithMAS(t *testing.T) string {
	t.Helper()
	upstream, rule, _ := strings.Cut(s.documentedRules(t, "nginx"), "\n")
	return startNginx(t, s.scene, s.redactd, "upstream redactd", upstream+"\nupstream redactd", "default matrix_homeserver;", "default matrix_homeserver;\n"+rule)
}

func (s *masScene) caddyWithMAS(t *testing.T) string {
	t.Helper()
	return startCaddy(t, s.scene, s.redactd, "route {\n", "route {\n"+s.documentedRules(t, "caddyfile"))
}

func (s *masScene) documentedRules(t *testing.T, language string) string {
	t.Helper()
	return edited(t, documented(t, "mas.md", language, 1)[0], "127.0.0.1:8080", strings.TrimPrefix(s.mas.URL, "http://"))
}

func (s *masScene) doctorFindsItDown(t *testing.T) {
	unseen := s.mas.Issue(s.moderator, testserver.MASToken{Admin: true})
	defer s.mas.Down()()
	found := runDoctor(t, s.redactd, unseen.Token)
	found.has(t, "homeserver", "ok")
	found.has(t, "sign-in", "failed", "cannot check anyone's token", "Start Matrix Authentication Service")
	found.has(t, "admin-token", "failed", "Start Matrix Authentication Service")
}

func (s *masScene) doctorDoesNotBlameThePushes(t *testing.T) {
	defer s.restartWithAdminToken("")
	unseen := s.mas.Issue(s.moderator, testserver.MASToken{Admin: true})
	defer s.mas.Down()()
	s.restartWithAdminToken(unseen.Token)
	// redactd uses the token to measure only once no push has come for a while.
	var found findings
	testserver.Until(t, func() error {
		if found = runDoctor(t, s.redactd, unseen.Token); gjson.Get(string(found), `..#(name=="pushes").status`).Str == "ok" {
			return errors.New("the pushes are not yet in doubt")
		}
		return nil
	})
	found.has(t, "pushes", "skipped", "cannot reach Matrix Authentication Service")
	assert.JSONEq(t, `["sign-in","admin-token"]`, gjson.Get(string(found), `..#(status=="failed")#.name`).Raw)
}

func (s *masScene) doctorExplainsSignIn(t *testing.T) {
	runDoctor(t, s.redactd, "").has(t, "sign-in", "warning", "HTTP 404", "Set server.public_url", issueToken)
	runDoctor(t, s.redactd, "", "--public-url", startNginx(t, s.scene, s.redactd)).has(t, "sign-in", "warning", "Have the reverse proxy send /login", issueToken)

	public := s.nginxWithMAS(t)
	healthy := runDoctor(t, s.redactd, s.Home.AdminToken, "--public-url", public)
	healthy.has(t, "sign-in", "ok", public+"/_redactd/", "at redactd's own address they need an access token")
	for _, check := range []string{"homeserver", "ping", "act-as-user", "rate-limit", "routing", "soft-failed", "admin-token", "media"} {
		healthy.has(t, check, "ok")
	}
	s.doctorFindsItDown(t)
}

func (s *masScene) doctorExplainsTheAdminToken(t *testing.T) {
	runDoctor(t, s.redactd, "").has(t, "admin-token", "skipped", issueAdminToken)
	runDoctor(t, s.redactd, s.moderator.Token).has(t, "admin-token", "failed", "lacks the scope urn:synapse:admin:*", issueAdminToken)
	runDoctor(t, s.redactd, s.expired(t).Token).has(t, "admin-token", "failed", "Token is not active", issueAdminToken)
	shortLived := s.mas.Issue(s.moderator, testserver.MASToken{Admin: true, Seconds: 3600})
	runDoctor(t, s.redactd, shortLived.Token).has(t, "admin-token", "warning", "five minutes", issueAdminToken)
}

func (s *masScene) consoleExplainsSignIn(t *testing.T) {
	b := startBrowser(t)
	b.open(consoleURL(s.redactd))
	b.see("signs people in with Matrix Authentication Service", "at the address that your Matrix client uses", issueToken)
	assert.NotContains(t, b.text(), "Try again")
	b.inspect("sign-in-mas")
	b.fill("Access token", s.expired(t).Token)
	b.click("Use this token")
	b.see("Tokens like it last only about five minutes")

	moderator := s.mas.Issue(s.moderator, testserver.MASToken{})
	up := s.mas.Down()
	defer up()
	b.fill("Access token", moderator.Token)
	b.click("Use this token")
	b.see("Try again. If it goes on, ask the server's admin")
	up()
	b.click("Use this token")
	b.see("Busiest senders", s.moderator.ID.String())

	moderator.At(s.mas.URL).Must(http.MethodPost, "/_matrix/client/v3/logout", testserver.Object{})
	b.see("Your session has ended", issueToken)
}

func (s *masScene) signsInAt(t *testing.T, public string) {
	t.Helper()
	b := openConsole(t, public+"/_redactd/", s.moderator)
	login := s.redactd.Client(b.token())
	b.signOut()
	assert.Equal(t, "M_UNKNOWN_TOKEN", login.Do(http.MethodGet, whoami, nil).Errcode())

	spammer, spam := s.newSpammer("x/login")
	s.moderator.At(public).Must(http.MethodPost, s.redactUserPath(spammer.ID), testserver.Object{})
	s.requireRedactedBy(t, s.moderator, spam...)
}

func TestWithoutMASAMissingLoginIsNotBlamedOnIt(t *testing.T) {
	s := newScene(t)
	r := s.StartRedactd()
	b := startBrowser(t)
	runDoctor(t, r, "").has(t, "sign-in", "ok")
	runDoctor(t, r, "", "--public-url", "http://"+testserver.FreeAddress(t)).has(t, "sign-in", "skipped", "routing")

	for says, fault := range map[string]testserver.Fault{
		"does not serve /login (HTTP 404)":     testserver.Respond(http.StatusNotFound, "<h1>Not Found</h1>"),
		"neither passwords nor single sign-on": testserver.Respond(http.StatusOK, `{"flows":[{"type":"m.login.application_service"}]}`),
	} {
		rule := s.Proxy.Inject(testserver.PathHas("/v3/login"), fault)
		found := runDoctor(t, r, "")
		found.has(t, "sign-in", "warning", says, "Use an access token")
		b.open(consoleURL(r))
		b.see("offers no password or single sign-on at this address", "Use this token")
		assert.NotContains(t, string(found)+b.text(), "mas-cli")
		rule.Remove()
	}

	s.Proxy.Inject(testserver.PathHas("/_synapse/admin/v1/rooms/"), testserver.Respond(http.StatusServiceUnavailable, "busy"))
	runDoctor(t, r, s.Home.AdminToken).has(t, "admin-token", "failed", "See the homeserver's log")
}
