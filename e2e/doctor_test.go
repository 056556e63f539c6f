package e2e

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"redactd/internal/testing/testserver"
)

type finding struct{ Name, Status, Detail, Fix string }

// diagnosis is doctor's findings by the name of the check.
type diagnosis map[string]finding

// doctor runs the command with more environment variables, and requires an exit code that fits its findings.
func (s *scene) doctor(env []string, args ...string) diagnosis {
	s.t.Helper()
	cmd := s.redactd.Command(append([]string{"doctor", "--config", "config.yaml", "--json"}, args...)...)
	cmd.Env = append(cmd.Env, env...)
	result := launch(s.t, cmd)()
	found, code := diagnosis{}, 0
	for line := range strings.Lines(result.out) {
		var f finding
		require.NoError(s.t, json.Unmarshal([]byte(line), &f), line)
		found[f.Name] = f
		if f.Status == "failed" {
			code = 1
		}
		if f.Status == "failed" || f.Status == "warning" {
			require.NotEmpty(s.t, f.Fix, line)
		}
	}
	require.Equal(s.t, code, result.code, "%s%s", result.out, result.err)
	for _, secret := range []string{s.redactd.ASToken, s.redactd.HSToken, s.Home.AdminToken} {
		require.NotContains(s.t, result.out+result.err, secret)
	}
	return found
}

// requireFinding requires a check's status, and words in its detail or fix.
func (d diagnosis) requireFinding(t *testing.T, check, status, words string) {
	t.Helper()
	require.Equal(t, status, d[check].Status, "%s in %+v", check, d)
	require.Contains(t, d[check].Detail+" "+d[check].Fix, words)
}

// editedRegistration returns the registration as edit has changed it.
func (s *scene) editedRegistration(edit func(registration object)) []byte {
	s.t.Helper()
	text, err := os.ReadFile(filepath.Join(s.redactd.Dir, "registration.yaml"))
	require.NoError(s.t, err)
	var registration object
	require.NoError(s.t, yaml.Unmarshal(text, &registration))
	edit(registration)
	text, err = yaml.Marshal(registration)
	require.NoError(s.t, err)
	return text
}

// doctorWithRegistration has doctor alone read a changed registration.
func (s *scene) doctorWithRegistration(edit func(registration object)) diagnosis {
	s.t.Helper()
	path := filepath.Join(s.t.TempDir(), "registration.yaml")
	require.NoError(s.t, os.WriteFile(path, s.editedRegistration(edit), 0o600))
	return s.doctor([]string{"REDACTD_APPSERVICE_REGISTRATION=" + path})
}

func namespace(kind, regex string, exclusive bool) func(object) {
	return func(registration object) {
		registration["namespaces"].(object)[kind] = []object{{"regex": regex, "exclusive": exclusive}}
	}
}

func databaseOfANewerRelease(t *testing.T) string {
	t.Helper()
	database := testserver.Database(t)
	conn, err := pgx.Connect(t.Context(), database)
	require.NoError(t, err)
	defer func() { require.NoError(t, conn.Close(t.Context())) }()
	_, err = conn.Exec(t.Context(), "CREATE TABLE schema_versions AS SELECT 9999 AS version_id")
	require.NoError(t, err)
	return database
}

// frontProxy is a reverse proxy that sends to redactd what route accepts, and the rest to the homeserver.
func (s *scene) frontProxy(route func(*url.URL) bool) string {
	server := httptest.NewServer(&httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) {
		upstream := s.Home.URL
		if route(r.Out.URL) {
			upstream = s.redactd.URL
		}
		r.Out.URL.Scheme, r.Out.URL.Host = "http", strings.TrimPrefix(upstream, "http://")
	}})
	s.t.Cleanup(server.Close)
	return server.URL
}

