package oracle

import (
	"slices"

	"redactd/internal/testing/sim/record"
)

// checkAudit wants one true entry for each redaction that redactd made, and no other.
func (j *judge) checkAudit() {
	entered := map[string]bool{}
	for _, entry := range j.Audit {
		if entry.Outcome != "redacted" {
			continue
		}
		r, s := j.byID[entry.Redaction], j.byReason[entry.Reason]
		switch {
		case r == nil || s == nil:
			j.fault(TrueAudit, entry.Reason, nil, "%+v names no redaction or no sweep", entry)
		case entered[r.ID]:
			j.fault(TrueAudit, entry.Reason, nil, "%s is entered twice", r.ID)
		case entry.Event != r.Redacts || entry.Room != r.Room || entry.Actor != r.Sender || entry.Sender != j.byID[r.Redacts].Sender || entry.Requester != s.Requester:
			j.fault(TrueAudit, entry.Reason, j.byID[r.Redacts], "%+v does not describe %s", entry, r.ID)
		case entry.Reason != r.Text("reason") && !slices.Contains(j.shared[r.ID], entry.Reason) && !j.mayBeAdopted(r):
			j.fault(TrueAudit, entry.Reason, j.byID[r.Redacts], "%s was made for %q", r.ID, r.Text("reason"))
		}
		entered[entry.Redaction] = true
	}
	for i := range j.Events {
		if r := &j.Events[i]; r.Type == record.Redaction && r.Call != nil && !entered[r.ID] && j.knowsOf(r) {
			j.fault(TrueAudit, r.Text("reason"), j.byID[r.Redacts], "its redaction %s has no entry", r.ID)
		}
	}
}

// What the audit log says of a sweep's removals: an outcome, or the code of a failure.
const (
	banned     = "banned"
	banRefused = "ban_refused"
	withdrawn  = "invite_withdrawn"
)

// entries returns a sweep's of one kind in a room, about a sender or with "" about any.
func (j *judge) entries(s *sweep, kind, roomID, sender string) (found []record.AuditEntry) {
	for _, entry := range j.Audit {
		if entry.Reason == s.Reason && (entry.Outcome == kind || entry.Code == kind) && entry.Room == roomID && (sender == "" || entry.Sender == sender) {
			found = append(found, entry)
		}
	}
	return found
}

// checkRemovalAudit wants one true entry for each of a sweep's bans, refused bans and withdrawals, and no other.
func (j *judge) checkRemovalAudit(s *sweep) {
	report, _ := s.reportAt(j.lastCalm(), "")
	// unentered holds each removal by the event that its entry names, which for a withdrawal is the invite.
	unentered := map[string]*event{}
	for _, e := range s.removals {
		if isBan(e) {
			unentered[e.ID] = e
		} else if invite := j.withdrawnBy(s, e); invite != nil {
			unentered[invite.ID] = e
		}
	}
	for roomID := range j.rooms {
		for _, entry := range slices.Concat(j.entries(s, banned, roomID, ""), j.entries(s, withdrawn, roomID, "")) {
			e := unentered[entry.Event]
			if slices.Contains(j.shared[entry.Event], s.Reason) {
				e = j.byID[entry.Event]
			}
			if delete(unentered, entry.Event); e == nil || e.Room != roomID || isBan(e) != (entry.Outcome == banned) ||
				entry.Sweep != report.ID || entry.Actor != e.Sender || entry.Requester != s.Requester ||
				isBan(e) && entry.Sender != *e.StateKey || !isBan(e) && entry.Sender != j.byID[entry.Event].Sender {
				j.fault(TrueAudit, s.Reason, e, "%+v describes nothing that the sweep did, or is a repeat", entry)
			}
		}
		for _, entry := range j.entries(s, banRefused, roomID, "") {
			if len(j.entries(s, banRefused, roomID, entry.Sender)) > 1 || !j.mayBeChosen(s, roomID, entry.Sender) || !j.mayNotBan(s, roomID, entry.Sender) {
				j.fault(TrueAudit, s.Reason, nil, "%+v is a repeat, or nothing stood in the way of that ban", entry)
			}
		}
	}
	for _, e := range unentered {
		if j.wasToldOf(e) || j.couldFindOut(s, e) {
			j.fault(TrueAudit, s.Reason, e, "it sets %s to %s, and has no entry", *e.StateKey, e.Text("membership"))
		}
	}
}

// couldFindOut reports whether redactd had a way to learn of a removal whose reply it missed.
func (j *judge) couldFindOut(s *sweep, e *event) bool {
	switch {
	case isBan(e) && !e.Pushed.IsZero() && !j.goneBy(e, e.Pushed):
		return true
	case !isBan(e) && j.diedAt(e):
		// A withdrawal is not noted before it is sent.
		return false
	}
	span := record.Span{From: e.Arrived, To: j.calmAfter(e.Arrived).At}
	return !j.cancelledBy(s, span.To) && j.inNamespace(s.Requester) && j.rooms[e.Room].always(span, func(st *state) bool {
		return j.authorised(s, st) && st.joined(s.Requester) && (st.members[*e.StateKey] == e || st.from.Before(e.Arrived))
	})
}

// mayNotBan reports whether anything stood in the way of a ban while its sweep ran.
func (j *judge) mayNotBan(s *sweep, roomID, user string) bool {
	span := j.atWork(s, s.During.To)
	return j.troubled(span) || j.rooms[roomID].sometimes(span, func(st *state) bool {
		return !st.mayRemove("ban", s.Requester, user) || s.sparesModerators() && st.hasPowerOverOthers(user)
	})
}

// mayBeAdopted reports whether another sweep can have repeated the transaction, and so been given the redaction as its own.
func (j *judge) mayBeAdopted(r *event) bool {
	return r.Call == nil || r.Call.ReplyLost || j.troubled(record.Span{From: r.Arrived, To: j.calmAfter(r.Arrived).At})
}

// isAdopted reports whether a sweep took a redaction for the outcome of an attempt of its own.
func (j *judge) isAdopted(r *event) bool {
	return j.mayBeAdopted(r) && slices.ContainsFunc(j.Audit, func(entry record.AuditEntry) bool {
		return entry.Redaction == r.ID && entry.Reason != r.Text("reason")
	})
}

// knowsOf reports whether redactd has been told that a redaction of its own was made.
func (j *judge) knowsOf(r *event) bool {
	if !j.bySweep(r) {
		s := j.byReason[r.Text("reason")]
		return s != nil && s.Status == 200
	}
	return !r.Pushed.IsZero() || !j.mayBeAdopted(r)
}
