package memserver

import (
	"slices"

	"redactd/internal/testing/sim/record"
)

const (
	// fetchedWithNewest is how many missing events Synapse fetches when it is sent one that follows them.
	fetchedWithNewest = 10
	backfillSize      = 100
)

// Answer is what a remote server does when it is asked for a room's history.
type Answer string

// The answers.
const (
	Gives       Answer = "answers"
	Refuses     Answer = "refuses"
	StaysSilent Answer = "stays silent"
)

// remote is another server in one room.
type remote struct {
	// apart is what it knows while it is cut off, and outbox what it has sent since.
	apart  *view
	outbox []*event
	// loose is its last event, if the homeserver soft-failed that and so does not build on it.
	loose  *event
	answer Answer
	outage *record.Outage
	inbox  inbox
}

func (r *room) remote(server string) *remote {
	if r.remotes[server] == nil {
		r.remotes[server] = &remote{answer: Gives}
	}
	return r.remotes[server]
}

func (o *remote) viewOf(r *room) view {
	if o.apart != nil {
		return *o.apart
	}
	known := view{state: r.state, tips: slices.Clone(r.tips)}
	if o.loose != nil {
		known.tips = append(known.tips, o.loose)
	}
	return known
}

func (s *Server) federate(r *room, origin *remote, e *event) {
	if origin.apart == nil {
		s.receive(r, origin, e)
		return
	}
	origin.outbox, origin.apart.tips = append(origin.outbox, e), []*event{e}
	if e.StateKey != nil {
		origin.apart.state = origin.apart.state.with(e)
	}
}

func (s *Server) receive(r *room, origin *remote, e *event) {
	origin.loose = nil
	if e.SoftFailed = r.authorise(r.state, e) != nil; e.SoftFailed {
		origin.loose = e
	}
	s.store(r, e)
}

// CutOff stops a room's events from passing between the homeserver and a remote one, whose users can still send.
func (s *Server) CutOff(roomID, server string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	r := s.rooms[roomID]
	origin := r.remote(server)
	origin.apart = new(origin.viewOf(r))
}

// Reconnect ends CutOff, and delivers what the remote server sent meanwhile. With onlyNewest the server sends just
// its last event, as after an outage. The homeserver fetches the ten before that, and the rest are a gap until
// someone reads back to them. State is never left in a gap, and the other kinds of homeserver fetch it all.
func (s *Server) Reconnect(roomID, server string, onlyNewest bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	r := s.rooms[roomID]
	origin := r.remote(server)
	outbox := origin.outbox
	origin.apart, origin.outbox = nil, nil
	for i, e := range outbox {
		if !onlyNewest || s.isConduit() || i >= len(outbox)-1-fetchedWithNewest || e.StateKey != nil {
			s.receive(r, origin, e)
		}
	}
}

// SetAnswer says how a remote server treats requests for a room's history from now on.
func (s *Server) SetAnswer(roomID, server string, answer Answer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	r := s.rooms[roomID]
	origin := r.remote(server)
	origin.answer = answer
	if origin.outage != nil {
		origin.outage.To, origin.outage = s.now(), nil
	}
	if answer != Gives {
		origin.outage = &record.Outage{Span: record.Span{From: s.now()}, Room: roomID, Server: server, Silent: answer == StaysSilent}
		s.outages = append(s.outages, origin.outage)
	}
	if waiting := r.waiting; waiting != nil {
		r.waiting = nil
		s.backfill(r, waiting.depth, waiting.limit)
		close(waiting.done)
	}
}

type waitingBackfill struct {
	depth, limit int
	done         chan struct{}
}

// Backfill fetches one batch of missing events, as when someone scrolls back through the whole room.
func (s *Server) Backfill(roomID string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	r := s.rooms[roomID]
	depth := r.timeline[len(r.timeline)-1].Depth
	s.backfill(r, depth, depth)
}

// gapEdges lists the stored events that follow a missing one, and are at most this deep.
func (r *room) gapEdges(maxDepth int) []*event {
	var edges []*event
	for _, e := range r.timeline {
		if e.Depth <= maxDepth && slices.ContainsFunc(e.prev, func(prev *event) bool { return !prev.stored() }) {
			edges = append(edges, e)
		}
	}
	return edges
}

// backfill fills in the gaps that a reader at this depth is about to reach, and reports whether it fetched anything.
func (s *Server) backfill(r *room, depth, limit int) bool {
	if r.waiting != nil {
		return false
	}
	edges := r.gapEdges(depth + backfillSize)
	distance := func(e *event) int { return max(depth-e.Depth, e.Depth-depth) }
	slices.SortStableFunc(edges, func(a, b *event) int { return distance(a) - distance(b) })
	if len(edges) == 0 || depth-2*limit > edges[0].Depth {
		return false
	}
	var wanted []*event
	silent := false
	for _, edge := range edges[:min(len(edges), 5)] {
		for _, prev := range edge.prev {
			if !prev.stored() {
				answer := r.remote(record.ServerOf(prev.Sender)).answer
				if silent = silent || answer == StaysSilent; answer == Gives {
					wanted = append(wanted, prev)
				}
			}
		}
	}
	if len(wanted) == 0 && silent {
		r.waiting = &waitingBackfill{depth, limit, make(chan struct{})}
	}
	s.fetch(r, wanted)
	return len(wanted) > 0
}

// fetch stores one batch of missing events, going back from the wanted ones, deepest first.
func (s *Server) fetch(r *room, wanted []*event) {
	for fetched := 0; fetched < backfillSize && len(wanted) > 0; {
		slices.SortFunc(wanted, func(a, b *event) int { return b.Depth - a.Depth })
		e := wanted[0]
		if wanted = wanted[1:]; !e.stored() {
			e.Backfilled = true
			s.store(r, e)
			wanted = append(wanted, e.prev...)
			fetched++
		}
	}
}

// Inherit has a remote server's events shown, from now on, like those that the homeserver backfills from before it
// joined a room: they do not say what they replaced. An empty name ends that.
func (s *Server) Inherit(server string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.inheritsFrom = server
}
