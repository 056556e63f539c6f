package rules

import (
	"slices"
	"strings"

	"go.mau.fi/util/glob"
	"maunium.net/go/mautrix/id"
)

// Names are user IDs, and patterns as policy lists have them: * stands for any characters, and ? for one.
// https://spec.matrix.org/v1.16/appendices/#glob-style-matching
type Names struct {
	users map[id.UserID]bool
	globs []glob.Glob
}

// NewNames compiles them.
func NewNames(users []id.UserID, patterns []string) Names {
	n := Names{users: make(map[id.UserID]bool, len(users))}
	for _, user := range users {
		n.users[user] = true
	}
	for _, pattern := range patterns {
		n.globs = append(n.globs, glob.Compile(pattern))
	}
	return n
}

// NewExceptions also takes each ID that has a wildcard for a pattern, which can only spare more.
func NewExceptions(users []id.UserID) Names {
	var patterns []string
	for _, user := range users {
		if strings.ContainsAny(string(user), "*?") {
			patterns = append(patterns, string(user))
		}
	}
	return NewNames(users, patterns)
}

// Match reports whether a user is named, or fits a pattern.
func (n Names) Match(user id.UserID) bool {
	return n.users[user] || slices.ContainsFunc(n.globs, func(g glob.Glob) bool { return g.Match(string(user)) })
}

// MatchesEveryone reports whether a pattern has nothing but wildcards, and what nearly every user ID has.
func MatchesEveryone(pattern string) bool { return strings.Trim(pattern, "*?@:.") == "" }
