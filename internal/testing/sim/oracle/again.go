package oracle

import (
	"slices"
	"time"

	"redactd/internal/testing/sim/record"
)

const (
	lookingAgain = "looking_again"
	// firstPause is how long a sweep waits before it looks again. Each further pause is twice the last.
	firstPause = 15 * time.Second
	// lookSlack is how long a look that is due may take to begin.
	lookSlack = 5 * time.Second
	// So many remote events, pushed within burstSpan, can have a ban look again.
	burst, burstSpan = 10, 30 * time.Second
)

// mayLookAgain reports whether the last calm before a moment found a sweep waiting to look again.
func (j *judge) mayLookAgain(s *sweep, at time.Time) bool {
	calm := j.calmBefore(at)
	return !calm.IsZero() && !s.DryRun && s.saysAt(j.calmAfter(calm), lookingAgain, "")
}

// looksAgain reports whether a sweep is of a kind that does.
func (j *judge) looksAgain(s *sweep) bool {
	return !s.DryRun && s.Kind != record.RedactUser && j.inNamespace(s.Requester)
}

// nextLook is when a sweep that was waiting at a moment has begun another look at the latest.
func (s *sweep) nextLook(at time.Time) time.Time {
	pause := firstPause
	for waited := firstPause; waited <= at.Sub(s.During.From); waited += pause {
		pause *= 2
	}
	return at.Add(pause + lookSlack)
}

// checkLookedAgain wants an event that a gap hid at a calm to go unasked, once its server has answered for long enough.
func (j *judge) checkLookedAgain(s *sweep, e *event, hidden *record.Calm) {
	mended := hidden.At
	for _, outage := range j.Outages {
		if outage.Room == e.Room {
			mended = latest(mended, outage.To)
		}
	}
	due := s.nextLook(mended)
	calm := j.calmAfter(due)
	span := record.Span{From: s.During.From, To: calm.At}
	if !j.looksAgain(s) || calm.At.Before(due) || j.goneBy(e, calm.At) || j.cancelledBy(s, calm.At) || e.Unredactable || j.isFoundLate(s, e, calm) ||
		s.Kind == record.Ban && by(j.banEnd(s), calm.At) || j.unreadable(e.Room, span, s.Requester) ||
		j.Ignored[s.Requester] == e.Sender || j.troubled(record.Span{From: mended, To: calm.At}) ||
		!j.rooms[e.Room].always(span, func(st *state) bool { return j.standing(s, st, e) == permitted }) {
		return
	}
	j.fault(Complete, s.Reason, e, "its server had answered again for %s, but the sweep did not come back for it", calm.At.Sub(mended).Round(time.Second))
}

// isFoundLate reports whether a sweep says that it found an event's sender too late, and no push had proved by its
// start that the event was there: none had brought a later one from the same server.
func (j *judge) isFoundLate(s *sweep, e *event, calm *record.Calm) bool {
	return s.saysAt(calm, "found_late", e.Room) && !j.isChosen(s, e.Room, e.Sender) && !slices.ContainsFunc(j.rooms[e.Room].events, func(later *event) bool {
		return later.Number >= e.Number && record.ServerOf(later.Sender) == record.ServerOf(e.Sender) && by(later.Pushed, s.During.From)
	})
}

// checkStopped wants a cancel to end all watching, and to leave a sweep that had finished "done".
func (j *judge) checkStopped(s *sweep) {
	cancel := j.Cancels[s.Reason]
	if !cancel.Confirmed {
		return
	}
	quiet := j.calmBefore(cancel.During.From)
	before, _ := s.reportAt(j.calmAfter(quiet), "")
	after, _ := s.reportAt(j.calmAfter(cancel.During.To), "")
	switch {
	case after.Watching || slices.ContainsFunc(after.Notes, func(note record.Note) bool { return note.Code == lookingAgain }):
		j.fault(FairAnswer, s.Reason, nil, "it is still watching after its cancel")
	case !quiet.IsZero() && before.State == "done" && after.State != "done" && !j.mayResume(s, record.Span{From: quiet, To: cancel.During.To}):
		j.fault(FairAnswer, s.Reason, nil, "it had finished, but stopping its watch left it %s", after.State)
	}
}

// mayResume reports whether a sweep that had finished can have been running again at the end of a span.
func (j *judge) mayResume(s *sweep, span record.Span) bool {
	remote, fresh := 0, false
	for i := range j.Events {
		if e := &j.Events[i]; (s.Global || e.Room == s.Room) && by(e.Offered, span.To) {
			remote += one(!j.isLocal(e.Sender) && !by(e.Pushed, span.To.Add(-burstSpan)))
			fresh = fresh || !by(e.Pushed, span.From)
		}
	}
	return j.mayLookAgain(s, span.To) || (s.watches() || len(s.watching) > 0) && (fresh || remote >= burst)
}
