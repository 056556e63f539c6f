package oracle

import (
	"slices"
	"strings"

	"redactd/internal/testing/sim/record"
)

// checkLeft looks for what a sweep should have taken, and neither took nor reported.
func (j *judge) checkLeft(s *sweep) {
	if s.owed.IsZero() {
		return
	}
	// uncertain holds, by room and sender, the events that the report has to count.
	uncertain := map[[2]string][]*event{}
	for i := range j.Events {
		e := &j.Events[i]
		v := j.selects(s, e)
		if v.duty == keep || v.duty == keepAndCount && v.skip != "" || !j.sweepable(s, e) || j.age(s, e) == keep || j.goneBy(e, s.During.From) {
			continue
		}
		owed := latest(s.owed, v.late)
		calm, span := j.calmAfter(owed), j.atWork(s, owed)
		if !j.sometimesStands(s, e, span, permitted, doubtful, stranded, forbidden) {
			continue
		}
		if v.duty == either || j.age(s, e) == either || j.cancelledBy(s, calm.At) || j.sometimesStands(s, e, span, doubtful, notOwn, moderator) ||
			j.unknowable(s, e, v) {
			j.count(e, Tally{May: 1})
			continue
		}
		if s.Global && !j.findable(s, e, span) {
			// The sweep can say that it may have missed rooms only if it has a sign that pushes are behind.
			report, _ := s.reportAt(calm, "")
			told := len(report.Unseen) > 0 && !j.goneBy(e, calm.At)
			j.count(e, Tally{Must: one(told), Reported: one(told), May: one(!told)})
			if told {
				j.wantIncomplete(s, calm, e, "it stayed")
			}
			continue
		}
		if j.count(e, Tally{Must: 1}); j.goneBy(e, calm.At) {
			continue
		}
		switch report, inRoom := s.reportAt(calm, e.Room); {
		case j.reported(s, e, v, span, report, inRoom):
			// Without an admin token, soft-failed history is out of every sweep's sight.
			if j.count(e, Tally{Reported: 1}); !j.hidden(s, e, v) {
				j.wantIncomplete(s, calm, e, "it stayed")
			}
			if v.duty == take && e.Stream <= 0 && j.withheld(e, span) {
				j.checkLookedAgain(s, e, calm)
			}
		case v.duty == take:
			j.fault(Complete, s.Reason, e, "%s, but it stayed, and the report gives no true cause", v.why)
		default:
			j.count(e, Tally{Reported: 1})
			uncertain[[2]string{e.Room, e.Sender}] = append(uncertain[[2]string{e.Room, e.Sender}], e)
		}
	}
	for key, events := range uncertain {
		_, inRoom := s.reportAt(j.calmAfter(s.owed), key[0])
		counted := 0
		for _, sender := range inRoom.UncertainSenders {
			if sender.User == key[1] {
				counted = sender.Uncertain
			}
		}
		if counted < len(events) {
			j.fault(Complete, s.Reason, events[0], "%s; %d such of theirs stayed, and %d are counted as uncertain",
				j.selects(s, events[0]).why, len(events), counted)
		} else {
			j.wantIncomplete(s, j.calmAfter(s.owed), events[0], "it stayed as uncertain")
		}
	}
}

// checkSkipped wants the report to count, under its cause, what the selector leaves although its sender or its time was selected.
func (j *judge) checkSkipped(s *sweep) {
	calm, span := j.calmAfter(s.owed), j.atWork(s, s.owed)
	if s.owed.IsZero() || j.cancelledBy(s, calm.At) {
		return
	}
	left := map[[2]string][]*event{}
	for i := range j.Events {
		e := &j.Events[i]
		v := j.selects(s, e)
		shown := by(e.Pushed, s.During.From) || by(e.Arrived, s.During.From) && !e.SoftFailed && j.Ignored[s.Requester] != e.Sender && !s.Global &&
			!j.unreadable(e.Room, span, s.Requester)
		if v.duty == keepAndCount && v.skip != "" && shown && j.sweepable(s, e) && j.age(s, e) == take && !j.goneBy(e, calm.At) && !j.outlastsToken(s, e, span) &&
			j.rooms[e.Room].always(span, func(st *state) bool { return j.standing(s, st, e) == permitted }) {
			left[[2]string{e.Room, v.skip}] = append(left[[2]string{e.Room, v.skip}], e)
			j.count(e, Tally{Must: 1, Reported: 1})
		}
	}
	for key, events := range left {
		_, inRoom := s.reportAt(calm, key[0])
		if counted := inRoom.SkippedBecause[key[1]]; counted < len(events) || inRoom.ReasonCode == "" && len(inRoom.Unseen) == 0 {
			j.fault(Complete, s.Reason, events[0], "%s; %d such stayed, and %d are counted as %s, with the reason %q",
				j.selects(s, events[0]).why, len(events), counted, key[1], inRoom.ReasonCode)
		} else {
			j.wantIncomplete(s, calm, events[0], "it stayed as "+key[1])
		}
	}
}

