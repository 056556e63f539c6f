package appservice

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	mautrixappservice "maunium.net/go/mautrix/appservice"
)

func loadRegistrationText(t *testing.T, text string) (*mautrixappservice.Registration, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "registration.yaml")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return LoadRegistration(path)
}

func generatedRegistration(t *testing.T, users string) *mautrixappservice.Registration {
	t.Helper()
	text, err := GenerateRegistration("http://127.0.0.1:29330", "example.com", users)
	require.NoError(t, err)
	registration, err := loadRegistrationText(t, string(text))
	require.NoError(t, err)
	return registration
}

func TestGeneratedRegistrationHasFreshTokensAndClaimsNothingExclusively(t *testing.T) {
	first, second := generatedRegistration(t, ""), generatedRegistration(t, "")
	assert.Len(t, first.AppToken, 64)
	assert.NotEqual(t, first.AppToken, second.AppToken)
	assert.NotEqual(t, first.ServerToken, second.ServerToken)
	assert.Equal(t, "redactd", first.ID)
	assert.Equal(t, "redactd", first.SenderLocalpart)
	assert.Equal(t, new(false), first.RateLimited)
	assert.False(t, first.Namespaces.UserIDs[0].Exclusive)
	assert.Equal(t, mautrixappservice.NamespaceList{{Regex: "!.*"}}, first.Namespaces.RoomIDs)
}

func TestUsersNamespaceMatchesWholeIDsOnly(t *testing.T) {
	for _, users := range []string{"", `@moderator:example\.com|@admin:example\.com`, `^@(admin|moderator):example\.com$`} {
		namespace := regexp.MustCompile(generatedRegistration(t, users).Namespaces.UserIDs[0].Regex)
		for user, want := range map[string]bool{
			"@moderator:example.com":           true,
			"@admin:example.com":               true,
			"@bystander:example.com":           users == "",
			"@moderator:example.com.other.org": false,
			"@moderator:example.com:8448":      false,
			"@moderator:exampleXcom":           false,
			"@x@admin:example.com":             users == "",
		} {
			assert.Equal(t, want, namespace.MatchString(user), "%s in %s", user, namespace)
		}
	}
}

func TestUsersPatternThatCannotWorkIsRefused(t *testing.T) {
	for users, want := range map[string]string{
		"@(admin":                "missing closing )",
		"moderator.*":            "must match whole user IDs",
		"@moderator":             "must match whole user IDs",
		"(?i)@admin:example.com": "(?i) does not mean the same",
		`@\pL+:example.com`:      `\p does not mean the same`,
	} {
		_, err := GenerateRegistration("http://127.0.0.1:29330", "example.com", users)
		require.ErrorContains(t, err, want, users)
	}
}

func TestExampleRegistrationIsWhatInitWritesButForItsTokens(t *testing.T) {
	users, err := usersNamespace("example.com", "")
	require.NoError(t, err)
	want, err := registrationValues{
		URL: "http://127.0.0.1:29330", Users: users, Example: true,
		AppToken: placeholderToken + "A_RANDOM_AS_TOKEN", ServerToken: placeholderToken + "A_RANDOM_HS_TOKEN",
	}.render()
	require.NoError(t, err)
	got, err := os.ReadFile("../registration.yaml")
	require.NoError(t, err)
	assert.Equal(t, string(want), string(got))
}

func TestPlaceholderTokensAreRefusedByLine(t *testing.T) {
	_, err := LoadRegistration("../registration.yaml")
	require.ErrorContains(t, err, "registration.yaml, line 13: as_token is still the example's placeholder")
	require.ErrorContains(t, err, "registration.yaml, line 15: hs_token is still the example's placeholder")
}

func TestBadRegistrationNamesItsLineAndHoldsNoToken(t *testing.T) {
	const head = "id: redactd\nsender_localpart: redactd\nas_token: SECRET1\n"
	for text, want := range map[string]string{
		"":                    "registration.yaml: hs_token is missing",
		"hs_token: SECRET1":   "line 4: hs_token must differ from as_token",
		"hs_token: SECRET 2":  "line 4: hs_token must be the token alone",
		"hs_token: [SECRET2]": "line 4: this entry has the wrong form",
		"hs_token: SECRET2\nrate_limited: SECRET3":               "line 5: this entry has the wrong form",
		"hs_token: SECRET2\nnamespaces: {users: [{regex: '('}]}": "line 5: namespaces has a regex that redactd cannot use",
		"hs_token: SECRET2\nnamespaces:\n rooms:\n - regex: !.*": "line 5: namespaces has an entry without a regex",
	} {
		_, err := loadRegistrationText(t, head+text+"\n")
		require.ErrorContains(t, err, want, text)
		assert.NotContains(t, err.Error(), "SECRET")
	}
}

func TestRegistrationMayHoldTheHomeserversOwnKeys(t *testing.T) {
	registration, err := loadRegistrationText(t, "\ufeffid: redactd\r\nsender_localpart: redactd\r\nas_token: a\r\nhs_token: h\r\n"+
		"url: ' http://127.0.0.1:29330/ '\r\nip_range_whitelist: [127.0.0.1]\r\n")
	require.NoError(t, err)
	assert.Equal(t, "http://127.0.0.1:29330", registration.URL)
}
