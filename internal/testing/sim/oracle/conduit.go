package oracle

import (
	"slices"
	"time"

	"redactd/internal/testing/sim/record"
)

// longHistory is a number of events that the first pages of a sweep do not reach past.
const longHistory = 400

// mayBeLookedUp reports whether a request named a soft-failed event, which tuwunel gives to an admin who has its ID.
func (j *judge) mayBeLookedUp(e *event) bool {
	return e.SoftFailed && j.Settings.Software == record.Tuwunel && slices.ContainsFunc(j.Asks, func(ask *record.Ask) bool { return ask.Event == e.ID })
}

// checkBlindness wants every finished report of a search to admit that the homeserver shows no soft-failed events.
func (j *judge) checkBlindness(s *sweep) {
	lookedUp := 0
	for i := range j.Events {
		lookedUp += one(j.mayBeLookedUp(&j.Events[i]))
	}
	for i := range j.Calms {
		report, _ := s.reportAt(&j.Calms[i], "")
		searched := slices.ContainsFunc(report.Rooms, func(inRoom record.RoomReport) bool {
			return inRoom.ReasonCode != "forbidden" && !s.saysAt(&j.Calms[i], "no_reader", inRoom.Room)
		})
		if report.SoftFailed > lookedUp || report.State == "done" && searched && !s.saysAt(&j.Calms[i], "soft_failed_unseen", "") {
			j.fault(TrueNotes, s.Reason, nil, "it passes for having seen soft-failed events, which %s shows to no one", j.Settings.Software)
		}
	}
}

// checkReads wants a sweep of newcomers to leave a long history unread, if pushes had brought all of its range.
func (j *judge) checkReads(s *sweep) {
	if s.Kind != record.ByTime || !s.Newcomers {
		return
	}
	span, older := j.atWork(s, s.During.To), 0
	for _, e := range j.rooms[s.Room].events {
		switch {
		case e.Sent.UnixMilli() < s.Since:
			older += one(inForce(e))
		case inForce(e) && by(e.Arrived, span.From) && (!by(e.Pushed, span.From) || j.goneBy(e, e.Pushed)):
			return
		}
	}
	alone := !slices.ContainsFunc(j.sweeps, func(other *sweep) bool {
		return other != s && (other.Global || other.Room == s.Room) && j.atWork(other, other.During.To).Overlaps(span)
	})
	if older > longHistory && alone && !j.troubled(span) &&
		slices.ContainsFunc(j.ReadToStart[s.Room], func(at time.Time) bool { return span.Overlaps(record.Span{From: at, To: at}) }) {
		j.fault(Frugal, s.Reason, nil, "it read all %d events from before its range, though pushes were working", older)
	}
}
