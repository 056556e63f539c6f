package oracle

import (
	"redactd/internal/testing/sim/record"
)

// checkAnswer judges the reply to a request.
func (j *judge) checkAnswer(s *sweep) {
	switch {
	case s.Kind == record.Ban:
	case failed(s.Status):
		if !j.troubled(s.During) {
			j.fault(FairAnswer, s.Reason, nil, "the request got %d with nothing wrong at the homeserver", s.Status)
		}
	case s.Status >= 400:
		if j.entitled(s) {
			j.fault(FairAnswer, s.Reason, nil, "the request got %d, though it was in order", s.Status)
		}
	case j.overreaches(s), !s.Global && !j.rooms[s.Room].sometimes(s.During, func(st *state) bool { return j.authorised(s, st) }):
		j.fault(FairAnswer, s.Reason, nil, "the request got %d, though %s", s.Status, forbidden)
	case s.DryRun:
		j.checkSenders(s)
		j.checkConfirm(s)
	case s.Kind == record.RedactUser:
		j.checkBatch(s)
	case s.Kind == record.RedactEvent:
		j.checkSingle(s)
	}
}

// checkSingle wants the ID of the caller's own redaction of the event, or of a sweep's.
func (j *judge) checkSingle(s *sweep) {
	switch r := j.byID[s.Single.Redaction]; {
	case r == nil || r.Redacts != s.Event || !by(r.Arrived, s.During.To):
		j.fault(FairAnswer, s.Reason, j.byID[s.Event], "the request got 200, but %q is no redaction of it", s.Single.Redaction)
	case r.Text("reason") != s.Reason && !j.bySweep(r) && !j.isAdopted(r):
		j.fault(FairAnswer, s.Reason, j.byID[s.Event], "the request got %s, which neither it nor a sweep made", r.ID)
	}
}

// entitled reports whether nothing could be held against a request.
func (j *judge) entitled(s *sweep) bool {
	if j.cancelledBy(s, s.During.To) || j.overreaches(s) {
		return false
	}
	if s.Kind == record.ByAddress && !j.hasAddress(s) {
		return false
	}
	if s.Room == "" {
		return !j.Settings.OnlyOperatorsRedactOthers || s.Requester == j.Settings.Operator || s.namesOnlyRequester()
	}
	if !j.rooms[s.Room].always(s.During, func(st *state) bool { return j.authorised(s, st) }) {
		return false
	}
	named := j.byID[s.Event]
	if named == nil {
		return true
	}
	shown := by(named.Arrived, s.During.From) && !named.SoftFailed && j.Ignored[s.Requester] != named.Sender
	visible := by(named.Pushed, s.During.From) || shown && !j.unreadable(named.Room, s.During, s.Requester)
	single := s.Kind == record.ByEvent || s.Kind == record.RedactEvent
	return visible && (s.Kind == record.ByRelation || !j.sometimesStands(s, named, s.During, notOwn)) && (!single || j.age(s, named) == take && !named.Unredactable)
}

func (j *judge) hasAddress(s *sweep) bool {
	for eventID := range j.Origins {
		if j.picks(s, j.byID[eventID]) == take {
			return true
		}
	}
	return false
}

func (j *judge) checkBatch(s *sweep) {
	got := s.Batch.Redacted
	if got.Total > s.Limit || got.Total == 0 && s.Batch.More {
		j.fault(FairAnswer, s.Reason, nil, "a call with a limit of %d got %+v", s.Limit, s.Batch)
	}
	// A redaction whose reply was lost can be confirmed after the call has been answered.
	report, _ := s.reportAt(j.calmAfter(s.During.To), "")
	exact := got.Total == report.Redacted && got.SoftFailed == report.SoftFailed
	if got.Total > report.Redacted || !exact && !j.troubled(s.During) {
		j.fault(TrueCounts, s.Reason, nil, "the call got %+v, but its sweep says %+v", got, report.Counts)
	}
}
