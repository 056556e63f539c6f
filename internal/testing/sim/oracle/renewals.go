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
	// makers are the sweeps that were at work and had cause to make it.
	makers []*sweep
}

// readRenewals works out from the record whose each renewal can be, and whose its redactions. As reasons are what ties
// events to sweeps here, it gives them those sweeps' own.
func (j *judge) readRenewals() {
	var renewals []renewal
	for i := range j.Events {
		if ban := &j.Events[i]; j.isRenewal(ban) {
			renewals = append(renewals, renewal{ban: ban, oldReason: ban.Text("reason")})
		}
	}
	for i := range renewals {
		n := &renewals[i]
		var reasons []string
		for _, s := range j.sweeps {
			if j.mayBeRunning(s, n.ban.Call.Received) && j.forbidsRemoval(s, n.ban) == "" {
				n.makers, reasons = append(n.makers, s), append(reasons, s.Reason)
			}
		}
		if j.credit(n.ban, reasons); len(reasons) == 0 {
			j.fault(FairBan, n.oldReason, n.ban, "it bans %s again, but no sweep that was at work had cause to", *n.ban.StateKey)
		}
	}
	for i := range j.Events {
		if r := &j.Events[i]; r.Call != nil && j.byID[r.Redacts] != nil {
			j.attribute(r, renewals)
		}
	}
	for _, n := range renewals {
		for _, maker := range n.makers {
			for i := range j.Audit {
				if entry := &j.Audit[i]; entry.Sweep == j.idOf(maker) && entry.Reason == n.oldReason {
					entry.Reason = maker.Reason
				}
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

// attribute gives a redaction that follows a renewal, and has its reason, to those that had cause to make it: the
// renewal's flag, or the sweep whose reason that was. If neither had, it is held against the flag.
func (j *judge) attribute(r *event, renewals []renewal) {
	target, reason := j.byID[r.Redacts], r.Text("reason")
	mayMake := func(s *sweep) bool {
		return j.spares(s, r, target, record.Span{From: latest(s.During.From, j.calmBefore(r.Call.Received)), To: r.Call.Received}) == ""
	}
	var suspect, entitled []string
	for _, n := range renewals {
		if n.oldReason != reason || n.ban.Room != r.Room || !n.ban.IsMemberEventOf(target.Sender) || n.ban.Number > r.Number {
			continue
		}
		for _, maker := range n.makers {
			if suspect = []string{maker.Reason}; mayMake(sweepOf(n.ban, maker.Reason, time.Time{})) {
				entitled = append(entitled, maker.Reason)
			}
		}
	}
	if suspect == nil {
		return
	}
	// A reason's own sweep also answers for the flags of its bans.
	if owner := j.byReason[reason]; owner != nil && j.mayBeRunning(owner, r.Call.Received) && mayMake(owner) ||
		slices.ContainsFunc(j.rooms[r.Room].events, func(ban *event) bool {
			return ban.IsMemberEventOf(target.Sender) && ban.Text("reason") == reason && j.isFlagged(ban) && mayMake(sweepOf(ban, reason, time.Time{}))
		}) {
		entitled = append(entitled, reason)
	}
	if len(entitled) == 0 {
		entitled = suspect
	}
	j.credit(r, entitled)
}

// credit gives an event the first of these reasons. If there are more, it is shared: nothing at the homeserver says
// which of their sweeps sent it, and the oracle does not choose.
func (j *judge) credit(e *event, reasons []string) {
	if len(reasons) > 0 {
		e.Content = maps.Clone(e.Content)
		e.Content["reason"] = reasons[0]
	}
	if len(reasons) > 1 {
		j.shared[e.ID] = reasons
	}
}

func (j *judge) isShared(e *event) bool { return j.shared[e.ID] != nil }

// checkSharedBan wants a ban's flag to be right for one of the sweeps that can have made it, and one entry among them.
func (j *judge) checkSharedBan(ban *event) {
	j.Tally = j.Tally.Plus(Tally{Bans: 1, Flagged: 1})
	before, best, entered := j.Result, Result{}, 0
	for i, reason := range j.shared[ban.ID] {
		maker, flag := j.byReason[reason], sweepOf(ban, reason, j.banOwed(ban))
		for _, entry := range j.entries(maker, banned, ban.Room, *ban.StateKey) {
			entered += one(entry.Event == ban.ID)
		}
		j.Result = Result{Findings: slices.Clone(before.Findings), Tally: before.Tally}
		j.checkFlag(maker, flag)
		if j.checkLeft(flag); i == 0 || len(j.Findings) < len(best.Findings) {
			best = j.Result
		}
	}
	if j.Result = best; entered > 1 || entered == 0 && j.wasToldOf(ban) {
		j.fault(TrueAudit, ban.Text("reason"), ban, "the sweeps that can have made it have %d entries for it", entered)
	}
}

// mayBeRunning reports whether a sweep had been asked for by a moment, and no calm had found it over since.
func (j *judge) mayBeRunning(s *sweep, at time.Time) bool {
	return by(s.During.From, at) && !j.calmBefore(at).After(s.During.To) || j.mayLookAgain(s, at)
}

func (j *judge) idOf(s *sweep) string {
	report, _ := s.reportAt(j.lastCalm(), "")
	return report.ID
}
