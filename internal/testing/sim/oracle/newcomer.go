package oracle

import (
	"maps"
	"slices"
)

// newcomer says whether a user counts as having first joined a room within a range. That the join arrived then is
// not enough, as federation can be slow: it has to be dated within the range, or descend from a local event that is.
func (j *judge) newcomer(roomID, user string, b bounds) duty {
	r := j.rooms[roomID]
	i := slices.IndexFunc(r.events, func(m *event) bool { return m.IsMemberEventOf(user) && m.Text("membership") == "join" })
	if i < 0 {
		return keep
	}
	join := r.events[i]
	first := inForce(join) && r.memberBefore(join) == ""
	sent, reached := join.Sent.UnixMilli(), join.Reachable.UnixMilli()
	switch {
	case !b.mayHold(sent) && !b.mayHold(join.Claimed):
		return keep
	case !first || !b.surelyHolds(sent) || !b.surelyHolds(reached):
		return either
	case b.surelyHolds(join.Claimed), j.provablyCame(join, b) && j.followsLocal(join, b.since, map[string]bool{}):
		return take
	}
	return either
}

// followsLocal reports whether an event descends, through events that the homeserver has shown to all, from a local one that was sent since a time.
func (j *judge) followsLocal(e *event, since int64, seen map[string]bool) bool {
	return slices.ContainsFunc(e.Follows, func(eventID string) bool {
		prev := j.byID[eventID]
		if seen[eventID] || !inForce(prev) || prev.Sent.UnixMilli() < since || j.isIgnored(prev.Sender) {
			return false
		}
		seen[eventID] = true
		return j.isLocal(prev.Sender) || j.followsLocal(prev, since, seen)
	})
}

func (j *judge) isIgnored(sender string) bool {
	return slices.Contains(slices.Collect(maps.Values(j.Ignored)), sender)
}
