package rules

import (
	"cmp"
	"slices"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
)

// Stay is what the index knows of where a user's latest stay before a ban began.
type Stay struct {
	// Join is the earliest join known to belong to the stay, or nil.
	Join *Row
	// Begun says that no earlier join belongs to it, going by the events at hand.
	Begun bool
	// Linked says that each event from the ban back to Join names the one before, so none is missing.
	Linked bool
	// Break is the newest member event, the ban included, that names one before it which the index lacks. It is nil if none does.
	Break *Row
	// Rename is the stay's newest change of name that was not pushed, or nil. It may have crossed a kick that the index lacks.
	Rename *Row
	// Floor is the pushed removal that Join followed or crossed, if Join itself was not pushed.
	Floor *Row
}

// LatestStay finds the stay that a ban ends. Members are the target's member events.
func LatestStay(members []Row, ban Row, order Order) Stay {
	s := Stay{Linked: true}
	left := slices.DeleteFunc(slices.Clone(members), func(m Row) bool { return m.ID == ban.ID })
	for last := &ban; !s.Begun; {
		i := slices.IndexFunc(left, func(m Row) bool { return m.ID == last.Replaces })
		if i < 0 {
			if last.Replaces != "" && s.Break == nil {
				s.Break = last
			}
			if i = newestBefore(left, *last, order); i < 0 {
				break
			}
			s.Linked = false
		}
		last = new(left[i])
		left = slices.Delete(left, i, i+1)
		if last.Membership == facts.Join {
			if s.Join != nil && s.Rename == nil && !s.Join.Pushed {
				s.Rename = s.Join
			}
			s.Join = last
			// A chain that ends here shows the user's first membership ever.
			s.Begun = last.PrevMembership != "" && last.PrevMembership != facts.Join || s.Linked && last.Replaces == "" || crossedRemoval(*last, left, order)
		} else {
			s.Begun = s.Join != nil
		}
	}
	if s.Join != nil && !s.Join.Pushed && s.Join.Replaces > facts.Unnamed {
		if i := slices.IndexFunc(members, func(m Row) bool {
			return m.Pushed && m.ID != ban.ID && isRemoval(m) && (m.ID == s.Join.Replaces || m.Replaces == s.Join.Replaces)
		}); i >= 0 {
			s.Floor = &members[i]
		}
	}
	return s
}

func isRemoval(m Row) bool { return m.Membership == facts.Leave || m.Membership == facts.Ban }

// crossedRemoval reports whether a join was sent on a fork that had not seen a kick or ban. It looks like a rename, but brought the user back.
func crossedRemoval(join Row, others []Row, order Order) bool {
	replaced := join.Replaces
	if i := newestBefore(others, join, order); i >= 0 && isRemoval(others[i]) {
		return true
	} else if i >= 0 && replaced <= facts.Unnamed {
		// Positions from two reads of history can put a removal below the join that it ended.
		replaced = others[i].ID
	}
	return replaced > facts.Unnamed && slices.ContainsFunc(others, func(m Row) bool { return m.Replaces == replaced && isRemoval(m) })
}

func newestBefore(rows []Row, mark Row, order Order) int {
	newest := -1
	for i, row := range rows {
		if !order.After(row, mark) && row.Replaces != mark.ID && (newest < 0 || order.After(row, rows[newest])) {
			newest = i
		}
	}
	return newest
}

// Start is where a ban's selection begins.
type Start struct {
	// Join is the first event of the stay, or nil if that is not known.
	Join *Row
	// Sure is set while there may be member events that are not known. From it on, none can be missing.
	Sure *Row
	// First says that Join is the user's first membership ever, so that nothing of theirs is older, whatever its date.
	First bool
	// floor is a pushed event of before the stay. It orders what was pushed where only Join's date, which its sender chose, could.
	floor *Row
}

