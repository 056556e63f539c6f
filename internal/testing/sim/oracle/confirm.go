package oracle

import (
	"slices"

	"redactd/internal/testing/sim/record"
)

// unconfirmed is the cause under which a report may count what its preview did not show.
const unconfirmed = "unconfirmed"

// confirms says what a sweep's preview leaves it of one sender in one room. It goes by what the moderator was shown
// and whom they named, and never by the keys that the engine put into the confirming request.
func (s *sweep) confirms(roomID, user string) duty {
	switch {
	case s.Shown == nil:
		return take
	case !slices.ContainsFunc(s.Shown.Rooms, func(shown record.RoomReport) bool {
		// A room that a global preview passes over, or where it only spares a moderator, is listed to say that it will not be swept.
		spared := shown.SkippedBecause["moderator"] > 0 && shown.Matched+shown.Banned+shown.InvitesWithdrawn == 0
		return shown.Room == roomID && (!s.Global || shown.ReasonCode != "forbidden" && !spared)
	}):
		return keep
	case slices.ContainsFunc(s.Shown.Senders, func(shown record.Sender) bool { return shown.User == user }),
		user == s.User && (s.Kind == record.BySender || s.Kind == record.ByEvent):
		return take
	}
	return keep
}

// asPreviewed holds a verdict to the preview that the sweep confirms, if any.
func (s *sweep) asPreviewed(e *event, v verdict) verdict {
	confirmed := s.confirms(e.Room, e.Sender)
	if confirmed == keep && (v.duty > keep || v.skip != "") {
		return verdict{why: "the preview did not show its room or its sender", skip: unconfirmed}
	}
	return v.within(confirmed, v.why)
}

// showedSample reports whether the preview gave an event as an example of what would go.
func (s *sweep) showedSample(e *event) bool {
	return s.Shown != nil && slices.ContainsFunc(s.Shown.Senders, func(shown record.Sender) bool { return slices.Contains(shown.Samples, e.ID) })
}

// showedEventsIn reports whether the preview counted events to redact in a room.
func (s *sweep) showedEventsIn(roomID string) bool {
	return s.Shown != nil && slices.ContainsFunc(s.Shown.Rooms, func(shown record.RoomReport) bool { return shown.Room == roomID && shown.Matched > 0 })
}

// checkConfirm judges the request that a dry run offers. The end of its range is the one thing that the oracle takes
// from it, so that has to be the end that was asked for, or a moment of the dry run.
func (j *judge) checkConfirm(s *sweep) {
	confirm := s.Preview.Confirm
	if confirm == nil {
		if s.Preview.Matched+s.Preview.Banned+s.Preview.InvitesWithdrawn > 0 {
			j.fault(FairAnswer, s.Reason, nil, "the dry run has %+v, but no confirm", s.Preview.Counts)
		}
		return
	}
	until, previewedAt := record.RangeEnd(confirm)
	fair := until == s.Until && previewedAt == s.PreviewedAt
	if !s.Bans && (s.picksPeople() || s.Kind == record.ByRelation) {
		from, to := s.During.From.UnixMilli(), s.During.To.UnixMilli()
		ends := bounds{since: from, until: to}
		if s.Until != 0 {
			ends = bounds{since: min(from, s.Until), until: min(to, s.Until)}
		}
		if s.PreviewedAt != 0 {
			from, to = s.PreviewedAt, s.PreviewedAt
		}
		fair = ends.surelyHolds(until) && previewedAt >= from && previewedAt <= to
	}
	if !fair {
		j.fault(FairAnswer, s.Reason, nil, "its confirm has until %d and previewed_at %d, though it was asked at %d with until %d",
			until, previewedAt, s.During.From.UnixMilli(), s.Until)
	}
}
