package rules

import (
	"slices"
	"strings"
	"unicode/utf8"

	"maunium.net/go/mautrix/id"
)

// Names are user IDs, and patterns as policy lists have them: * stands for any characters, and ? for one.
// https://spec.matrix.org/v1.16/appendices/#glob-style-matching
type Names struct {
	users    map[id.UserID]bool
	patterns []string
}

// NewNames indexes the users.
func NewNames(users []id.UserID, patterns []string) Names {
	n := Names{users: make(map[id.UserID]bool, len(users)), patterns: patterns}
	for _, user := range users {
		n.users[user] = true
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
	return n.users[user] || slices.ContainsFunc(n.patterns, func(pattern string) bool { return Fits(user, pattern) })
}

// Fits reports whether a user fits a pattern, in any letter case. Any account can send thousands of patterns, so this
// compiles nothing: as a regular expression, one could take 70 KB.
func Fits(user id.UserID, pattern string) bool {
	// After a mismatch, the last star takes one more character. AfterStar and taken are the pattern and the text from there on.
	var afterStar, taken string
	for text, starred := string(user), false; text != ""; {
		_, want := utf8.DecodeRuneInString(pattern)
		_, got := utf8.DecodeRuneInString(text)
		switch next := pattern[:want]; {
		case next == "*":
			pattern, afterStar, taken, starred = pattern[1:], pattern[1:], text, true
		case next == "?" || next == text[:got] || strings.EqualFold(next, text[:got]):
			pattern, text = pattern[want:], text[got:]
		case starred:
			_, got = utf8.DecodeRuneInString(taken)
			pattern, text, taken = afterStar, taken[got:], taken[got:]
		default:
			return false
		}
	}
	return strings.TrimLeft(pattern, "*") == ""
}

// MatchesEveryone reports whether a pattern has nothing but wildcards, and what nearly every user ID has.
func MatchesEveryone(pattern string) bool { return strings.Trim(pattern, "*?@:.") == "" }
