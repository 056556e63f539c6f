package oracle

import (
	"slices"
	"time"

	"redactd/internal/testing/sim/record"
)

// mostInFlight is how many of a room's redactions can be claimed or on their way when a sweep is cancelled.
const mostInFlight = 12

// checkRedaction judges one redaction that redactd sent or passed on.
func (j *judge) checkRedaction(r *event) {
	reason, target := r.Text("reason"), j.byID[r.Redacts]
	s := j.byReason[reason]
	switch {
	case s == nil || target == nil || s.DryRun || s.Shown != nil && r.Call.Received.Before(s.During.From):
		j.fault(NoHarm, reason, target, "%s was sent, which no one asked for", r.ID)
		return
	case s.Status >= 400 && s.Status < 500 && !s.watches() && s.Kind != record.RedactUser:
		j.fault(NoHarm, reason, target, "%s was sent, though the request got a %d", r.ID, s.Status)
		return
	}
	// The run that decided on it began no earlier than this.
	decided := record.Span{From: latest(s.During.From, j.calmBefore(r.Call.Received)), To: r.Call.Received}
	why := j.spares(s, r, target, decided)
	for _, ban := range s.watching {
		if why != "" && ban.User == target.Sender && ban.Room == target.Room && by(ban.ban.Arrived, r.Call.Received) {
			late := record.Span{From: latest(decided.From, ban.ban.Arrived), To: decided.To}
			if other := j.spares(ban, r, target, late); other == "" {
				why = ""
			} else {
				why += ", and as for the ban's flag, " + other
			}
		}
	}
	if why != "" {
		j.fault(NoHarm, reason, target, "%s took it, but %s", r.ID, why)
	}
	if first := j.redactions[target.ID][0]; first != r && j.repeats(r, first, decided) {
		j.fault(Once, reason, target, "%s repeats %s of %q", r.ID, first.ID, first.Text("reason"))
	}
}

// repeats reports whether redactd should have known better than to send a second redaction of an event.
func (j *judge) repeats(r, first *event, decided record.Span) bool {
	if j.bySweep(r) {
		return first.Call != nil || first.Arrived.Before(decided.From)
	}
	// A caller can be given a sweep's redaction only if the sweep has heard of it.
	return j.bySweep(first) && !first.Call.ReplyLost && !j.troubled(record.Span{From: first.Call.Received, To: r.Arrived})
}

// bySweep reports whether a sweep made a redaction, and not a person who named that one event.
func (j *judge) bySweep(r *event) bool {
	s := j.byReason[r.Text("reason")]
	return r.Call != nil && s != nil && (s.Kind != record.RedactEvent || s.Event != r.Redacts)
}

// spares says why a sweep should not have made a redaction, or returns "".
func (j *judge) spares(s *sweep, r, target *event, decided record.Span) string {
	room := j.rooms[target.Room]
	if j.age(s, target) == keep {
		return "it is older than policy allows"
	}
	var worst standing
	if !room.sometimes(decided, func(st *state) bool {
		worst = j.standing(s, st, target)
		return (worst == permitted || worst == doubtful) && j.maySend(s, st, r, target)
	}) {
		if worst == permitted || worst == doubtful {
			return r.Sender + " is not the one to send that"
		}
		return string(worst)
	}
	if s.Kind == record.RedactEvent && target.ID == s.Event {
		return ""
	}
	if v := j.selects(s, target); v.duty <= keepAndCount {
		return v.why
	}
	switch {
	case !j.sweepable(s, target):
		return "no sweep takes such an event"
	case (s.Bans || s.Newcomers || len(s.Globs) > 0) && !j.mayBeChosen(s, target.Room, target.Sender):
		return "its sender was not selected when the sweep began to act"
	case s.Kind == record.RedactEvent && !slices.ContainsFunc(j.redactions[s.Event], func(other *event) bool {
		return (other.Sender == s.Requester || j.bySweep(other)) && other.Stream < r.Stream
	}):
		return "neither the requester nor a sweep had redacted its parent"
	case s.Kind == record.RedactEvent && target.Sender != s.Requester &&
		!room.sometimes(s.During, func(st *state) bool { return j.mayRedactOthers(s, st) }):
		return "the requester could redact only their own events when they asked"
	case s.watches() && j.watchFailed(s, target, decided.From):
		return "an earlier check of the requester's power had failed, for good"
	case j.outlivesCancel(s, r, target):
		return "the sweep had been cancelled"
	}
	return ""
}

// watchFailed reports whether a watch had dealt with a late event while its requester could not take target.
func (j *judge) watchFailed(s *sweep, target *event, before time.Time) bool {
	return !s.owed.IsZero() && slices.ContainsFunc(j.rooms[s.Room].events, func(e *event) bool {
		v := j.selects(s, e)
		if v.late.IsZero() || !e.Offered.After(j.calmAfter(s.owed).At) {
			return false
		}
		check := record.Span{From: e.Offered, To: j.calmAfter(v.late).At}
		return by(check.To, before) && !j.sometimesStands(s, target, check, permitted, stranded)
	})
}

func (j *judge) outlivesCancel(s *sweep, r, target *event) bool {
	cancel := j.Cancels[s.Reason]
	if !cancel.Confirmed || r.Call.Received.Before(cancel.During.To) {
		return false
	}
	since := 0
	for _, e := range j.rooms[r.Room].events {
		if e.Call != nil && e.Number <= r.Number && e.Text("reason") == s.Reason && e.Call.Received.After(cancel.During.To) && !isByAdmin(e) {
			since++
		}
	}
	return since > mostInFlight || target.Reachable.After(cancel.During.To) || j.calmBefore(r.Call.Received).After(cancel.During.To)
}
