package appservice

import (
	"bytes"
	_ "embed"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"text/template"

	mautrixappservice "maunium.net/go/mautrix/appservice"

	"redactd/internal/yamlfile"
)

//go:embed registration.yaml.tmpl
var registrationText string

var registrationTemplate = template.Must(
	template.New("registration").Funcs(template.FuncMap{"quote": yamlfile.Quote}).Parse(registrationText))

type registrationValues struct {
	URL, AppToken, ServerToken, Users string
	Example                           bool
}

// GenerateRegistration returns a commented registration file with fresh tokens. The homeserver
// reaches redactd at url. users must match whole user IDs; empty means everyone on serverName.
func GenerateRegistration(url, serverName, users string) ([]byte, error) {
	namespace, err := usersNamespace(serverName, users)
	if err != nil {
		return nil, err
	}
	fresh := mautrixappservice.CreateRegistration()
	return registrationValues{URL: url, AppToken: fresh.AppToken, ServerToken: fresh.ServerToken, Users: namespace}.render()
}

func (v registrationValues) render() ([]byte, error) {
	var text bytes.Buffer
	err := registrationTemplate.Execute(&text, v)
	return text.Bytes(), err
}

// goOnlySyntax is what Go accepts but Python, and so Synapse, refuses at start or reads otherwise.
var goOnlySyntax = regexp.MustCompile(`\(\?[imsU-]+\)|\(\?<|\\[pPQz]|\[:\^?[a-z]+:\]`)

// usersNamespace anchors both ends, or @mod:example.com would also admit @mod:example.com.other.org.
func usersNamespace(serverName, users string) (string, error) {
	if users == "" {
		return `^@[^:]*:` + regexp.QuoteMeta(serverName) + `$`, nil
	}
	pattern, err := regexp.Compile(users)
	if err != nil {
		return "", err
	}
	if syntax := goOnlySyntax.FindString(users); syntax != "" {
		return "", fmt.Errorf("%s does not mean the same to every homeserver: write the pattern without it", syntax)
	}
	prefix, whole := pattern.LiteralPrefix()
	if (prefix != "" && prefix[0] != '@') || (whole && !strings.HasSuffix(prefix, ":"+serverName)) {
		return "", errors.New("the pattern must match whole user IDs, such as @(admin|moderator):" + regexp.QuoteMeta(serverName))
	}
	return `^(?:` + users + `)$`, nil
}
