package oracle

import (
	"slices"
	"time"

	"redactd/internal/testing/sim/record"
)

// bounds are a sweep's range in milliseconds. Its end is fixed at some moment while the request is open or the sweep
// runs, so it lies between until and mostUntil.
type bounds struct{ since, until, mostUntil int64 }

func (b bounds) surelyHolds(at int64) bool { return at >= b.since && at <= b.until }

func (b bounds) mayHold(at int64) bool { return at >= b.since && at <= b.mostUntil }

func (j *judge) bounds(s *sweep) bounds {
	b := bounds{s.Since, s.During.From.UnixMilli(), j.atWork(s, s.During.To).To.UnixMilli()}
	if s.picksPeople() {
		b.mostUntil = s.During.To.UnixMilli()
	}
	if s.Until != 0 {
		b.until, b.mostUntil = min(b.until, s.Until), min(b.mostUntil, s.Until)
	}
	return b
}

func (j *judge) inRange(s *sweep, e *event) verdict {
	over, b := j.atWork(s, s.During.To).To, j.bounds(s)
	var v verdict
	switch {
	case e.Reachable.After(over):
		return verdict{why: "it came after the sweep had ended"}
	case j.isLocal(e.Sender) && !b.mayHold(e.Claimed):
		return verdict{why: "it was sent outside the range"}
	case j.isLocal(e.Sender), s.Since == 0 && s.Until == 0 && !s.picksPeople():
		v = verdict{duty: take, why: "it is selected"}
	default:
		v = j.remoteInRange(s, e, b)
	}
	if s.PreviewedAt != 0 && !j.isLocal(e.Sender) && !j.wasPreviewed(s, e) {
		v.duty = min(v.duty, takeOrCount)
	}
	if !by(e.Reachable, s.During.From) && v.duty > either {
		return verdict{duty: either, why: "it came while the sweep ran"}
	}
	return v
}

// wasPreviewed reports whether the dry run that a sweep confirms has to have seen an event.
func (j *judge) wasPreviewed(s *sweep, e *event) bool {
	end := time.UnixMilli(s.Until - 1)
	return by(e.Pushed, end) || inForce(e) && by(e.Arrived, end) && j.Ignored[s.Requester] != e.Sender &&
		j.rooms[e.Room].always(record.Span{From: e.Arrived, To: s.During.From}, func(st *state) bool { return st.joined(s.Requester) }) &&
		slices.ContainsFunc(j.Asks, func(ask *record.Ask) bool {
			return ask.DryRun && ask.Preview.CreatedAt == s.PreviewedAt && by(e.Arrived, ask.During.From)
		})
}

func (j *judge) remoteInRange(s *sweep, e *event, b bounds) verdict {
	sent, reached := e.Sent.UnixMilli(), e.Reachable.UnixMilli()
	mayHaveCome := b.mayHold(reached) || !e.Arrived.IsZero() && b.mayHold(e.Arrived.UnixMilli())
	// What lay in a gap did not come when the events after it did, unless it was also sent then.
	came := b.surelyHolds(reached) && (e.Stream > 0 || b.surelyHolds(sent))
	switch {
	case s.PreviewedAt != 0 && reached > s.PreviewedAt:
		if b.surelyHolds(e.Claimed) && by(e.Arrived, s.During.From) {
			return verdict{duty: keepAndCount, why: "it is dated within the range, but came after the preview"}
		}
		return verdict{why: "it came after the preview"}
	case b.surelyHolds(e.Claimed) && came && (e.Backfilled || !by(e.Pushed, s.During.From)) && j.liesBelowOlder(e, b):
		return verdict{duty: takeOrCount, why: "it is dated and came within the range, but only history showed it, below older events"}
	case b.surelyHolds(e.Claimed) && came && s.picksPeople() && j.isPushedFromBelow(s, e):
		return verdict{duty: takeOrCount, why: "it is dated and came within the range, but was pushed while the sweep ran, from below what had been pushed"}
	case b.surelyHolds(e.Claimed) && b.surelyHolds(reached) && b.surelyHolds(sent):
		return verdict{duty: take, why: "it is dated, was sent and came within the range"}
	case b.surelyHolds(e.Claimed) && came:
		return verdict{duty: take, why: "it is dated and came within the range"}
	case b.mayHold(e.Claimed):
		return verdict{duty: either, why: "it is dated within the range, but may have come outside it"}
	case e.Claimed > b.mostUntil && b.mayHold(sent) && !came:
		return verdict{duty: either, why: "it was sent within the range, but is dated and may have come after it"}
	case !mayHaveCome:
		return verdict{why: "it is dated outside the range, and came outside it"}
	}
	named, newcomer := s.Kind != record.ByTime && !s.fitsEveryone(), j.newcomer(s, e.Room, e.Sender)
	hidden := !by(e.Pushed, s.During.From) && j.liesBelowOlder(e, b)
	if e.Claimed < b.since && !named && newcomer == keep {
		if came && !hidden {
			return verdict{duty: keepAndCount, why: "it is dated before the range but came within it, from someone who was there before"}
		}
		return verdict{why: "it is dated before the range, and its sender was there before"}
	}
	switch {
	case !came:
		return verdict{duty: either, why: "it is dated outside the range, and may have come within it"}
	case j.provablyCame(e, b) && (named || newcomer == take):
		return verdict{duty: take, why: "its timestamp is outside the range, but it provably came within it"}
	}
	if hidden {
		return verdict{duty: either, why: "it is dated outside the range, and only history showed it, below older events"}
	}
	return verdict{duty: takeOrCount, why: "it is dated outside the range, but came within it"}
}

// liesBelowOlder reports whether the homeserver orders an event before a local one from before the range.
func (j *judge) liesBelowOlder(e *event, b bounds) bool {
	return slices.ContainsFunc(j.rooms[e.Room].events, func(local *event) bool {
		return j.isLocal(local.Sender) && local.Claimed < b.since && local.Depth >= e.Depth
	})
}

// isPushedFromBelow reports whether an event was first pushed while a sweep ran, from a fork that the look at its acceptance stops short of.
// Nothing then proves that it was there before the sweep's end.
func (j *judge) isPushedFromBelow(s *sweep, e *event) bool {
	return !by(e.Pushed, s.During.From) && by(e.Pushed, j.atWork(s, s.During.To).To) &&
		slices.ContainsFunc(j.rooms[e.Room].events, func(above *event) bool { return by(above.Pushed, s.During.To) && above.Depth > e.Depth })
}

// provablyCame reports whether redactd was pushed an event within the range, after a local one of its room from within the range.
func (j *judge) provablyCame(e *event, b bounds) bool {
	return by(e.Pushed, time.UnixMilli(b.until)) && slices.ContainsFunc(j.rooms[e.Room].events, func(local *event) bool {
		return j.isLocal(local.Sender) && !local.Pushed.IsZero() && local.Stream < e.Stream && local.Claimed >= b.since
	})
}

// age says whether policy's windows let a sweep take an event.
func (j *judge) age(s *sweep, e *event) duty {
	var window time.Duration
	switch s.Requester {
	case e.Sender:
		window = j.Settings.SelfWindow
	case j.Settings.Operator:
		window = j.Settings.OperatorWindow
	}
	dates := []time.Time{time.UnixMilli(e.Claimed), e.Sent, latest(e.Reachable, e.Arrived)}
	old := func(date time.Time) bool { return s.During.From.Sub(date) > window }
	switch {
	case window == 0 || !slices.ContainsFunc(dates, old):
		return take
	case slices.ContainsFunc(dates, func(date time.Time) bool { return !old(date) }):
		return either
	}
	return keep
}
