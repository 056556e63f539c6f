package oracle

import (
	"maps"
	"slices"
	"time"

	"redactd/internal/testing/sim/record"
)

// renewal is a ban that a sweep made again to give it the flag. It keeps the old reason, and so does what it catches later.
type renewal struct {
	ban       *event
	oldReason string
	maker     *sweep
}

// readRenewals works out from the record whose each renewal is, and whose its redactions are. As reasons are what ties
// events to sweeps here, it gives them that sweep's own. The audit log is then checked as for any other.
func (j *judge) readRenewals() {
	var renewals []renewal
	for i := range j.Events {
		if ban := &j.Events[i]; j.isRenewal(ban) {
			renewals = append(renewals, renewal{ban: ban, oldReason: ban.Text("reason")})
		}
	}
	for i := range renewals {
		n := &renewals[i]
		if n.maker = j.renewer(n.ban); n.maker == nil {
			j.fault(FairBan, n.oldReason, n.ban, "it bans %s again, but no sweep that was at work had cause to", *n.ban.StateKey)
			continue
		}
		relabel(n.ban, n.maker)
	}
	renewals = slices.DeleteFunc(renewals, func(n renewal) bool { return n.maker == nil })
	for i := range j.Events {
		if r := &j.Events[i]; r.Call != nil && j.byID[r.Redacts] != nil {
			j.attribute(r, renewals)
		}
	}
	for _, n := range renewals {
		for i := range j.Audit {
			if entry := &j.Audit[i]; entry.Sweep == j.idOf(n.maker) && entry.Reason == n.oldReason {
				entry.Reason = n.maker.Reason
			}
		}
	}
}

func (j *judge) isRenewal(ban *event) bool {
	if !isBan(ban) || ban.Call == nil || !j.isFlagged(ban) {
		return false
	}
	old, reason := j.rooms[ban.Room].replaced(ban), ban.Text("reason")
	return old != nil && isBan(old) && old.Text("reason") == reason && !slices.ContainsFunc(j.Asks, func(ask *record.Ask) bool {
		return ask.Kind == record.Ban && ask.Reason == reason && by(ban.Call.Received, ask.During.To)
	})
}

// renewer returns the sweep that was at work and had cause to make a ban, or nil.
func (j *judge) renewer(ban *event) *sweep {
	entitled := slices.DeleteFunc(slices.Clone(j.sweeps), func(s *sweep) bool {
		return !j.mayBeRunning(s, ban.Call.Received) || j.forbidsRemoval(s, ban) != ""
	})
	return j.oneOf(entitled, func(entry record.AuditEntry) bool { return entry.Outcome == banned && entry.Event == ban.ID })
}

// attribute gives a redaction that follows a renewal, and has its reason, to whichever had cause to make it: the
// renewal's flag, or the sweep whose reason that was. If neither had, it is held against the flag.
func (j *judge) attribute(r *event, renewals []renewal) {
	target, reason := j.byID[r.Redacts], r.Text("reason")
	mayMake := func(s *sweep) bool {
		return j.spares(s, r, target, record.Span{From: latest(s.During.From, j.calmBefore(r.Call.Received)), To: r.Call.Received}) == ""
	}
	var suspect *sweep
	var entitled []*sweep
	for _, n := range renewals {
		if n.oldReason == reason && n.ban.Room == r.Room && n.ban.IsMemberEventOf(target.Sender) && n.ban.Number < r.Number {
			if suspect = n.maker; mayMake(sweepOf(n.ban, time.Time{})) {
				entitled = append(entitled, n.maker)
			}
		}
	}
	if suspect == nil {
		return
	}
	// A reason's own sweep also answers for the flags of its bans.
	if owner := j.byReason[reason]; owner != nil && j.mayBeRunning(owner, r.Call.Received) && mayMake(owner) ||
		slices.ContainsFunc(j.rooms[r.Room].events, func(ban *event) bool {
			return ban.IsMemberEventOf(target.Sender) && ban.Text("reason") == reason && j.isFlagged(ban) && mayMake(sweepOf(ban, time.Time{}))
		}) {
		entitled = append(entitled, &sweep{Ask: record.Ask{Reason: reason}})
	}
	if len(entitled) > 0 {
		suspect = j.oneOf(entitled, func(entry record.AuditEntry) bool { return entry.Redaction == r.ID })
	}
	relabel(r, suspect)
}

// oneOf returns the sweep that the record leaves, or nil. Of several that would each have been right to send an event,
// nothing at the homeserver says which did, so the audit log may name any of them.
func (j *judge) oneOf(entitled []*sweep, describes func(record.AuditEntry) bool) (maker *sweep) {
	for _, maker = range entitled {
		if slices.ContainsFunc(j.Audit, func(entry record.AuditEntry) bool { return describes(entry) && entry.Sweep == j.idOf(maker) }) {
			break
		}
	}
	return maker
}

// mayBeRunning reports whether a sweep had been asked for by a moment, and no calm had come since.
func (j *judge) mayBeRunning(s *sweep, at time.Time) bool {
	return by(s.During.From, at) && !j.calmBefore(at).After(s.During.To)
}

func (j *judge) idOf(s *sweep) string {
	report, _ := s.reportAt(j.lastCalm(), "")
	return report.ID
}

func relabel(e *event, maker *sweep) {
	e.Content = maps.Clone(e.Content)
	e.Content["reason"] = maker.Reason
}
