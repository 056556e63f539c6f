package rules

import (
	"slices"

	"redactd/internal/facts"
)

// FirstMembership returns the very first of a user's member events, if it is among them.
func FirstMembership(members []Row) (Row, bool) {
	isFirst := func(m Row) bool { return m.NamesNoneBefore() }
	i := slices.IndexFunc(members, isFirst)
	// A homeserver that does not say what an event replaced leaves the first in doubt.
	if i < 0 || slices.ContainsFunc(members[i+1:], isFirst) {
		return Row{}, false
	}
	return members[i], true
}

// FirstJoin returns a user's first join ever, if no member event is missing up to it.
func FirstJoin(members []Row) (Row, bool) { return firstOf(members, facts.Join) }

// FirstArrival is FirstJoin, or the knock that came before any join.
func FirstArrival(members []Row) (Row, bool) { return firstOf(members, facts.Join, facts.Knock) }

func firstOf(members []Row, memberships ...string) (Row, bool) {
	current, found := FirstMembership(members)
	for steps := 0; found && steps < len(members); steps++ {
		if slices.Contains(memberships, current.Membership) {
			return current, true
		}
		i := slices.IndexFunc(members, func(m Row) bool { return m.Replaces == current.ID })
		if found = i >= 0; found {
			current = members[i]
		}
	}
	return Row{}, false
}
