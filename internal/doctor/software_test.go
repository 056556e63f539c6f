package doctor

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"redactd/appservice"
	"redactd/internal/config"
)

const (
	whoamiPath = "/_matrix/client/v3/account/whoami"
	pingPath   = "/_matrix/client/v1/appservice/redactd/ping"
	adminToken = "an-admin-token"
)

// installation is one server that stands in for both redactd and a homeserver, with the files that lead to it.
type installation struct {
	// answers are by path, with or without the query. They come before those of a healthy installation.
	answers map[string]answer
	// edit is a text in the registration, and what to put in its place.
	edit       [2]string
	adminToken string
	user       string
}

// conduitAnswers follow the source of continuwuity and tuwunel.
var conduitAnswers = map[string]map[string]answer{
	"continuwuity": {"/_continuwuity/server_version": {200, `{"name":"continuwuity","version":"26.8.0"}`}},
	"tuwunel": {
		"/_tuwunel/server_version":          {200, `{"name":"Tuwunel","version":"1.9.0"}`},
		"/_synapse/admin/v1/server_version": {200, `{"server_version":"1.9.0"}`},
	},
}

var healthyAnswers = map[string]answer{
	"/readyz":                  {200, `{}`},
	pushesPath:                 current,
	"/_matrix/client/versions": {200, `{"versions":["v1.16"]}`},
	"/_matrix/client/v3/login": {200, `{"flows":[{"type":"m.login.password"}]}`},
	pingPath:                   {200, `{"duration_ms":1}`},
}

func (i installation) serve(t *testing.T, software map[string]answer) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		path := r.URL.Path
		assert.NotContains(t, r.Header.Get("Authorization"), adminToken, path)
		var self answer
		if path == whoamiPath {
			self = answer{200, fmt.Sprintf(`{"user_id":%q}`, cmp.Or(r.URL.Query().Get("user_id"), "@redactd:home.test"))}
		}
		if r.URL.RawQuery != "" {
			path += "?"
		}
		if path == "/readyz" {
			w.Header().Set(markHeader, "1")
		}
		next := cmp.Or(i.answers[path], software[path], healthyAnswers[path], self, answer{404, `{"errcode":"M_UNRECOGNIZED"}`})
		w.WriteHeader(next.status)
		_, _ = io.WriteString(w, next.body)
	}))
	t.Cleanup(server.Close)
	return server.URL
}

// diagnose runs every check that needs no database.
func (i installation) diagnose(t *testing.T, software map[string]answer) map[string]Result {
	t.Helper()
	address := i.serve(t, software)
	registration, err := appservice.GenerateRegistration(address, "home.test", "")
	require.NoError(t, err)
	require.Contains(t, string(registration), i.edit[0])
	e := &examination{options: Options{User: i.user}, config: new(config.Config)}
	e.config.Server.Listen, e.config.Appservice.Registration = strings.TrimPrefix(address, "http://"), filepath.Join(t.TempDir(), "r.yaml")
	e.config.Homeserver.URL, e.config.Homeserver.ServerName, e.config.Homeserver.AdminToken = address, "home.test", i.adminToken
	edited := strings.Replace(string(registration), i.edit[0], i.edit[1], 1)
	require.NoError(t, os.WriteFile(e.config.Appservice.Registration, []byte(edited), 0o600))
	found := map[string]Result{}
	for _, check := range e.checks()[2:] {
		found[check.name] = check.run(t.Context())
	}
	return found
}

func TestContinuwuityAndTuwunelGetOnlyTheirOwnSteps(t *testing.T) {
	const register = "`!admin appservices register`"
	answering := func(path string, status int, body string) installation {
		return installation{answers: map[string]answer{path: {status, body}}}
	}
	for _, tc := range []struct {
		only  string
		setup installation
		check string
		want  Status
		words string
	}{
		{"", installation{}, "homeserver", OK, "@redactd:home.test"},
		{"", installation{}, "ping", OK, ""},
		{"", installation{}, "act-as-user", OK, "any local user"},
		{"", installation{user: "@typo:home.test"}, "act-as-user", OK, "does not say whether an account exists"},
		{"", installation{}, "rate-limit", OK, "asks for no rate limit"},
		{"", installation{}, "soft-failed", Warning, "never shows soft-failed events"},
		{"", installation{}, "admin-token", Skipped, "media cannot be quarantined"},
		{"", installation{adminToken: adminToken}, "admin-token", Warning, "Leave it empty"},
		{"", installation{adminToken: adminToken}, "media", Skipped, "cannot quarantine"},
		{"", installation{edit: [2]string{"exclusive: false", "exclusive: true"}}, "registration", Failed, register},
		{"", installation{edit: [2]string{"!.*", "!a.*"}}, "registration", Failed, register},
		{"", installation{edit: [2]string{"rate_limited: false", "rate_limited: true"}}, "rate-limit", Failed, register},
		{"", answering(whoamiPath, 401, `{"errcode":"M_UNKNOWN_TOKEN"}`), "homeserver", Failed, register},
		{"", answering(whoamiPath+"?", 400, `{"errcode":"M_EXCLUSIVE"}`), "act-as-user", Failed, register},
		{"", answering(pingPath, 500, `{"errcode":"M_UNKNOWN"}`), "ping", Failed, register},
		{"", answering(pushesPath, 200, replaying.body), "pushes", Failed, "Wait"},
		{"tuwunel", answering(pingPath, 403, `{"errcode":"M_FORBIDDEN"}`), "ping", Failed, "`!admin appservices unregister ID`"},
		{"tuwunel", answering(pingPath, 502, `{"errcode":"M_BAD_STATUS","status":403}`), "ping", Failed, "refused the homeserver's hs_token"},
		{"tuwunel", answering(pushesPath, 200, stalled.body), "pushes", Failed, "at a new event or a ping"},
		{
			"continuwuity", answering(pingPath, 500, `{"errcode":"M_UNKNOWN","error":"Appservice gave an unsuccessful HTTP response 403 Forbidden"}`),
			"ping", Failed, "refused the homeserver's hs_token",
		},
		{"continuwuity", answering(pushesPath, 200, stalled.body), "pushes", Failed, "A ping does not end that pause"},
	} {
		for name, software := range conduitAnswers {
			if tc.only != "" && tc.only != name {
				continue
			}
			found := tc.setup.diagnose(t, software)
			assert.Equal(t, tc.want, found[tc.check].Status, "%s on %s: %v", tc.check, name, found[tc.check])
			assert.Contains(t, found[tc.check].Detail+" "+found[tc.check].Fix, tc.words, name)
			assert.NotRegexp(t, "(?i)synapse|mas-cli|restart (it|both|the homeserver)|set homeserver.admin_token", fmt.Sprint(found), name)
		}
	}
}

func TestAnotherHomeserverIsNotSentToAnAdminRoom(t *testing.T) {
	found := installation{answers: map[string]answer{whoamiPath: {401, `{"errcode":"M_UNKNOWN_TOKEN"}`}}}.diagnose(t, nil)
	assert.Contains(t, found["homeserver"].Fix, "app_service_config_files")
	assert.NotContains(t, fmt.Sprint(found), "!admin")
}