// hidden reports whether an event is soft-failed, and neither a push nor the admin API had shown it to the sweep.
func (j *judge) hidden(s *sweep, e *event, v verdict) bool {
	began := latest(s.During.From, v.late)
	if s.watches() {
		began = latest(s.owed, v.late)
	}
	return e.SoftFailed && !j.Settings.AdminToken && !by(e.Pushed, began)
}

// unknowable reports whether nothing could have told redactd that it was missing an event.
func (j *judge) unknowable(s *sweep, e *event, v verdict) bool {
	return j.hidden(s, e, v) && e.Arrived.After(j.Installed)
}

// findable reports whether a global sweep had a way to learn of an event's room, and a duty to speak of it.
func (j *judge) findable(s *sweep, e *event, span record.Span) bool {
	r := j.rooms[e.Room]
	joined := func(user string) bool { return r.always(span, func(st *state) bool { return st.joined(user) }) }
	if s.showedEventsIn(e.Room) && !j.sometimesStands(s, e, span, forbidden) {
		return true
	}
	if !j.reaches(s) {
		if e.Redacts != "" && j.sometimesStands(s, e, span, forbidden) {
			return false
		}
		return joined(s.Requester) && (by(e.Pushed, s.During.From) || !j.sometimesStands(s, e, span, forbidden))
	}
	return !s.names(e.Sender) || s.Kind == record.ByAddress || by(e.Pushed, s.During.From) ||
		joined(s.Requester) || joined(j.Settings.Bot) || s.lists(e.Sender) && joined(e.Sender) && (j.inNamespace(e.Sender) || j.Settings.AdminToken)
}

// reported says whether the report names a cause for leaving an event that was really at work.
func (j *judge) reported(s *sweep, e *event, v verdict, span record.Span, report record.Report, inRoom record.RoomReport) bool {
	unseen := inRoom.Unseen
	if s.Kind == record.RedactUser {
		unseen = s.Batch.Unseen
	}
	says := func(words ...string) bool {
		return slices.ContainsFunc(words, func(word string) bool { return strings.Contains(strings.Join(unseen, " "), word) })
	}
	stopped := report.State == "failed" || stops(inRoom.ReasonCode)
	switch {
	case stopped && (j.sometimesStands(s, e, span, forbidden, stranded) || j.outlastsToken(s, e, span)):
	case !by(e.Pushed, s.During.From) && j.Ignored[s.Requester] == e.Sender && !j.Settings.AdminToken && says("ignores"):
	case (stopped || inRoom.Failed > 0) && j.failsByAdmin(s, e, span):
	case e.Unredactable && inRoom.Failed > 0 && inRoom.ReasonCode != "":
	case j.hidden(s, e, v) && slices.ContainsFunc(inRoom.Unseen, func(note string) bool { return strings.HasPrefix(note, "Soft-failed") }):
	case (v.duty != take || j.hidden(s, e, v)) && !by(e.Pushed, s.During.From) && says("behind with its pushes"):
	case e.Stream <= 0 && j.withheld(e, span) && says("gap", "did not answer"):
	case !by(e.Pushed, s.During.From) && j.unreadable(e.Room, span, s.Requester, s.User) && says("already knew of"):
	default:
		return false
	}
	return true
}

// stops reports whether a room's reason code says that something which should have gone has stayed.
func stops(code string) bool {
	return !slices.Contains([]string{"", "uncertain", "earlier_stays", "ban_refused"}, code)
}

// withheld reports whether a gap could not be filled at some moment of a span. One silent server holds up all of a room's.
func (j *judge) withheld(e *event, span record.Span) bool {
	return slices.ContainsFunc(j.Outages, func(outage record.Outage) bool {
		return outage.Room == e.Room && outage.Overlaps(span) && !by(e.Arrived, span.From) &&
			(outage.Silent || outage.Server == record.ServerOf(e.Sender))
	})
}

// unreadable reports whether there may have been no way to read a room: no admin token, and neither the bot nor a candidate in it.
func (j *judge) unreadable(roomID string, span record.Span, candidates ...string) bool {
	return !j.Settings.AdminToken && j.rooms[roomID].sometimes(span, func(st *state) bool {
		return !st.joined(j.Settings.Bot) && !slices.ContainsFunc(candidates, func(user string) bool { return j.inNamespace(user) && st.joined(user) })
	})
}
