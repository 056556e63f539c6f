package oracle

import (
	"slices"

	"redactd/internal/testing/sim/record"
)

// harmlessNotes leave a sweep complete, whatever their kind.
var harmlessNotes = []string{
	"soft_failed_history", "room_upgraded", "replies_quote", "files_stay", "invites_open", "quarantine_copies", "soft_failed_unseen",
	"restored_gap", "hidden_by_flag", "only_an_edit",
}

// checkNotes wants a cause for each note that states a fact, even if the word "complete" does not rest on it.
func (j *judge) checkNotes(s *sweep) {
	for i := range j.Calms {
		span := record.Span{From: s.During.From, To: j.Calms[i].At}
		if s.DryRun {
			span = s.During
		}
		report, _ := s.reportAt(&j.Calms[i], "")
		for _, note := range report.Notes {
			if holds, known := j.isSo(s, note, span); known && !holds {
				j.fault(TrueNotes, s.Reason, nil, "the record does not bear out %+v", note)
			}
		}
		if j.owesUpgradeNote(s, report) && !s.saysAt(&j.Calms[i], "room_upgraded", s.Room) {
			j.fault(TrueNotes, s.Reason, nil, "it does not say that its room has been replaced")
		}
		if report.State == "done" && s.saysAt(&j.Calms[i], lookingAgain, "") && !report.Watching {
			j.fault(TrueNotes, s.Reason, nil, "it will look again, but is not watching")
		}
	}
}

// owesUpgradeNote reports whether a sweep has finished in a room that had a tombstone by its start, which it could read.
func (j *judge) owesUpgradeNote(s *sweep, report record.Report) bool {
	r := j.rooms[s.Room]
	if r == nil || r.tombstone == nil || !s.viaAPI() || s.Kind == record.ByEvent || s.Kind == record.ByRelation || s.Global || report.State != "done" {
		return false
	}
	span := j.atWork(s, s.During.To)
	return by(r.tombstone.Arrived, span.From) && !j.troubled(span) && j.inNamespace(s.Requester) &&
		r.always(span, func(st *state) bool { return st.joined(s.Requester) && j.authorised(s, st) })
}

// isSo reports whether the record shows a note's cause by the end of a span. Known is false for the codes that bearsOut judges alone.
func (j *judge) isSo(s *sweep, note record.Note, span record.Span) (holds, known bool) {
	some := func(test func(*event) bool) bool {
		for i := range j.Events {
			if e := &j.Events[i]; (note.Room == "" || e.Room == note.Room) && by(e.Arrived, span.To) && test(e) {
				return true
			}
		}
		return false
	}
	switch note.Code {
	case lookingAgain:
		return !s.DryRun && s.Kind != record.RedactUser && some(func(e *event) bool {
			return e.Type == record.Create && (j.troubled(span) || j.mayShowGap(e.Room, span)) || e.SoftFailed && !j.Settings.AdminToken
		}), true
	case "soft_failed_unseen":
		return j.Settings.Software != record.Synapse, true
	case "room_upgraded":
		return some(func(e *event) bool { return e.Type == record.Tombstone }), true
	case "predecessor_unread":
		return some(func(e *event) bool {
			old := j.rooms[e.Room].predecessor
			return e.Type == record.Create && old != "" && (j.unreadable(old, span, s.Requester) || j.troubled(span))
		}), true
	case "maybe_regular":
		return some(func(e *event) bool {
			for old := j.rooms[j.rooms[e.Room].predecessor]; old != nil && e.Type == record.Member; old = j.rooms[old.predecessor] {
				if slices.ContainsFunc(old.events, func(m *event) bool { return m.IsMemberEventOf(e.Sender) }) {
					return true
				}
			}
			return false
		}), true
	case "only_an_edit":
		return some(func(e *event) bool {
			relation, _ := e.Content["m.relates_to"].(record.Object)
			return e.ID == s.Event && relation["rel_type"] == "m.replace"
		}), true
	case "replies_quote":
		return some(func(e *event) bool { return j.isAbout(s, j.byID[repliesTo(e)]) }), true
	case "invites_open":
		return some(func(e *event) bool {
			return e.Text("membership") == "invite" && (j.picks(s, e) != keep || e.ID == s.Event)
		}), true
	case "files_stay":
		return !s.Quarantine && some(func(e *event) bool { return e.Text("url") != "" && j.isAbout(s, e) }), true
	case "quarantine_copies":
		return s.Quarantine, true
	case "media_encrypted":
		return s.Quarantine && some(func(e *event) bool { return e.Type == record.Encrypted && j.isAbout(s, e) }), true
	case "media_served":
		return s.Quarantine && (j.troubled(span) || some(func(e *event) bool { return e.Text("url") != "" && j.isAbout(s, e) && j.maySpareFile(s, e, span) })), true
	case "redacted_text":
		return s.Quarantine && s.Contains != "" && some(func(e *event) bool { return j.goneBy(e, span.To) }), true
	case "hidden_by_flag":
		return j.cancelledBy(s, span.To) && (s.Kind == record.Ban || len(s.watching) > 0), true
	case "restored", "restored_gap", "policy_server":
		// No history has their causes.
		return false, true
	}
	return false, false
}

// isAbout reports whether a sweep, or the flag of a ban of its, may take an event.
func (j *judge) isAbout(s *sweep, e *event) bool {
	return e != nil && (e.ID == s.Event || j.selects(s, e).duty >= either ||
		slices.ContainsFunc(s.watching, func(ban *sweep) bool { return j.selects(ban, e).duty >= either }))
}

func repliesTo(e *event) string {
	relation, _ := e.Content["m.relates_to"].(record.Object)
	reply, _ := relation["m.in_reply_to"].(record.Object)
	eventID, _ := reply["event_id"].(string)
	return eventID
}
