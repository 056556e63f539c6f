package oracle

import (
	"slices"
	"strings"
	"time"

	"redactd/internal/testing/sim/record"
)

// lastLook is how long before a kick a sweep may last have looked at its target's membership.
const lastLook = time.Second

// banPatience is how long redactions wait for a ban that gets 429.
const banPatience = 2 * time.Second

func isBan(e *event) bool { return e.Type == record.Member && e.Text("membership") == "ban" }

// checkRemovals judges the bans that a sweep made, and the invites that it withdrew.
func (j *judge) checkRemovals(s *sweep) {
	for i, e := range s.removals {
		j.Tally = j.Tally.Plus(Tally{Bans: one(isBan(e)), Flagged: one(j.isFlagged(e)), Withdrawn: one(!isBan(e))})
		if why := j.forbidsRemoval(s, e); why != "" {
			j.fault(FairBan, s.Reason, e, "it sets %s to %s, but %s", *e.StateKey, e.Text("membership"), why)
		}
		if slices.ContainsFunc(s.removals[:i], func(first *event) bool {
			return first.Room == e.Room && first.IsMemberEventOf(*e.StateKey) && isBan(first) && isBan(e) && j.wasToldOf(first)
		}) {
			j.fault(Once, s.Reason, e, "it bans %s again", *e.StateKey)
		}
		if isBan(e) && !j.isFlagged(e) && j.needsFlag(s, e) {
			j.fault(Complete, s.Reason, e, "it lacks the flag, though all of %s's was selected", *e.StateKey)
		}
	}
}

// wasToldOf reports whether redactd got the reply to a call, and lived to note it.
func (j *judge) wasToldOf(e *event) bool {
	return !e.Call.ReplyLost && !j.diedAt(e)
}

func (j *judge) diedAt(e *event) bool {
	return slices.ContainsFunc(j.Kills, record.Span{From: e.Call.Received, To: e.Arrived}.Overlaps)
}

// forbidsRemoval says why a sweep should not have made a member event, or returns "".
func (j *judge) forbidsRemoval(s *sweep, e *event) string {
	r, user, cancel := j.rooms[e.Room], *e.StateKey, j.Cancels[s.Reason]
	decided := record.Span{From: latest(s.During.From, j.calmBefore(e.Call.Received)), To: e.Call.Received}
	switch {
	case !s.Bans || s.DryRun || e.Call.Received.Before(s.During.From) || s.Status >= 400 && s.Status < 500:
		return "no ban was asked for and accepted"
	case e.Sender != s.Requester:
		return "it is not the requester's"
	case !r.sometimes(decided, func(st *state) bool { return j.authorised(s, st) }):
		return string(forbidden)
	case cancel.Confirmed && e.Call.Received.After(cancel.During.To) && (decided.From.After(cancel.During.To) ||
		slices.ContainsFunc(s.removals, func(other *event) bool {
			return other.Room == e.Room && other.Number < e.Number && other.Call.Received.After(cancel.During.To)
		})):
		return "the sweep had been cancelled"
	case slices.Contains(s.Except, user):
		return "they were to be left alone"
	case !isBan(e):
		if j.withdrawnBy(s, e) == nil {
			return "they had no invite from a sender who was selected"
		}
	case !j.mayBeChosen(s, e.Room, user):
		return "they were not selected when the sweep began to act"
	case j.mayBeFoundLate(s, e.Room, user), j.heldUp(s, e):
	case slices.ContainsFunc(j.acts(s, e.Room), func(r *event) bool { return r.Type == record.Redaction && r.Call.Received.Before(e.Call.Received) }):
		return "redactions had gone first"
	}
	return ""
}

// heldUp reports whether 429s had kept the room's bans waiting for as long as redactions wait for them.
func (j *judge) heldUp(s *sweep, ban *event) bool {
	held := slices.DeleteFunc(slices.Clone(j.HeldBans[ban.Room]), func(span record.Span) bool {
		return span.From.Before(s.During.From) || span.From.After(ban.Call.Received)
	})
	return len(held) > 0 && ban.Call.Received.Sub(s.During.From) >= banPatience
}

