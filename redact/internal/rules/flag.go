package rules

import (
	"slices"
	"strings"

	"go.mau.fi/util/glob"

	"redactd/internal/facts"
)

// BanReasons are the reasons of a ban that count as MSC4293's flag.
type BanReasons []glob.Glob

// NewBanReasons compiles globs, in which letter case does not matter.
func NewBanReasons(patterns []string) BanReasons {
	var reasons BanReasons
	for _, pattern := range patterns {
		reasons = append(reasons, glob.Compile(strings.ToLower(pattern)))
	}
	return reasons
}

// Match reports whether a reason is among them.
func (r BanReasons) Match(reason string) bool {
	reason = strings.ToLower(strings.TrimSpace(reason))
	return slices.ContainsFunc(r, func(g glob.Glob) bool { return g.Match(reason) })
}

// IsFlagged reports whether a member event asks for its target's events to be redacted.
func IsFlagged(e *facts.Event, reasons BanReasons) bool {
	if !e.IsMember() || e.Target() == e.Sender {
		return false
	}
	kick := e.Membership == facts.Leave && e.PrevMembership != facts.Ban
	if e.Flag != nil {
		return *e.Flag && (kick || e.Membership == facts.Ban)
	}
	return e.Membership == facts.Ban && reasons.Match(e.Reason)
}
