package timeline

import (
	"cmp"
	"slices"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/redact/internal/rules"
	"redactd/store"
)

const (
	// transit is how long, in milliseconds, an event may take from the homeserver before its age looks like backdating.
	transit = 2000
	// maxUnbounded caps how many events a walk carries along while it looks for a local event before them.
	maxUnbounded = 20000
)

// clock dates events. It trusts local senders, whose events are the witnesses of when their remote neighbours arrived.
type clock struct {
	now     int64
	isLocal func(id.UserID) bool
}

// madeAfter and madeBefore bound when the homeserver made a local event. A bridge can give one any timestamp, but not its age.
func (c clock) madeAfter(e *facts.Event) int64 { return min(e.Timestamp, c.now-e.Age) }

func (c clock) madeBefore(e *facts.Event) int64 {
	if e.Age > 0 && c.now-e.Age > e.Timestamp+transit {
		return c.now - e.Age
	}
	return min(e.Timestamp, c.now)
}

// witnesses knows a time that the next pushed event arrived after.
type witnesses struct {
	// anywhere holds across rooms.
	anywhere int64
	inRoom   map[id.RoomID]int64
}

// datePushed dates a transaction's rows. It returns, for each room, when its first local event was made.
func (c clock) datePushed(rows []store.Event, seen witnesses) (firstLocal map[id.RoomID]int64) {
	firstLocal = map[id.RoomID]int64{}
	for i := range slices.Backward(rows) {
		row := &rows[i]
		if c.isLocal(row.Sender) {
			row.At, firstLocal[row.RoomID] = min(row.Timestamp, c.now), c.madeBefore(&row.Event)
		} else {
			row.ClaimedAt, row.LatestAt = max(row.Timestamp, 1), cmp.Or(firstLocal[row.RoomID], c.now)
		}
	}
	for i := range rows {
		row := &rows[i]
		if c.isLocal(row.Sender) {
			seen.inRoom[row.RoomID] = c.madeAfter(&row.Event)
			continue
		}
		if row.EarliestAt = max(seen.inRoom[row.RoomID], seen.anywhere); row.EarliestAt > row.LatestAt {
			// The witnesses contradict each other, so neither counts.
			row.EarliestAt, row.LatestAt = 0, c.now
		}
		row.At = min(max(row.ClaimedAt, row.EarliestAt), row.LatestAt)
	}
	return firstLocal
}

// dateWalked dates a stretch of history, newest first, and moves the edge past it.
// It returns a time that the events which the edge carried before arrived after, or 0.
func (c clock) dateWalked(rows []store.Event, known map[id.EventID]store.Event, s stretch, edge *store.Edge) (afterOfCarried int64) {
	c.boundFromAbove(rows, known, s.links, edge)

	// An event that the homeserver already had would lie below a local one. A redaction can be hung anywhere.
	isWitness := func(e *store.Event) bool { return c.isLocal(e.Sender) && e.Type != facts.TypeRedaction }
	after := s.arrivedAfter
	for i := range slices.Backward(rows) {
		row, before := &rows[i], known[rows[i].ID]
		if isWitness(row) {
			after = c.madeAfter(&row.Event)
			afterOfCarried = after
		}
		if c.isLocal(row.Sender) {
			row.At = min(row.Timestamp, c.now)
			continue
		}
		if row.ClaimedAt, row.EarliestAt = max(row.Timestamp, 1), before.EarliestAt; !row.SoftFailed {
			row.EarliestAt = max(row.EarliestAt, after)
		}
		seenAt := cmp.Or(before.SeenAt, c.now)
		if row.At = min(max(row.ClaimedAt, row.EarliestAt), seenAt); rules.IsFalseDate(row.ClaimedAt, seenAt) {
			row.At = row.LatestAt
		}
	}
	for i := range rows {
		switch row := &rows[i]; {
		case isWitness(row):
			edge.Unbounded = nil
		case s.sender == "" && row.ClaimedAt != 0 && !row.SoftFailed && known[row.ID].Source != store.Pushed && len(edge.Unbounded) < maxUnbounded:
			edge.Unbounded = append(edge.Unbounded, row.ID)
		}
	}
	return afterOfCarried
}

// boundFromAbove sets when each remote event was sent at the latest: before those that name it, or else going by the order.
func (c clock) boundFromAbove(rows []store.Event, known map[id.EventID]store.Event, links map[id.EventID]facts.Link, edge *store.Edge) {
	named := map[id.EventID]int64{}
	for i := range rows {
		row, before := &rows[i], known[rows[i].ID]
		latest, proven := named[row.ID]
		switch {
		case c.isLocal(row.Sender):
			latest = c.madeBefore(&row.Event)
		case before.Source == store.Pushed:
			latest = cmp.Or(before.LatestAt, before.SeenAt)
		case !proven:
			latest = min(edge.At, cmp.Or(before.LatestAt, c.now))
		}
		if !c.isLocal(row.Sender) {
			latest = min(latest, cmp.Or(before.SeenAt, c.now))
			row.LatestAt = max(latest, 1)
		}
		for _, prev := range links[row.ID].Prev {
			named[prev] = min(cmp.Or(named[prev], latest), latest)
		}
		edge.At = min(edge.At, max(latest, 1))
	}
}

// backdatedJoins returns, for each remote join in a stretch that descends from a local event, that event's date
// if the join's own is earlier, or lies in the future.
func (c clock) backdatedJoins(s stretch) map[id.EventID]int64 {
	sentAfter, joins := map[id.EventID]int64{}, map[id.EventID]int64{}
	for i := range slices.Backward(s.events) {
		e := &s.events[i]
		for _, prev := range s.links[e.ID].Prev {
			sentAfter[e.ID] = max(sentAfter[e.ID], sentAfter[prev])
		}
		switch {
		case c.isLocal(e.Sender):
			sentAfter[e.ID] = max(sentAfter[e.ID], c.madeAfter(e))
		case e.Membership == facts.Join && (sentAfter[e.ID] > e.Timestamp || e.Timestamp > c.now && sentAfter[e.ID] > 0):
			joins[e.ID] = sentAfter[e.ID]
		}
	}
	return joins
}