// withdrawnBy returns the invite that a sweep's kick was meant for, or nil. No client can keep its target from accepting it at that moment.
func (j *judge) withdrawnBy(s *sweep, kick *event) (invite *event) {
	j.rooms[kick.Room].sometimes(record.Span{From: kick.Call.Received.Add(-lastLook), To: kick.Call.Received}, func(st *state) bool {
		if m := st.members[*kick.StateKey]; m != nil && m.Text("membership") == "invite" && j.mayBeChosen(s, kick.Room, m.Sender) {
			invite = m
		}
		return false
	})
	return invite
}

// checkFlag wants a flag to take nothing that was there when the sweep was asked for, and that it did not select.
func (j *judge) checkFlag(s, ban *sweep) {
	switch {
	case s.takesSomeKinds():
		j.fault(FairBan, s.Reason, ban.ban, "it has the flag, though only some kinds of event were selected")
	case s.Since != 0 && j.newcomer(s, ban.Room, ban.User) == keep:
		j.fault(FairBan, s.Reason, ban.ban, "it has the flag, though %s was there before the range", ban.User)
	}
	for _, e := range j.rooms[ban.Room].events {
		if e.Sender != ban.User || !by(e.Arrived, s.During.From) || j.goneBy(e, ban.ban.Arrived) || !j.sweepable(s, e) || j.hidden(s, e, verdict{}) {
			continue
		}
		if v := j.selects(s, e); v.duty < either {
			j.fault(FairBan, s.Reason, e, "the flag of %s takes it, but %s", ban.ban.ID, v.why)
		}
	}
}

// needsFlag reports whether the sweep selected, beyond doubt, all that a ban's target had sent.
func (j *judge) needsFlag(s *sweep, ban *event) bool {
	r, user := j.rooms[ban.Room], *ban.StateKey
	return !s.takesSomeKinds() && s.Until == 0 && (s.Since == 0 || j.newcomer(s, ban.Room, user) == take) &&
		r.always(record.Span{From: s.During.From, To: ban.Arrived}, func(st *state) bool { return st.moderates(s.Requester) }) &&
		!slices.ContainsFunc(r.events, func(e *event) bool {
			return e.Sender == user && by(e.Reachable, ban.Arrived) && j.selects(s, e).duty != take
		})
}

// checkUnremoved looks for selected senders who were not banned, and invites of theirs that stand, with no true cause given.
func (j *judge) checkUnremoved(s *sweep) {
	calm, span := j.calmAfter(s.owed), j.atWork(s, s.owed)
	if s.owed.IsZero() || j.cancelledBy(s, calm.At) {
		return
	}
	for roomID, r := range j.rooms {
		report, inRoom := s.reportAt(calm, roomID)
		if s.Requester == j.Settings.Outsider && j.troubled(s.During) && (report.State == "failed" || stops(inRoom.ReasonCode)) {
			continue
		}
		for _, user := range j.candidates(s, roomID) {
			if !j.isChosen(s, roomID, user) {
				continue
			}
			if len(j.entries(s, banRefused, roomID, user)) > 0 {
				j.wantIncomplete(s, calm, nil, "the ban of "+user+" was refused")
				continue
			}
			if !r.sometimes(span, func(st *state) bool { return st.membership(user) == "ban" }) {
				j.fault(Complete, s.Reason, nil, "%s was selected in %s, and is neither banned nor reported", user, roomID)
			} else if len(j.entries(s, banned, roomID, user)) > 0 {
				j.checkInvites(s, r, user, span, inRoom)
			}
		}
	}
}

func (j *judge) checkInvites(s *sweep, r *room, user string, span record.Span, inRoom record.RoomReport) {
	for _, e := range r.events {
		if e.Sender != user || e.Text("membership") != "invite" || slices.Contains(s.Except, *e.StateKey) ||
			!r.always(span, func(st *state) bool { return st.members[*e.StateKey] == e }) {
			continue
		}
		hindered := j.troubled(span) || !r.always(span, func(st *state) bool { return st.mayRemove("kick", s.Requester, *e.StateKey) })
		if told := slices.ContainsFunc(inRoom.Unseen, func(note string) bool { return strings.Contains(note, "invites") }); !told || !hindered {
			j.fault(Complete, s.Reason, e, "its sender was banned, but the invite stands, and the report gives no true cause")
		} else {
			j.wantIncomplete(s, j.calmAfter(s.owed), e, "the invite stands")
		}
	}
}