// Start works that out. Incomplete says that history may hold member events which the index lacks.
func (s Stay) Start(ban Row, incomplete bool) Start {
	start := Start{Join: s.Join, floor: s.Floor}
	switch {
	case s.Begun && s.Linked && incomplete && s.Rename != nil:
		start.Sure = s.Rename
	case s.Begun && s.Linked:
		start.First = s.Join.NamesNoneBefore()
	case incomplete && s.Begun:
		start.Sure = cmp.Or(s.Break, &ban)
	case incomplete:
		start.Join, start.Sure = nil, cmp.Or(s.Break, &ban)
	}
	return start
}

func (s Start) isBelowFloor(e Row) bool { return s.floor != nil && e.Pushed && e.Pos <= s.floor.Pos }

// Admits reports whether an event is known not to be of an earlier stay. Intact says that all of history since it is known.
func (s Start) Admits(e Row, order Order, intact bool) bool {
	from := func(mark *Row) bool { return mark == nil || e.ID == mark.ID || order.After(e, *mark) }
	return !e.Unplaced && !s.isBelowFloor(e) && (s.First || from(s.Join)) && (intact || from(s.Sure))
}

// Precedes reports whether an event is known to be of an earlier stay.
func (s Start) Precedes(e Row, order Order) bool {
	return s.isBelowFloor(e) || s.Join != nil && !s.First && !e.Unplaced && e.ID != s.Join.ID && !order.After(e, *s.Join)
}

// SinceBan decides which of the events that came after a ban are still the ban's.
type SinceBan struct {
	Ban   Row
	Order Order
	// Current says that the homeserver, asked at HeadAtCheck, had the ban as the membership, and unredacted.
	Current     bool
	HeadAtCheck int64
	// End is the first later member event or redaction of the ban in the index, or nil.
	End *Row
	// StayKnown says that the stay's start keeps earlier stays out, so that dates need not.
	StayKnown bool
}

// FindEnd returns the first of the member events and the ban's redactions that came after the ban, or nil.
func (a SinceBan) FindEnd(members, redactions []Row) *Row {
	before := map[id.EventID]bool{}
	for at := a.Ban; at.Replaces != "" && !before[at.Replaces]; {
		before[at.Replaces] = true
		if i := slices.IndexFunc(members, func(m Row) bool { return m.ID == at.Replaces }); i >= 0 {
			at = members[i]
		}
	}
	var end *Row
	consider := func(e Row) {
		if end == nil || a.Order.After(*end, e) {
			end = &e
		}
	}
	for _, m := range members {
		if m.ID != a.Ban.ID && !before[m.ID] && (m.Replaces == a.Ban.ID || a.Order.After(m, a.Ban)) {
			consider(m)
		}
	}
	for _, r := range redactions {
		// One that the homeserver already had, and left the ban standing, was not applied.
		if a.Order.After(r, a.Ban) && (!a.Current || r.Pos > a.HeadAtCheck) {
			consider(r)
		}
	}
	return end
}

// Takes reports whether an event of the banned user is from before the ban, or came while it stood.
func (a SinceBan) Takes(e Row) bool {
	ended := a.End != nil && (e.ID == a.End.ID || a.Order.After(e, *a.End))
	if a.End != nil && a.Order.Provisional && e.Pushed && !a.End.Pushed && a.Order.After(e, a.Ban) {
		// Only dates can order these two, and one that does not prove the event to be the older leaves it to a later stay.
		ended = ended || max(e.At, e.Latest) >= a.End.At
	}
	switch {
	case !a.Order.After(e, a.Ban):
		// Dates may have decided that, and a new stay's can be wrong.
		return !a.Order.Provisional || !ended
	case !e.Pushed:
		// A walked event's position is provisional. If it is pushed after all, that wakes the sweep.
		return a.Current && a.End == nil && (a.StayKnown || e.At >= a.Ban.At)
	case a.End == nil:
		return a.Current
	}
	// Where the ban has outlived its successor in state resolution, what was soft-failed is still the ban's.
	return !ended || a.Current && e.SoftFailed && e.Pos <= a.HeadAtCheck
}

// Over reports whether no event that is still to be pushed can be the ban's.
func (a SinceBan) Over() bool { return !a.Current && (a.End == nil || a.End.Pushed) }
