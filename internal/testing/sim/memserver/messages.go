package memserver

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"

	"redactd/internal/testing/sim/record"
)

// reader is someone who may read a room.
type reader struct {
	*room
	admin   bool
	ignored record.Object
	// left is their leave, if they are no longer in the room. They see nothing after it.
	left *event
}

func (s *Server) readerFor(q *request) (reader, error) {
	r := s.rooms[q.PathValue("room")]
	if r != nil && q.admin {
		return reader{room: r, admin: true}, nil
	}
	if r != nil {
		switch r.state.membership(q.user) {
		case "join":
			return reader{room: r, ignored: s.accounts[q.user].ignored()}, nil
		case "leave":
			return reader{room: r, ignored: s.accounts[q.user].ignored(), left: r.state[stateKey{record.Member, q.user}]}, nil
		}
	}
	if q.admin {
		return reader{}, notFound("Room")
	}
	return reader{}, forbidden("%s is not in the room", q.user)
}

func (v reader) sees(e *event) bool {
	if e == nil || e.Room != v.id || !e.stored() {
		return false
	}
	_, ignored := v.ignored[e.Sender]
	return v.admin || !e.SoftFailed && (!ignored || e.StateKey != nil) && (v.left == nil || e.position().compare(v.left.position()) <= 0)
}

func (v reader) currentState() state {
	if v.left != nil {
		return v.left.after
	}
	return v.state
}

// page asks for a stretch of history. A token lies just after the event at its position.
type page struct {
	forward  bool
	from     position
	to       *position
	limit    int
	matching func(*event) bool
}

func (p position) token() string { return fmt.Sprintf("t%d-%d", p.depth, p.stream) }

func (s *Server) readPage(q *request, r *room, defaultLimit int) (page, error) {
	query := q.URL.Query()
	p := page{forward: query.Get("dir") == "f"}
	if !p.forward {
		p.from = position{r.timeline[len(r.timeline)-1].Depth, s.newest}
	}
	limit, err := strconv.Atoi(cmp.Or(query.Get("limit"), strconv.Itoa(defaultLimit)))
	if p.limit = min(limit, 1000); err != nil || limit < 0 {
		return p, invalid("limit")
	}
	if query.Has("to") {
		p.to = new(position)
	}
	for key, into := range map[string]*position{"from": &p.from, "to": p.to} {
		if query.Has(key) {
			if _, err := fmt.Sscanf(query.Get(key), "t%d-%d", &into.depth, &into.stream); err != nil {
				return p, invalid(key)
			}
		}
	}
	return p, nil
}

// read returns a page's events before any are hidden from the reader, and the position to go on from.
func (r *room) read(p page) (events []*event, next position) {
	next = p.from
	for i := 0; i < len(r.timeline) && len(events) < p.limit; i++ {
		e := r.timeline[len(r.timeline)-1-i]
		if p.forward {
			e = r.timeline[i]
		}
		after := func(token position) bool { return e.position().compare(token) > 0 }
		if after(p.from) != p.forward || p.to != nil && after(*p.to) == p.forward || !p.matching(e) {
			continue
		}
		if events, next = append(events, e), e.position(); !p.forward {
			next.stream--
		}
	}
	return events, next
}

// looksWhole is Synapse's guess that a page has nothing missing, so that it need not wait for a backfill.
func looksWhole(events []*event, limit int) bool {
	jumps := 0
	for i := 1; i < len(events); i++ {
		switch step := events[i-1].Depth - events[i].Depth; {
		case step > 2:
			return false
		case step > 1:
			jumps++
		}
	}
	return jumps <= 3 && len(events) == limit
}

type filter struct {
	Senders []string `json:"senders"`
	Types   []string `json:"types"`
	HasURL  *bool    `json:"contains_url"`
	Format  string   `json:"event_format"`
}

func (f filter) matches(e *event) bool {
	return (f.HasURL == nil || *f.HasURL == (e.Text("url") != "")) &&
		(f.Senders == nil || slices.Contains(f.Senders, e.Sender)) && (f.Types == nil || slices.Contains(f.Types, e.Type))
}

// https://spec.matrix.org/v1.16/client-server-api/#get_matrixclientv3roomsroomidmessages
func (s *Server) messages(q *request) (any, error) {
	v, err := s.readerFor(q)
	if err != nil {
		return nil, err
	}
	var f filter
	if json.Unmarshal([]byte(cmp.Or(q.URL.Query().Get("filter"), "{}")), &f) != nil {
		return nil, invalid("filter")
	}
	if s.isConduit() {
		return s.conduitMessages(q, v, f)
	}
	p, err := s.readPage(q, v.room, 10)
	if err != nil {
		return nil, err
	}
	// The token that a forward page begins with by default lies before the first arrival, and so after all that was backfilled.
	arrivalsOnly := p.forward && !q.URL.Query().Has("from")
	p.matching = func(e *event) bool { return f.matches(e) && (e.Stream > 0 || !arrivalsOnly) }
	events, next := v.read(p)
	switch {
	case p.forward:
	case looksWhole(events, p.limit):
		s.backfill(v.room, p.from.depth, p.limit)
	default:
		fetched, err := s.awaitBackfill(q, v.room, p)
		if err != nil {
			return nil, err
		}
		if fetched {
			events, next = v.read(p)
		}
	}
	reply := record.Object{"start": p.from.token()}
	if len(events) > 0 {
		reply["end"] = next.token()
	}
	events = slices.DeleteFunc(events, func(e *event) bool { return !v.sees(e) })
	reply["chunk"] = s.renderAll(events, format{graph: f.Format == "federation", marks: v.admin})
	return reply, nil
}

// awaitBackfill takes its turn after any backfill that is under way, and reports whether its own fetched anything.
func (s *Server) awaitBackfill(q *request, r *room, p page) (fetched bool, err error) {
	for r.waiting != nil {
		if err := s.await(q, r.waiting.done); err != nil {
			return false, err
		}
	}
	if fetched = s.backfill(r, p.from.depth, p.limit); r.waiting != nil {
		return true, s.await(q, r.waiting.done)
	}
	return fetched, nil
}

// await lets other requests through until done is closed.
func (s *Server) await(q *request, done <-chan struct{}) error {
	s.mu.Unlock()
	defer s.mu.Lock()
	select {
	case <-done:
		return nil
	case <-q.Context().Done():
		return q.Context().Err()
	case <-s.closed.Done():
		return s.closed.Err()
	}
}

// https://spec.matrix.org/v1.16/client-server-api/#get_matrixclientv1roomsroomidrelationseventid
func (s *Server) relations(q *request) (any, error) {
	v, err := s.readerFor(q)
	if err != nil {
		return nil, err
	}
	parent := s.byID[q.PathValue("event")]
	if !v.sees(parent) {
		return nil, notFound("Event")
	}
	if s.isConduit() {
		return s.conduitRelations(q, v, parent)
	}
	p, err := s.readPage(q, v.room, 5)
	if err != nil {
		return nil, err
	}
	p.matching = func(e *event) bool {
		relation, _ := e.Content["m.relates_to"].(record.Object)
		return e.redactedBy == nil && relation["event_id"] == parent.ID && relation["rel_type"] != nil &&
			(parent.redactedBy == nil || relation["rel_type"] != "m.replace")
	}
	events, next := v.read(p)
	reply := record.Object{}
	p.from = next
	if more, _ := v.read(p); len(more) > 0 {
		reply["next_batch"] = next.token()
	}
	reply["chunk"] = s.renderAll(slices.DeleteFunc(events, func(e *event) bool { return !v.sees(e) }), format{})
	return reply, nil
}
