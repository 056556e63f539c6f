package redact

import (
	"slices"
	"strings"

	"go.mau.fi/util/glob"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/store"
)

// isFlagged reports whether a member event asks for its target's events to be redacted.
// The reasons are globs in lower case.
func isFlagged(e *facts.Event, reasons []glob.Glob) bool {
	if !e.IsMember() || e.Target() == e.Sender {
		return false
	}
	kick := e.Membership == facts.Leave && e.PrevMembership != facts.Ban
	if e.Flag != nil {
		return *e.Flag && (kick || e.Membership == facts.Ban)
	}
	reason := strings.ToLower(strings.TrimSpace(e.Reason))
	return e.Membership == facts.Ban && slices.ContainsFunc(reasons, func(g glob.Glob) bool { return g.Match(reason) })
}

// stay is what the index knows of where a user's latest stay before a ban began.
type stay struct {
	// join is the earliest join known to belong to the stay, or nil.
	join *store.Event
	// begun says that no earlier join belongs to it, going by the events at hand.
	begun bool
	// linked says that each event from the ban back to join names the one before, so none is missing.
	linked bool
}

// latestStay finds the stay that a ban ends. Members are the target's member events, newest first.
func latestStay(members []store.Event, ban id.EventID, banPos int64) stay {
	var s stay
	var expected id.EventID
	for i := range members {
		m := &members[i]
		if m.ID == ban {
			expected, s.linked = m.Replaces, true
		}
		if m.ID == ban || m.Pos >= banPos {
			continue
		}
		s.linked = s.linked && m.ID == expected
		expected = m.Replaces
		if m.Membership == facts.Join {
			s.join = m
			// A chain that ends here shows the user's first membership ever.
			s.begun = m.PrevMembership != "" && m.PrevMembership != facts.Join || s.linked && m.Replaces == ""
		} else {
			s.begun = s.join != nil
		}
		if s.begun {
			break
		}
	}
	return s
}

// aftermath decides which of the events that came after a ban are still the ban's.
type aftermath struct {
	banPos, banAt int64
	// current says that the homeserver, asked at askedPos, had the ban as the membership, and unredacted.
	current  bool
	askedPos int64
	// end is the first later member event or redaction of the ban in the index, or nil.
	end *store.Event
}

func (a aftermath) takes(e *store.Event) bool {
	switch {
	case e.Pos <= a.banPos:
		return true
	case e.Source != store.Pushed:
		// A walked event's position is provisional. If it is pushed after all, that wakes the sweep.
		return a.current && a.end == nil && e.At >= a.banAt
	case a.end == nil:
		return a.current
	}
	// Where the ban has outlived its successor in state resolution, what was soft-failed is still the ban's.
	return e.Pos < a.end.Pos || a.current && e.SoftFailed && e.Pos <= a.askedPos
}

// over reports whether no event that is still to be pushed can be the ban's.
func (a aftermath) over() bool {
	return !a.current && (a.end == nil || a.end.Source == store.Pushed)
}