func TestDoctorChecksTheRegistrationThatTheHomeserverHasLoaded(t *testing.T) {
	s := dedicatedScene(t, testserver.Options{DefaultLimits: true})
	s.install(s.WithAdminToken(), settings{"server.public_url": s.frontProxy(func(*url.URL) bool { return true })}).open(nil)
	s.Settle()
	events := len(s.Gate.Events())

	healthy := s.doctor(nil)
	require.Len(t, healthy, 14)
	for check := range healthy {
		healthy.requireFinding(t, check, "ok", "")
	}
	s.doctor(nil, "--user", s.moderator.ID.String()).requireFinding(t, "act-as-user", "ok", s.moderator.ID.String())
	s.Settle()
	require.Len(t, s.Gate.Events(), events+1, "doctor sends no event; the one is the marker of Settle")

	// The homeserver gets a broken copy, while redactd's own file stays right.
	path := filepath.Join(s.redactd.Dir, "registration.yaml")
	right := s.editedRegistration(func(object) {})
	loadBroken := func(edit func(object)) diagnosis {
		require.NoError(t, os.WriteFile(path, s.editedRegistration(edit), 0o600))
		s.Home.Restart(t)
		require.NoError(t, os.WriteFile(path, right, 0o600))
		return s.doctor(nil)
	}
	stale := loadBroken(func(registration object) {
		registration["rate_limited"], registration["hs_token"] = true, "stale"
		namespace("users", "@nobody:.*", false)(registration)
	})
	stale.requireFinding(t, "registration", "ok", "")
	stale.requireFinding(t, "ping", "failed", "hs_token")
	stale.requireFinding(t, "act-as-user", "failed", "different registration")
	stale.requireFinding(t, "rate-limit", "failed", "rate_limited: false")

	moved := loadBroken(func(registration object) { registration["url"] = "http://" + testserver.FreeAddress(t) })
	moved.requireFinding(t, "ping", "failed", "cannot reach redactd")
}

func TestDoctorFindsBrokenSettings(t *testing.T) {
	s := emptyScene(t).install()
	nowhere, moderator := testserver.FreeAddress(t), s.User("moderator")
	for _, tc := range []struct{ setting, check, words string }{
		{"INDEX_TTL=soon", "config", "REDACTD_INDEX_TTL"},
		{"DATABASE_URL=postgres://redactd@" + nowhere + "/redactd", "database", "database.url"},
		{"DATABASE_URL=" + databaseOfANewerRelease(t), "database", "Use the newer release"},
		{"DATABASE_URL=", "database", "runs only while `redactd serve` does"},
		{"APPSERVICE_REGISTRATION=missing.yaml", "registration", "appservice.registration"},
		{"SERVER_LISTEN=" + nowhere, "service", "Start `redactd serve"},
		{"SERVER_LISTEN=" + strings.TrimPrefix(s.Home.URL, "http://"), "service", "is not redactd"},
		{"HOMESERVER_URL=http://" + nowhere, "homeserver", "Start the homeserver"},
		{"HOMESERVER_URL=" + s.Home.URL + "/wrong", "homeserver", "not a Matrix client API"},
		{"HOMESERVER_URL=" + s.frontProxy(func(*url.URL) bool { return true }), "homeserver", "leads back to redactd"},
		{"HOMESERVER_SERVER_NAME=wrong.invalid", "homeserver", "Set homeserver.server_name to " + s.Home.Name},
		{"POLICY_OPERATORS=@misspelt:" + s.Home.Name, "act-as-user", "no account"},
		{"POLICY_OPERATORS=" + s.Outsider("operator").ID.String(), "act-as-user", "Widen namespaces.users"},
		{"HOMESERVER_ADMIN_TOKEN=stale", "admin-token", "server admin"},
		{"HOMESERVER_ADMIN_TOKEN=" + moderator.Token, "admin-token", "server admin"},
		{"HOMESERVER_ADMIN_TOKEN=" + s.redactd.ASToken, "admin-token", "as_token"},
	} {
		s.doctor([]string{"REDACTD_" + tc.setting}).requireFinding(t, tc.check, "failed", tc.words)
	}
	for _, request := range s.Proxy.Requests(testserver.PathHas("/_synapse/admin")) {
		require.NotEqual(t, s.redactd.ASToken, request.Token())
	}
}

func TestDoctorFindsABrokenRegistrationFile(t *testing.T) {
	s := emptyScene(t).install()
	set := func(key string, value any) func(object) { return func(r object) { r[key] = value } }

	localRoomsOnly := s.doctorWithRegistration(namespace("rooms", "!.*:"+s.Home.Name, false))
	localRoomsOnly.requireFinding(t, "registration", "failed", "namespaces.rooms")
	localRoomsOnly.requireFinding(t, "soft-failed", "failed", "namespaces.rooms")
	s.doctorWithRegistration(namespace("users", "@.*", true)).requireFinding(t, "registration", "failed", "exclusive: false")
	s.doctorWithRegistration(namespace("users", "@moderator:.*", false)).requireFinding(t, "act-as-user", "warning", "--user")
	s.doctorWithRegistration(namespace("users", `^@[^:]*:matrix\.example\.com$`, false)).requireFinding(t, "act-as-user", "failed", "matrix.example.com")
	s.doctorWithRegistration(namespace("users", "@a:"+regexp.QuoteMeta(s.Home.Name)+`$|@b:example\.com$`, false)).requireFinding(t, "act-as-user", "warning", "--user")
	s.doctorWithRegistration(set("url", nil)).requireFinding(t, "registration", "failed", "has no url")
	s.doctorWithRegistration(set("rate_limited", true)).requireFinding(t, "rate-limit", "failed", "rate_limited: false")
	s.doctorWithRegistration(set("id", "other")).requireFinding(t, "ping", "failed", "another id")
	unknown := s.doctorWithRegistration(set("as_token", strings.Repeat("unknown", 10)))
	unknown.requireFinding(t, "homeserver", "failed", "app_service_config_files")
	unknown.requireFinding(t, "ping", "skipped", "homeserver")
}

