package config

import (
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// minimal takes three lines, so what a test appends begins on line 4.
const minimal = "homeserver:\n  url: http://127.0.0.1:8008\n  server_name: example.com\n"

func load(t *testing.T, text string) (*Config, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "config.yaml")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return Load(path)
}

func mustLoad(t *testing.T, text string) *Config {
	t.Helper()
	c, err := load(t, text)
	require.NoError(t, err)
	return c
}

func TestExampleShowsEverySettingAtItsDefault(t *testing.T) {
	want := Default()
	want.Homeserver = Homeserver{URL: "http://127.0.0.1:8008", ServerName: "example.com"}
	want.Database.URL = `host=127.0.0.1 password='a \' "b" #c/'`
	text, err := Example(&want)
	require.NoError(t, err)

	got := mustLoad(t, string(text))
	dir := filepath.Dir(got.Database.DataDir)
	want.Database.DataDir, want.Appservice.Registration = filepath.Join(dir, "data"), filepath.Join(dir, "registration.yaml")
	assert.Equal(t, &want, got)
	for _, s := range settingsOf(&want) {
		assert.Regexp(t, `(?m)^`+s.section+`:\n(  .*\n)*  `+s.key+`: `, string(text))
	}
}

func TestManualListsEverySetting(t *testing.T) {
	manual, err := os.ReadFile("../../docs/configuration.md")
	require.NoError(t, err)
	for _, s := range settingsOf(&Config{}) {
		assert.Contains(t, string(manual), "| `"+s.name()+"` |")
	}
}

func TestPathsAreRelativeToTheFile(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	require.NoError(t, os.Mkdir("etc", 0o700))
	require.NoError(t, os.WriteFile("etc/config.yaml", []byte(minimal+"database:\n  data_dir: /var/lib/redactd\n"), 0o600))
	c, err := Load("etc/config.yaml")
	require.NoError(t, err)
	assert.Equal(t, filepath.Join(dir, "etc", "registration.yaml"), c.Appservice.Registration)
	assert.Equal(t, "/var/lib/redactd", c.Database.DataDir)
}

func TestLooseSpellingsMeanTheSame(t *testing.T) {
	c := mustLoad(t, `
homeserver: {url: " http://127.0.0.1:8008/base// ", server_name: example.com}
server: {public_url: "https://example.com/", trusted_proxies: [127.0.0.1, "::1", 10.1.2.3/8]}
database: {url: " postgres://redactd@127.0.0.1/redactd/?sslmode=disable "}
metrics: {listen: off}
addresses: {enabled: Yes, ttl: }
bans: {scope: ALL}
policy:
`)
	assert.Equal(t, "http://127.0.0.1:8008/base", c.Homeserver.URL)
	assert.Equal(t, "https://example.com", c.Server.PublicURL)
	assert.Equal(t, "postgres://redactd@127.0.0.1/redactd?sslmode=disable", c.Database.URL)
	assert.Equal(t, []netip.Prefix{
		netip.MustParsePrefix("127.0.0.1/32"), netip.MustParsePrefix("::1/128"), netip.MustParsePrefix("10.0.0.0/8"),
	}, c.Server.TrustedProxies)
	assert.Empty(t, c.Metrics.Listen)
	assert.Equal(t, Addresses{Enabled: true, TTL: 24 * time.Hour}, c.Addresses)
	assert.Equal(t, "all", c.Bans.Scope)
	assert.Equal(t, Default().Policy, c.Policy)
}

func TestEnvironmentOverridesTheFile(t *testing.T) {
	t.Setenv("REDACTD_HOMESERVER_URL", "http://127.0.0.1:8448/")
	t.Setenv("REDACTD_POLICY_OPERATORS", "@admin:example.com, @operator:example.com,")
	t.Setenv("REDACTD_POLICY_MODERATORS_REDACT_OTHERS", "false")
	t.Setenv("REDACTD_POLICY_SELF_WINDOW", "90s")
	t.Setenv("REDACTD_BANS_REASONS", "")
	t.Setenv("REDACTD_REDACTION_PACE", "0.5")
	t.Setenv("REDACTD_TOKEN", "a command's own variable")
	c := mustLoad(t, minimal+"bans:\n  reasons: [spam]\npolicy:\n  operators: ['@replaced:example.com']\n")
	assert.Equal(t, "http://127.0.0.1:8448", c.Homeserver.URL)
	assert.Equal(t, Policy{Operators: []string{"@admin:example.com", "@operator:example.com"}, SelfWindow: 90 * time.Second}, c.Policy)
	assert.Empty(t, c.Bans.Reasons)
	assert.InDelta(t, 0.5, c.Redaction.Pace, 0)
}

func TestDurationsTakeDaysAndWeeks(t *testing.T) {
	t.Setenv("REDACTD_POLICY_SELF_WINDOW", "1d12h")
	c := mustLoad(t, minimal+"index:\n  ttl: 2w\n")
	assert.Equal(t, 14*24*time.Hour, c.Index.TTL)
	assert.Equal(t, 36*time.Hour, c.Policy.SelfWindow)
}

func TestEverySettingHasAVariable(t *testing.T) {
	samples := map[reflect.Kind]string{
		reflect.String: "text", reflect.Bool: "true", reflect.Int: "7", reflect.Float64: "0.5",
		reflect.Int64: "7s", reflect.Slice: "10.0.0.0/8",
	}
	l := loader{settings: settingsOf(&Config{}), origins: map[string]string{}}
	for _, s := range l.settings {
		value := reflect.ValueOf(s.target).Elem()
		require.True(t, value.IsZero(), s.name())
		l.readEnvironment([]string{s.variable() + "=" + samples[value.Kind()]})
		assert.False(t, value.IsZero(), s.name())
	}
	assert.Empty(t, l.problems)
}

