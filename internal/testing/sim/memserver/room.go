package memserver

import (
	"cmp"
	"maps"
	"slices"

	"redactd/internal/testing/sim/record"
)

type event struct {
	record.Event
	// prev are the events just before it, and auth the state that it was allowed by.
	prev, auth []*event
	// broken says that its redactions get a 500.
	broken bool
	// replaces is the state event that this one followed, and after the room's state once it was in force.
	replaces *event
	after    state
	// redactedBy is the first redaction of it.
	redactedBy *event
}

func (e *event) stored() bool { return !e.Arrived.IsZero() }

// position is a place in a room's history, which is ordered by depth in the graph before arrival.
type position struct{ depth, stream int }

func (e *event) position() position { return position{e.Depth, e.Stream} }

func (p position) compare(other position) int {
	return cmp.Or(p.depth-other.depth, p.stream-other.stream)
}

type stateKey struct{ eventType, key string }

// state is never changed, only replaced.
type state map[stateKey]*event

func (st state) with(e *event) state {
	next := state{}
	maps.Copy(next, st)
	next[stateKey{e.Type, *e.StateKey}] = e
	return next
}

func (st state) membership(user string) string {
	if e := st[stateKey{record.Member, user}]; e != nil {
		return e.Text("membership")
	}
	return ""
}

// view is a room as one server knows it.
type view struct {
	state state
	// tips are the events that a new one follows.
	tips []*event
}

type room struct {
	id      string
	version int
	view
	// timeline holds the stored events by position.
	timeline []*event
	remotes  map[string]*remote
	// waiting is a backfill that a silent server has not answered. It holds up every other in the room.
	waiting *waitingBackfill
}

// store gives an event its place on the homeserver.
func (s *Server) store(r *room, e *event) {
	e.Arrived = s.now()
	if s.markReachable(e); e.SoftFailed && s.isConduit() {
		return
	}
	if e.Backfilled {
		s.backfilled--
		e.Stream = s.backfilled
	} else {
		s.newest++
		e.Stream = s.newest
		s.pushes.add(e)
	}
	at, _ := slices.BinarySearchFunc(r.timeline, e, func(a, b *event) int { return a.position().compare(b.position()) })
	r.timeline = slices.Insert(r.timeline, at, e)
	if e.Backfilled || e.SoftFailed {
		return
	}
	r.dropTipsBefore(e)
	r.tips = append(r.tips, e)
	if e.StateKey != nil {
		r.state = r.state.with(e)
	}
	e.after = r.state
	if target := s.byID[e.Redacts]; target != nil && target.Room == r.id && target.redactedBy == nil {
		target.redactedBy = e
	}
}

func (s *Server) markReachable(e *event) {
	if e.Reachable.IsZero() {
		e.Reachable = s.now()
		for _, prev := range e.prev {
			s.markReachable(prev)
		}
	}
}

// dropTipsBefore looks through soft-failed events, which are never tips themselves.
func (r *room) dropTipsBefore(e *event) {
	for _, prev := range e.prev {
		r.tips = slices.DeleteFunc(r.tips, func(tip *event) bool { return tip == prev })
		if prev.SoftFailed {
			r.dropTipsBefore(prev)
		}
	}
}
