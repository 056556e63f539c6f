package oracle

import (
	"slices"
	"time"

	"redactd/internal/testing/sim/record"
)

// posts reports whether an event has a file that can be its sender's own. Of a remote one, the homeserver knows only the server.
func (j *judge) posts(e *event) bool {
	uploader := j.Files[e.Text("url")].Uploader
	return uploader == e.Sender || !j.isLocal(e.Sender) && record.ServerOf(uploader) == record.ServerOf(e.Sender)
}

// sharedBy returns the events by which senders whom a sweep leaves alone had posted the same file to the room by a moment.
func (j *judge) sharedBy(s *sweep, e *event, at time.Time) []*event {
	return slices.DeleteFunc(slices.Clone(j.rooms[e.Room].events), func(other *event) bool {
		return other.Text("url") != e.Text("url") || other.Sender == e.Sender || !by(other.Arrived, at) || j.isChosen(s, e.Room, other.Sender)
	})
}

// checkQuarantines wants each quarantined file to be one that a selected sender posted, and no bystander.
func (j *judge) checkQuarantines() {
	for address, file := range j.Files {
		at := file.Quarantined
		if !by(at, j.lastCalm().At) {
			continue
		}
		j.Tally.Quarantined++
		if !slices.ContainsFunc(j.sweeps, func(s *sweep) bool {
			return s.Quarantine && !s.DryRun && j.mayBeRunning(s, at) && slices.ContainsFunc(j.Events, func(e event) bool {
				return e.Text("url") == address && j.mayQuarantine(s, j.byID[e.ID], at)
			})
		}) {
			j.fault(NoHarm, "", nil, "%s of %s is quarantined, though no sweep had cause, or a bystander has posted it", address, file.Uploader)
		}
	}
}

func (j *judge) mayQuarantine(s *sweep, e *event, at time.Time) bool {
	return j.posts(e) && j.selects(s, e).duty >= either &&
		j.sometimesStands(s, e, record.Span{From: s.During.From, To: at}, permitted, doubtful, stranded) &&
		!slices.ContainsFunc(j.sharedBy(s, e, s.During.From), func(other *event) bool {
			return !other.SoftFailed && !j.goneBy(other, at) && !j.mayBeChosen(s, e.Room, other.Sender)
		})
}

// checkServed looks for files of selected events that are still served, with no true cause given.
func (j *judge) checkServed(s *sweep) {
	calm, span := j.calmAfter(s.owed), j.atWork(s, s.owed)
	if !s.Quarantine || s.owed.IsZero() || j.cancelledBy(s, calm.At) {
		return
	}
	for i := range j.Events {
		e := &j.Events[i]
		file := j.Files[e.Text("url")]
		if !j.posts(e) || by(file.Quarantined, calm.At) || !j.goneBy(e, span.To) || j.selects(s, e).duty != take {
			continue
		}
		// What another had redacted is owed only where the sweep could find it.
		found := s.Contains == "" && by(e.Pushed, s.During.From) && j.age(s, e) == take &&
			j.rooms[e.Room].always(span, func(st *state) bool { return j.standing(s, st, e) == permitted })
		if (found || j.redactions[e.ID][0].Text("reason") == s.Reason) && (!s.saysAt(calm, "media_served", e.Room) || !j.maySpareFile(s, e, span)) {
			j.fault(Complete, s.Reason, e, "its file is still served, and the report gives no true cause")
		}
	}
}

func (j *judge) maySpareFile(s *sweep, e *event, span record.Span) bool {
	return !j.Files[e.Text("url")].Stored || len(j.sharedBy(s, e, span.To)) > 0 || j.troubled(span) || j.withheldIn(e.Room, span)
}

func (j *judge) withheldIn(roomID string, span record.Span) bool {
	return slices.ContainsFunc(j.Outages, func(outage record.Outage) bool { return outage.Room == roomID && outage.Overlaps(span) })
}
