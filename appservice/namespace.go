package appservice

import (
	"regexp"
	"slices"

	mautrixappservice "maunium.net/go/mautrix/appservice"
	"maunium.net/go/mautrix/id"
)

// Namespace returns a test of whether the registration covers a user. As in Synapse, a pattern is anchored only at its start.
func Namespace(registration *mautrixappservice.Registration) (func(id.UserID) bool, error) {
	patterns := make([]*regexp.Regexp, len(registration.Namespaces.UserIDs))
	for i, namespace := range registration.Namespaces.UserIDs {
		var err error
		if patterns[i], err = regexp.Compile("^(?:" + namespace.Regex + ")"); err != nil {
			return nil, err
		}
	}
	return func(user id.UserID) bool {
		return slices.ContainsFunc(patterns, func(pattern *regexp.Regexp) bool { return pattern.MatchString(string(user)) })
	}, nil
}
