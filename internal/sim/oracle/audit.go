package oracle

import (
	"slices"

	"redactd/internal/sim/record"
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
		case entry.Reason != r.Text("reason") && !j.mayBeAdopted(r):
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
