package oracle

import (
	"maps"
	"slices"

	"redactd/internal/testing/sim/record"
)

// readRenewals finds the bans that a sweep made again to give them the flag. They keep their old reason, and so does
// what they catch later. As reasons are what ties events to sweeps here, it gives all those the sweep's own.
func (j *judge) readRenewals() {
	for i := range j.Events {
		ban := &j.Events[i]
		if !isBan(ban) || ban.Call == nil || !j.isFlagged(ban) {
			continue
		}
		old := j.rooms[ban.Room].replaced(ban)
		if old == nil || !isBan(old) || old.Text("reason") != ban.Text("reason") {
			continue
		}
		if maker := j.renewer(ban); maker != nil {
			j.relabel(ban, maker)
		}
	}
}

// renewer is the sweep that the audit log gives for such a ban, or else its sender's latest that bans.
func (j *judge) renewer(ban *event) (maker *record.Ask) {
	entered := slices.IndexFunc(j.Audit, func(entry record.AuditEntry) bool { return entry.Outcome == banned && entry.Event == ban.ID })
	for _, ask := range j.Asks {
		if entered >= 0 && ask.Reason == j.Audit[entered].Reason ||
			entered < 0 && ask.Bans && ask.Requester == ban.Sender && by(ask.During.From, ban.Arrived) {
			maker = ask
		}
	}
	return maker
}

func (j *judge) relabel(ban *event, maker *record.Ask) {
	oldReason := ban.Text("reason")
	report, _ := (&sweep{Ask: *maker}).reportAt(j.lastCalm(), "")
	rename := func(e *event) {
		e.Content = maps.Clone(e.Content)
		e.Content["reason"] = maker.Reason
	}
	rename(ban)
	// others are the redactions that the audit log gives to another sweep.
	others := map[string]bool{}
	for i := range j.Audit {
		if entry := &j.Audit[i]; entry.Sweep != report.ID {
			others[entry.Redaction] = true
		} else if entry.Reason == oldReason {
			entry.Reason = maker.Reason
		}
	}
	for _, r := range j.rooms[ban.Room].events {
		if target := j.byID[r.Redacts]; target != nil && target.Sender == *ban.StateKey && r.Call != nil && r.Number > ban.Number &&
			r.Text("reason") == oldReason && !others[r.ID] {
			rename(r)
		}
	}
}
