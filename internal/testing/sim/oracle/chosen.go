package oracle

import (
	"slices"
	"time"

	"redactd/internal/testing/sim/record"
)

// acts lists what a sweep has sent to a room, in order.
func (j *judge) acts(s *sweep, roomID string) []*event {
	return slices.DeleteFunc(slices.Clone(j.rooms[roomID].events), func(e *event) bool {
		return e.Call == nil || e.Text("reason") != s.Reason || j.isShared(e)
	})
}

// choosesByName reports whether a sweep selects a user in a room whatever they have sent.
func (j *judge) choosesByName(s *sweep, roomID, user string, at time.Time) bool {
	return s.Kind == record.BySender && s.lists(user) && !s.takesSomeKinds() && !slices.Contains(s.Except, user) &&
		(!s.Global && roomID == s.Room || s.Global && slices.ContainsFunc(j.rooms[roomID].events, func(e *event) bool {
			return (e.IsMemberEventOf(user) || e.Sender == user) && by(e.Reachable, at)
		}))
}

// choosesInvitee says whether a sweep's patterns select a user for an invite that was open in a span.
func (j *judge) choosesInvitee(s *sweep, roomID, user string, span record.Span) duty {
	r, b := j.rooms[roomID], j.bounds(s)
	if roomID != s.Room && !s.Global || s.takesSomeKinds() || s.Newcomers || slices.Contains(s.Except, user) ||
		!slices.ContainsFunc(s.Globs, func(glob string) bool { return fits(glob, user) }) {
		return keep
	}
	switch {
	case !s.Global && r.always(span, func(st *state) bool {
		invite := st.members[user]
		return st.membership(user) == "invite" && by(invite.Pushed, span.From) && j.isLocal(invite.Sender) && b.surelyHolds(invite.Claimed)
	}):
		return take
	case r.sometimes(span, func(st *state) bool {
		invite := st.members[user]
		return st.membership(user) == "invite" && (b.mayHold(invite.Claimed) || b.mayHold(invite.Arrived.UnixMilli()))
	}):
		return either
	}
	return keep
}

// mayBeFoundLate reports whether a sweep may not have known a user for one of its senders when it first acted.
func (j *judge) mayBeFoundLate(s *sweep, roomID, user string) bool {
	return !j.choosesByName(s, roomID, user, s.During.From) && j.mayShowGap(roomID, j.atWork(s, s.During.To)) &&
		slices.ContainsFunc(j.rooms[roomID].events, func(e *event) bool {
			return e.Sender == user && by(e.Reachable, s.During.To) && !by(e.Pushed, s.During.From)
		})
}

// marks reports whether an event is of a kind that selects its sender: one that a sweep can take, a join or a knock.
func (j *judge) marks(s *sweep, e *event) bool {
	return j.sweepable(s, e) || e.Type == record.Member && slices.Contains([]string{"join", "knock"}, e.Text("membership"))
}

// mayBeChosen reports whether a user can have been selected in a room before the sweep's first ban or redaction there.
func (j *judge) mayBeChosen(s *sweep, roomID, user string) bool {
	span := j.atWork(s, s.During.To)
	for _, act := range j.acts(s, roomID) {
		if act.Call.Received.Before(span.To) {
			span.To = act.Call.Received
		}
	}
	r := j.rooms[roomID]
	if s.confirms(roomID, user) == keep || s.sparesModerators() && r.always(span, func(st *state) bool { return j.protects(st, user) }) {
		return false
	}
	return j.choosesByName(s, roomID, user, span.To) || j.choosesInvitee(s, roomID, user, span) != keep || slices.ContainsFunc(r.events, func(e *event) bool {
		return e.Sender == user && by(e.Reachable, span.To) && j.marks(s, e) && j.selects(s, e).duty >= either
	})
}

// isChosen reports whether a sweep has to have selected a user in a room: by name, by an event that it had been pushed, or by one that it took.
func (j *judge) isChosen(s *sweep, roomID, user string) bool {
	r, span := j.rooms[roomID], j.atWork(s, s.During.To)
	if s.confirms(roomID, user) != take || !r.always(span, func(st *state) bool {
		spared := s.sparesModerators() && (j.protects(st, user) || st.hasPowerOverOthers(user))
		return j.authorised(s, st) && !spared
	}) {
		return false
	}
	return !s.Global && j.choosesByName(s, roomID, user, span.From) || j.choosesInvitee(s, roomID, user, span) == take || slices.ContainsFunc(r.events, func(e *event) bool {
		if e.Sender != user {
			return false
		}
		if j.goneBy(e, span.To) {
			return j.redactions[e.ID][0].Text("reason") == s.Reason
		}
		return by(e.Pushed, span.From) && j.marks(s, e) && j.selects(s, e).duty == take
	})
}

// candidates lists everyone whom a sweep could ban from a room.
func (j *judge) candidates(s *sweep, roomID string) []string {
	if !s.Bans {
		return nil
	}
	users := slices.Clone(s.Users)
	if s.User != "" {
		users = append(users, s.User)
	}
	for _, e := range j.rooms[roomID].events {
		if users = append(users, e.Sender); e.Text("membership") == "invite" {
			users = append(users, *e.StateKey)
		}
	}
	slices.Sort(users)
	return slices.Compact(users)
}

// countChosen bounds the number of those whom a sweep selects for a ban, and who are not banned yet.
func (j *judge) countChosen(s *sweep, roomID string) (least, most int) {
	r := j.rooms[roomID]
	for _, user := range j.candidates(s, roomID) {
		isBanned := func(st *state) bool { return st.membership(user) == "ban" }
		least += one(j.isChosen(s, roomID, user) && !r.sometimes(s.During, isBanned))
		knownBanned := r.always(s.During, isBanned) && j.knowsMembership(roomID, user, s.During.From)
		most += one(j.mayBeChosen(s, roomID, user) && !knownBanned)
	}
	return least, most
}

func (j *judge) knowsMembership(roomID, user string, at time.Time) bool {
	return j.rooms[roomID].always(record.Span{From: at, To: at}, func(st *state) bool { return st.members[user] != nil && by(st.members[user].Pushed, at) })
}
