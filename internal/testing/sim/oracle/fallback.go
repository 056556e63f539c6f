package oracle

import (
	"slices"

	"redactd/internal/testing/sim/record"
)

// fallsBack reports whether a sweep has Synapse's admin redaction for an event, should no one be able to act.
func (j *judge) fallsBack(s *sweep, e *event) bool {
	return j.reaches(s) && j.Settings.AdminToken && j.isLocal(e.Sender)
}

// defiesFallback reports whether that cannot take an event: for its type, for its sender's power when they sent it,
// or because it goes by dates and would take another with it.
func (j *judge) defiesFallback(s *sweep, e *event) bool {
	takes := func(e *event) bool {
		return e.Type == "m.room.message" || e.Type == record.Encrypted || e.Text("membership") == "join"
	}
	r := j.rooms[e.Room]
	return !takes(e) || !r.always(record.Span{From: e.Arrived, To: e.Arrived}, func(st *state) bool { return st.hasPowerOverOwn(e.Sender) }) ||
		slices.ContainsFunc(r.events, func(other *event) bool {
			if other == e || other.Sender != e.Sender || other.Claimed != e.Claimed || !takes(other) {
				return false
			}
			byOthers := slices.ContainsFunc(j.redactions[other.ID], func(r *event) bool { return !isByAdmin(r) || r.Text("reason") != s.Reason })
			return byOthers || other.Unredactable || !j.sweepable(s, other) || j.selects(s, other).duty != take
		})
}

// failsByAdmin reports whether an event can have been left to the admin redaction in a span, and be beyond it.
func (j *judge) failsByAdmin(s *sweep, e *event, span record.Span) bool {
	return j.fallsBack(s, e) && j.rooms[e.Room].sometimes(span, func(st *state) bool { return len(j.actors(s, st, e)) == 0 }) && j.defiesFallback(s, e)
}

func isByAdmin(r *event) bool { return r.Call != nil && r.Call.ByAdmin }

// maySend reports whether a redaction came from the one who should send it in a state.
func (j *judge) maySend(s *sweep, st *state, r, target *event) bool {
	actors := j.actors(s, st, target)
	if isByAdmin(r) {
		return len(actors) == 0 && j.fallsBack(s, target)
	}
	return slices.Contains(actors, r.Sender)
}
