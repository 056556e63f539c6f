package oracle

import (
	"maps"
	"slices"
	"time"

	"redactd/internal/testing/sim/record"
)

// newcomer says whether a user is new to a room, and to the one that it replaced, within a sweep's range.
func (j *judge) newcomer(s *sweep, roomID, user string) duty {
	r, b := j.rooms[roomID], j.bounds(s)
	isNew := max(j.firstCame(r, user, b, "join"), j.firstCame(r, user, b, "join", "knock"))
	old := j.rooms[r.predecessor]
	if old == nil {
		return isNew
	}
	if s.saysAt(j.calmAfter(s.During.To), "predecessor_unread", roomID) {
		// checkNotes holds that against the record.
		isNew = min(isNew, either)
	}
	i := slices.IndexFunc(old.events, func(m *event) bool { return m.IsMemberEventOf(user) })
	switch {
	case i < 0 || old.tombstone == nil || old.tombstone.Text("replacement_room") != roomID:
		return isNew
	case j.firstCame(old, user, b, "join") == keep && old.sometimes(record.Span{To: time.UnixMilli(b.since - 1)}, func(st *state) bool { return st.joined(user) }):
		return keep
	}
	return min(isNew, either)
}

// firstCame says whether a user's first member event of some kinds counts as being within a range. That it arrived then is
// not enough, as federation can be slow: it has to be dated within the range, or descend from a local event that is.
// Only Synapse shows what an event descends from.
func (j *judge) firstCame(r *room, user string, b bounds, memberships ...string) duty {
	i := slices.IndexFunc(r.events, func(m *event) bool {
		return m.IsMemberEventOf(user) && slices.Contains(memberships, m.Text("membership"))
	})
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
	case b.surelyHolds(join.Claimed), j.Settings.Software == record.Synapse && j.provablyCame(join, b) && j.followsLocal(join, b.since, map[string]bool{}):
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