func TestDoctorNamesTheRoutesThatMissRedactd(t *testing.T) {
	s := emptyScene(t).install()
	behind := func(route func(*url.URL) bool, env ...string) diagnosis {
		return s.doctor(env, "--public-url", s.frontProxy(route)+"/")
	}
	allBut := func(part string) func(*url.URL) bool {
		return func(u *url.URL) bool { return !strings.Contains(u.Path, part) }
	}
	s.doctor(nil).requireFinding(t, "routing", "skipped", "server.public_url")
	s.doctor(nil, "--public-url", s.Home.URL).requireFinding(t, "routing", "failed", "/versions, /redact/user")
	s.doctor(nil, "--public-url", "http://"+testserver.FreeAddress(t)).requireFinding(t, "routing", "failed", "no answer")
	behind(allBut("/kick")).requireFinding(t, "routing", "failed", "redactd: /kick ")
	behind(allBut("/r0/")).requireFinding(t, "routing", "failed", "redactd: /redact (r0) ")
	behind(allBut("m.room.message")).requireFinding(t, "routing", "ok", "")
	behind(allBut("m.room.message"), "REDACTD_ADDRESSES_ENABLED=true").requireFinding(t, "routing", "failed", "/send (for addresses)")
	behind(func(u *url.URL) bool {
		u.RawPath = ""
		return true
	}).requireFinding(t, "routing", "failed", "decodes paths")
}

func TestDoctorSaysWhenSoftFailedEventsCannotBeSeen(t *testing.T) {
	s := emptyScene(t).install()
	claiming := func(server string) diagnosis {
		defer s.Proxy.Inject(testserver.PathHas("/versions"), func(c *testserver.Call) testserver.Reply {
			reply := c.Forward()
			reply.Header.Set("Server", server)
			return reply
		}).Remove()
		return s.doctor(nil)
	}
	claiming("Synapse/1.134.0").requireFinding(t, "soft-failed", "failed", "Upgrade Synapse")
	claiming("nginx").requireFinding(t, "soft-failed", "ok", "Synapse 1.")
	s.Proxy.Inject(testserver.PathHas("/federation/v1/version"), testserver.Respond(http.StatusOK, `{"server":{"name":"Dendrite"}}`))
	claiming("").requireFinding(t, "soft-failed", "warning", "only Synapse")

	text := launch(t, s.redactd.Command("doctor", "--user", "@moderator:elsewhere.invalid"))()
	require.Equal(t, 1, text.code)
	require.Regexp(t, `FAILED +act-as-user .*\n +Fix: Pass --user`, text.out)
}

func TestDoctorWarnsWhenTheAdminRoutesForMediaAreNotServed(t *testing.T) {
	s := emptyScene(t).install()
	withToken := []string{"REDACTD_HOMESERVER_ADMIN_TOKEN=" + s.Home.AdminToken}
	s.doctor(nil).requireFinding(t, "media", "skipped", "admin-token")
	s.doctor([]string{"REDACTD_HOMESERVER_ADMIN_TOKEN=stale"}).requireFinding(t, "media", "skipped", "admin-token")
	s.doctor(withToken).requireFinding(t, "media", "ok", "can quarantine")

	s.Proxy.Inject(testserver.PathHas("/_synapse/admin/v1/media/"), testserver.Respond(http.StatusNotFound, "<h1>Not Found</h1>"))
	s.doctor(withToken).requireFinding(t, "media", "warning", "cannot quarantine")
}

func TestDoctorFindsASynapseThatLeavesMediaToAWorker(t *testing.T) {
	s := dedicatedScene(t, testserver.Options{Synapse: object{"enable_media_repo": false}})

	found := s.install(s.WithAdminToken()).doctor(nil)

	found.requireFinding(t, "admin-token", "ok", "")
	found.requireFinding(t, "media", "warning", "If a worker serves media")
}
