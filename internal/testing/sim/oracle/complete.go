package oracle

import (
	"slices"
	"time"

	"redactd/internal/testing/sim/record"
)

// lateness is how long a push has to be overdue before a report may call the pushes behind, and may go on saying so afterwards.
const lateness = 8 * time.Second

// detracts reports whether a note says that something which was asked for is left or unseen.
func detracts(note record.Note) bool {
	if slices.Contains([]string{"left", "waiting", "unseen"}, note.Kind) {
		return !slices.Contains(harmlessNotes, note.Code)
	}
	return slices.Contains([]string{"sender_spared", "found_late", "maybe_regular", "too_old", "not_own", unreadable, "limit_reached"}, note.Code)
}

// checkComplete judges the word "complete" wherever the API gave it for a sweep. What the record shows to be left is
// held against it by those who find that, with wantIncomplete.
func (j *judge) checkComplete(s *sweep) {
	if s.DryRun {
		if s.Status == 200 {
			j.checkWord(s, s.Preview, s.During)
		}
		return
	}
	glimpses := append(slices.Clone(j.Running), s.Preview)
	for _, send := range s.Sends {
		glimpses = append(glimpses, send.Reply)
	}
	for _, report := range glimpses {
		if report.Reason == s.Reason && report.State != "done" {
			j.checkWord(s, report, s.During)
		}
	}
	for i := range j.Calms {
		span := record.Span{From: s.During.From, To: j.Calms[i].At}
		if !s.watches() && len(s.watching) == 0 && s.Kind != record.RedactUser {
			span = j.atWork(s, s.During.To)
		}
		for _, report := range s.reportsAt(&j.Calms[i]) {
			j.checkWord(s, report, span)
		}
	}
}

// checkWord judges one report of a sweep that was at work for a span.
func (j *judge) checkWord(s *sweep, report record.Report, span record.Span) {
	causes := slices.DeleteFunc(slices.Clone(report.Notes), func(note record.Note) bool { return !detracts(note) })
	switch {
	case report.Complete && (report.State != "done" || len(causes) > 0 || s.Batch.More):
		j.fault(TrueComplete, s.Reason, nil, "it is complete while %s, with the notes %+v and more to come %t", report.State, causes, s.Batch.More)
	case report.Complete || report.State != "done":
	case !slices.ContainsFunc(causes, func(note record.Note) bool { return j.bearsOut(s, note, span) }):
		j.fault(TrueComplete, s.Reason, nil, "it is not complete, but the record bears out none of its notes: %+v", report.Notes)
	}
}

// wantIncomplete holds something that should have gone, and was still there at a calm, against the report of that calm.
func (j *judge) wantIncomplete(s *sweep, calm *record.Calm, e *event, what string) {
	if report, _ := s.reportAt(calm, ""); report.Complete {
		j.fault(TrueComplete, s.Reason, e, "the sweep is complete, though %s", what)
	}
}

// bearsOut reports whether the record shows that a note's cause can have been at work.
func (j *judge) bearsOut(s *sweep, note record.Note, span record.Span) bool {
	if holds, known := j.isSo(s, note, span); known {
		return holds
	}
	r := j.rooms[note.Room]
	switch note.Code {
	case "pushes_behind", "rooms_unknown":
		return j.pushesLagged(span)
	case "rooms_unsearched":
		return s.DryRun && (j.troubled(span) || slices.ContainsFunc(j.Outages, func(outage record.Outage) bool { return outage.Overlaps(span) }))
	}
	if r == nil {
		return false
	}
	switch note.Code {
	case "no_reader":
		return j.unreadable(note.Room, span, s.Requester)
	case "ignored_sender", "ignored_undated":
		return !j.Settings.AdminToken && len(j.Ignored) > 0
	case "gap", "server_silent", "unread_history":
		return j.troubled(span) || j.mayShowGap(note.Room, span)
	case "hidden_gap":
		return !j.Settings.AdminToken && slices.ContainsFunc(r.events, func(e *event) bool { return e.SoftFailed && by(e.Arrived, span.To) })
	case "ban_refused":
		return slices.ContainsFunc(j.candidates(s, note.Room), func(user string) bool {
			return j.mayBeChosen(s, note.Room, user) && (j.mayNotBan(s, note.Room, user) || !j.inNamespace(s.Requester))
		})
	case "invite_stays":
		return s.Bans && slices.ContainsFunc(r.events, func(e *event) bool {
			return e.Text("membership") == "invite" && j.mayBeChosen(s, note.Room, e.Sender)
		})
	case "interrupted":
		return j.troubled(span) || j.cancelledBy(s, span.To)
	case "parent_not_redacted":
		return s.Kind == record.RedactEvent && s.Status != 200
	case "limit_reached":
		return s.Kind == record.RedactUser && (s.Batch.More || s.Status != 200)
	case "forbidden", "no_one_can_act":
		// A watch has no token to act with for someone outside the namespace.
		outlived := note.Code == "no_one_can_act" && s.watches() && !j.inNamespace(s.Requester)
		if outlived || !r.always(span, func(st *state) bool { return j.authorised(s, st) }) {
			return true
		}
	}
	return note.Kind != "unseen" && j.mayLeave(s, r, span)
}

// mayLeave reports whether a room has an event that a sweep is about, and did not itself redact.
func (j *judge) mayLeave(s *sweep, r *room, span record.Span) bool {
	return slices.ContainsFunc(r.events, func(e *event) bool {
		if !by(e.Reachable, span.To) || j.goneBy(e, span.To) && j.redactions[e.ID][0].Text("reason") == s.Reason && !j.troubled(span) {
			return false
		}
		v := j.selects(s, e)
		watched := slices.ContainsFunc(s.watching, func(ban *sweep) bool { return ban.User == e.Sender })
		return j.sweepable(s, e) && (v.duty > keep || v.skip != "" || watched || j.mayBeUncertain(s, e))
	})
}

// mayShowGap reports whether a reader can have met an event whose predecessor was not to be had.
func (j *judge) mayShowGap(roomID string, span record.Span) bool {
	return j.withheldIn(roomID, span) ||
		slices.ContainsFunc(j.rooms[roomID].events, func(e *event) bool {
			unshown := !j.Settings.AdminToken && (e.SoftFailed || j.isIgnored(e.Sender)) && !by(e.Pushed, span.From)
			return by(e.Reachable, span.To) && (unshown || e.Stream <= 0 && !by(e.Arrived, span.From))
		})
}

// pushesLagged reports whether a push was overdue, or an old one was repeated, in a span or just before it.
func (j *judge) pushesLagged(span record.Span) bool {
	span.From = span.From.Add(-lateness)
	return by(j.Repeated, span.To) || slices.ContainsFunc(j.Events, func(e event) bool {
		due := e.Arrived.Add(lateness)
		if e.Pushed.IsZero() {
			return e.Stream > 0 && e.Arrived.After(j.Installed) && due.Before(span.To)
		}
		return due.Before(e.Pushed) && span.Overlaps(record.Span{From: due, To: e.Pushed})
	})
}
