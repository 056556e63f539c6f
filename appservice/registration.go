package appservice

import (
	"errors"
	"fmt"
	"io/fs"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
	mautrixappservice "maunium.net/go/mautrix/appservice"

	"redactd/internal/config"
	"redactd/internal/yamlfile"
)

// placeholderToken begins both tokens of the example registration, which everyone can read.
const placeholderToken = "REPLACE_WITH_"

// LoadRegistration reads and checks a registration file. Its errors name the line and hold no token.
// Keys that it does not know are left alone, as the file is also the homeserver's.
func LoadRegistration(path string) (*mautrixappservice.Registration, error) {
	root, err := yamlfile.Read(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w; `redactd init` writes a registration, and appservice.registration names one", err)
	} else if err != nil {
		return nil, err
	}
	var registration mautrixappservice.Registration
	var problems []error
	places := map[string]string{}
	// One key at a time gives each failure its line without the decoder's message, which quotes the value.
	for pair := range slices.Chunk(root.Content, 2) {
		key, place := pair[0].Value, yamlfile.Place(path, pair[0].Line)
		places[key] = place
		if (&yaml.Node{Kind: yaml.MappingNode, Content: pair}).Decode(&registration) != nil {
			problems = append(problems, fmt.Errorf("%s: this entry has the wrong form: compare it with one from `redactd init`", place))
		}
	}
	if len(problems) > 0 {
		return nil, errors.Join(problems...)
	}

	registration.URL = config.TrimURL(registration.URL)
	for _, problem := range checkRegistration(&registration) {
		if place, ok := places[problem.Setting]; ok {
			problems = append(problems, fmt.Errorf("%s: %s %w", place, problem.Setting, problem.Cause))
		} else {
			problems = append(problems, fmt.Errorf("%s: %s is missing", path, problem.Setting))
		}
	}
	if len(problems) > 0 {
		return nil, errors.Join(problems...)
	}
	return &registration, nil
}

// checkRegistration refuses only what cannot work. What works badly is for `redactd doctor` to report.
func checkRegistration(r *mautrixappservice.Registration) []config.Problem {
	checks := []config.Problem{
		{Setting: "id", Cause: checkNotEmpty(r.ID)},
		{Setting: "as_token", Cause: checkRegistrationToken(r.AppToken)},
		{Setting: "hs_token", Cause: checkRegistrationToken(r.ServerToken)},
		{Setting: "sender_localpart", Cause: checkNotEmpty(r.SenderLocalpart)},
		{Setting: "namespaces", Cause: checkNamespaces(r.Namespaces)},
	}
	if r.AppToken != "" && r.AppToken == r.ServerToken {
		checks = append(checks, config.Problem{Setting: "hs_token", Cause: errors.New("must differ from as_token")})
	}
	return slices.DeleteFunc(checks, func(p config.Problem) bool { return p.Cause == nil })
}

func checkNotEmpty(text string) error {
	if text == "" {
		return errors.New("must not be empty")
	}
	return nil
}

func checkRegistrationToken(token string) error {
	if strings.HasPrefix(token, placeholderToken) {
		return errors.New("is still the example's placeholder: run `redactd init`, or put the output of `openssl rand -hex 32` here")
	}
	return config.CheckToken(token)
}

func checkNamespaces(namespaces mautrixappservice.Namespaces) error {
	for _, namespace := range slices.Concat(namespaces.UserIDs, namespaces.RoomIDs, namespaces.RoomAliases) {
		if namespace.Regex == "" {
			return errors.New("has an entry without a regex; one that begins with ! needs quotes")
		}
		if _, err := regexp.Compile(namespace.Regex); err != nil {
			return fmt.Errorf("has a regex that redactd cannot use: %w", err)
		}
	}
	return nil
}
