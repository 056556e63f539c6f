package oracle

import (
	"slices"
	"time"
)

// stayOf returns the join that began the stay in which a user was, or last had been, when an event was sent.
func (r *room) stayOf(user string, e *event) (join *event) {
	for _, m := range r.events {
		if m.Number <= e.Number && m.IsMemberEventOf(user) && inForce(m) && m.Text("membership") == "join" && r.memberBefore(m) != "join" {
			join = m
		}
	}
	return join
}

// banEnd is when a ban stopped being its target's membership or was redacted, and is zero if it still stands.
func (j *judge) banEnd(s *sweep) (end time.Time) {
	for _, st := range j.rooms[s.Room].states {
		if st.from.After(s.ban.Arrived) && st.members[s.User] != s.ban {
			end = st.from
			break
		}
	}
	if redactions := j.redactions[s.ban.ID]; len(redactions) > 0 && !by(end, redactions[0].Arrived) {
		end = redactions[0].Arrived
	}
	return end
}

func (j *judge) selectsStay(s *sweep, e *event) verdict {
	if e.Sender != s.User {
		return verdict{why: "it is not the banned user's"}
	}
	r := j.rooms[s.Room]
	stay, banned := r.stayOf(s.User, e), r.stayOf(s.User, s.ban)
	switch {
	case stay != nil && stay.Stream > s.ban.Stream:
		return verdict{why: "it belongs to a later stay"}
	case e.Reachable.After(s.ban.Arrived):
		return j.selectsLate(s, e)
	case j.Settings.AllStays || stay == banned && (stay != nil || e.Text("membership") == "knock" || e.SoftFailed):
		return verdict{duty: take, why: "it belongs to a stay that the ban clears"}
	case e.Arrived.After(s.ban.Arrived):
		return verdict{duty: either, why: "it belongs to an earlier stay, but was backfilled after the ban", skip: earlierStay}
	}
	return verdict{duty: keepAndCount, why: "it belongs to an earlier stay", skip: earlierStay}
}

// selectsLate judges an event that came after the ban. One in a gap is owed once a later one of its sender's is pushed.
func (j *judge) selectsLate(s *sweep, e *event) verdict {
	end := j.banEnd(s)
	if by(end, e.Reachable) && e.Depth <= s.ban.Depth {
		return verdict{duty: either, why: "it came after the ban had ended, but the homeserver orders it before the ban"}
	}
	if r := j.rooms[s.Room]; by(end, e.Reachable) && e.Backfilled && r.stayOf(s.User, e) == r.stayOf(s.User, s.ban) {
		return verdict{duty: either, why: "it belongs to the stay that the ban clears, but was backfilled after that had ended"}
	}
	if by(end, e.Reachable) {
		return verdict{why: "it came after the ban had ended"}
	}
	events := j.rooms[s.Room].events
	next := slices.IndexFunc(events, func(m *event) bool { return m.Number >= e.Number && m.Sender == s.User && m.Stream > 0 })
	if next < 0 || events[next].Pushed.IsZero() {
		return verdict{duty: either, why: "it came late, and no push told of it"}
	}
	pushed := events[next].Pushed
	if by(end, j.calmAfter(latest(pushed, s.owed)).At) {
		return verdict{duty: either, why: "it came late, and the ban ended soon after"}
	}
	return verdict{duty: take, why: "it came while the ban stood", late: pushed}
}
