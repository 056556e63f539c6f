package memserver

import (
	"cmp"
	"math"
	"net/http"
	"slices"
	"strconv"

	"redactd/internal/testing/sim/record"
)

// This file holds the routes that continuwuity and tuwunel serve in their own way. It follows their source, as neither
// has been run. The smaller differences are marked by isConduit.

// BehaveAs makes the server one of another kind. It has to come before the first room.
func (s *Server) BehaveAs(software record.Software) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.software = software
}

func (s *Server) isConduit() bool { return s.software != record.Synapse }

// serverVersion needs no token.
func (s *Server) serverVersion(software record.Software) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.software == software {
			writeJSON(w, http.StatusOK, record.Object{"name": software, "version": "1"})
		} else {
			http.NotFound(w, r)
		}
	}
}

// countedPage lists a room's events in the order of their arrival, whose count is the token. Hidden events take no place
// on a page, and the token "to" ends it only if it is an event's own.
func (v reader) countedPage(q *request, usual, most int, matches func(*event) bool) (events []*event, from int, full bool, err error) {
	query := q.URL.Query()
	forward := query.Get("dir") == "f"
	if from = math.MaxInt; forward {
		from = math.MinInt
	}
	if from, err = strconv.Atoi(cmp.Or(query.Get("from"), strconv.Itoa(from))); err != nil {
		return nil, 0, false, invalid("from")
	}
	limit, err := strconv.Atoi(cmp.Or(query.Get("limit"), strconv.Itoa(usual)))
	if limit = min(limit, most); err != nil {
		return nil, 0, false, invalid("limit")
	}
	all := slices.SortedFunc(slices.Values(v.timeline), func(a, b *event) int { return a.Stream - b.Stream })
	if !forward {
		slices.Reverse(all)
	}
	for _, e := range all {
		if e.Stream == from || e.Stream > from != forward {
			continue
		}
		if len(events) == limit || strconv.Itoa(e.Stream) == query.Get("to") {
			break
		}
		if v.sees(e) && matches(e) {
			events = append(events, e)
		}
	}
	return events, from, len(events) == limit, nil
}

// conduitMessages knows no federation format. With no token to go by, a page's start is the largest or the smallest integer.
func (s *Server) conduitMessages(q *request, v reader, f filter) (any, error) {
	most := map[record.Software]int{record.Continuwuity: 100, record.Tuwunel: 1000}[s.software]
	events, from, _, err := v.countedPage(q, 10, most, f.matches)
	reply := record.Object{"start": strconv.Itoa(from), "chunk": s.renderAll(events, format{})}
	if len(events) > 0 {
		last := events[len(events)-1]
		reply["end"] = strconv.Itoa(last.Stream)
		if last.Type == record.Create && q.URL.Query().Get("dir") != "f" && f.Senders == nil {
			s.readToStart[v.id] = append(s.readToStart[v.id], s.now())
		}
	}
	return reply, err
}

// conduitRelations lists nothing for a backfilled parent. Going backwards, continuwuity's token moves on by one event.
func (s *Server) conduitRelations(q *request, v reader, parent *event) (any, error) {
	events, _, full, err := v.countedPage(q, 30, 100, func(e *event) bool {
		relation, _ := e.Content["m.relates_to"].(record.Object)
		return !parent.Inherited && relation["event_id"] == parent.ID
	})
	reply := record.Object{"chunk": s.renderAll(events, format{})}
	switch {
	case len(events) == 0, s.software == record.Continuwuity && !full:
	case s.software == record.Continuwuity && q.URL.Query().Get("dir") != "f":
		reply["next_batch"] = strconv.Itoa(events[0].Stream)
	default:
		reply["next_batch"] = strconv.Itoa(events[len(events)-1].Stream)
	}
	return reply, err
}