func TestBadVariableIsNamed(t *testing.T) {
	for entry, want := range map[string]string{
		"REDACTD_INDEX_TTL=soon":     "REDACTD_INDEX_TTL: index.ttl must be a duration",
		"REDACTD_BANS_SCOPE=forever": "REDACTD_BANS_SCOPE: bans.scope must be one of: stay, all",
		"REDACTD_DATABSE_URL=SECRET": "REDACTD_DATABSE_URL: unknown setting; did you mean REDACTD_DATABASE_URL?",
	} {
		t.Run(entry, func(t *testing.T) {
			variable, value, _ := strings.Cut(entry, "=")
			t.Setenv(variable, value)
			_, err := load(t, minimal)
			require.ErrorContains(t, err, want)
			assert.NotContains(t, err.Error(), value)
		})
	}
}

func TestMistakeNamesItsLineAndHoldsNoSecret(t *testing.T) {
	for text, want := range map[string]string{
		"  admin_tokn: SECRET":                        `line 4: unknown setting "homeserver.admin_tokn"; did you mean "homeserver.admin_token"?`,
		"polcy:\n  operators: []":                     `line 4: unknown setting "polcy"; did you mean "policy"?`,
		"server:\n  trustedProxies: []":               `did you mean "server.trusted_proxies"?`,
		"admin_token: SECRET":                         `did you mean "admin_token" indented under "homeserver:"?`,
		"index.ttl: 1h":                               `did you mean "ttl" indented under "index:"?`,
		"log:\n  colour: true":                        "line 5: unknown setting \"log.colour\"; the names here are level, format",
		"  admin_token=SECRET: 1":                     "line 4: unknown setting",
		"as_token: SECRET":                            "line 4: as_token belongs in the registration file",
		"database: postgres://u:SECRET@h/d":           "line 4: database is a section",
		"  admin_token: Bearer SECRET":                "line 4: homeserver.admin_token must be the token alone",
		"  admin_token: [SECRET]":                     "line 4: homeserver.admin_token must be one value",
		"  admin_token: !SECRET":                      "line 4: homeserver.admin_token must be one value",
		"database:\n  url: postgres://u:SECRET@h:x/d": "line 5: database.url must look like postgres://",
		"database:\n  url: mysql://u:SECRET@h/d":      "line 5: database.url must look like postgres://",
		"database:\n  data_dir: ~/data":               "line 5: database.data_dir must spell out the folder",
		"server:\n  public_url: https://u:SECRET@h":   "line 5: server.public_url must not hold a user name",
		"server:\n  public_url: example.com":          "line 5: server.public_url must be a URL that begins with http",
		"server:\n  public_url: http://h/_matrix":     "line 5: server.public_url must end before /_matrix",
		"server:\n  listen: 29330":                    "line 5: server.listen must be HOST:PORT",
		"server:\n  listen: 127.0.0.1:8008":           "line 2: homeserver.url is redactd's own address",
		"server:\n  trusted_proxies: [SECRET]":        "line 5: server.trusted_proxies must list addresses or CIDRs",
		"metrics:\n  listen: 127.0.0.1:29330":         "line 5: metrics.listen must differ from server.listen",
		"index:\n  ttl: 30 days":                      "line 5: index.ttl must be a duration such as",
		"index:\n  ttl: 30":                           "line 5: index.ttl must be a duration such as",
		"index:\n  ttl: 0":                            "line 5: index.ttl must be more than 0",
		"redaction:\n  pace: NaN":                     "line 5: redaction.pace must be a number",
		"redaction:\n  state_types: ['m.room.*']":     "line 5: redaction.state_types item 1 must be one event type",
		"limits:\n  self_burst: 1,000":                "line 5: limits.self_burst must be a whole number",
		"policy:\n  self_window: -1h":                 "line 5: policy.self_window must not be negative",
		"policy:\n  operators: '@admin:example.com'":  "line 5: policy.operators must be a list",
		"policy:\n  operators: [admin]":               "line 5: policy.operators item 1 must be a user ID",
		"addresses:\n  enabled: maybe":                "line 5: addresses.enabled must be true or false",
	} {
		_, err := load(t, minimal+text+"\n")
		require.ErrorContains(t, err, want, text)
		assert.NotContains(t, err.Error(), "SECRET")
	}
}

func TestEveryProblemIsReportedAtOnce(t *testing.T) {
	_, err := load(t, "log:\n  level: loud\n")
	require.ErrorContains(t, err, "config.yaml: homeserver.url is not set")
	require.ErrorContains(t, err, "config.yaml: homeserver.server_name is not set")
	require.ErrorContains(t, err, "config.yaml, line 2: log.level must be")
}

func TestMissingFilePointsToInit(t *testing.T) {
	_, err := Load(filepath.Join(t.TempDir(), "config.yaml"))
	require.ErrorContains(t, err, "redactd init")
}

func FuzzLoadGivesValidSettingsOrNamesTheFile(f *testing.F) {
	for _, seed := range []string{minimal, minimal + "bans: &a\n  reasons: [*a]\n", "? [a]\n: b\n", "log: {<<: {level: info}}", "\xff\xfe\x00"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if c, err := load(t, text); err != nil {
			require.ErrorContains(t, err, "config.yaml")
		} else {
			require.Empty(t, c.Validate())
		}
	})
}
