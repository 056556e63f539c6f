package memserver

import (
	"cmp"
	"maps"
	"slices"

	"redactd/internal/testing/sim/record"
)

func (s *Server) whoami(q *request) (any, error) {
	reply := record.Object{"user_id": q.user, "is_guest": false}
	if bearer(q.Request) != AppserviceToken {
		reply["device_id"] = "DEVICE"
	}
	return reply, nil
}

func (s *Server) joinedRooms(q *request) (any, error) {
	joined := []string{}
	for _, r := range s.rooms {
		if r.state.membership(cmp.Or(q.PathValue("user"), q.user)) == "join" {
			joined = append(joined, r.id)
		}
	}
	slices.Sort(joined)
	return record.Object{"joined_rooms": joined}, nil
}

func (s *Server) memberships(q *request) (any, error) {
	memberships := record.Object{}
	for _, r := range s.rooms {
		if membership := r.state.membership(q.PathValue("user")); membership != "" {
			memberships[r.id] = membership
		}
	}
	return record.Object{"memberships": memberships}, nil
}

func (s *Server) accountData(q *request) (any, error) {
	data := s.accounts[q.user][q.PathValue("type")]
	if data == nil {
		return nil, notFound("Account data")
	}
	return data, nil
}

func (s *Server) adminAccount(q *request) (any, error) {
	if s.accounts[q.PathValue("user")] == nil {
		return nil, notFound("User")
	}
	return record.Object{"name": q.PathValue("user"), "locked": false, "deactivated": false, "shadow_banned": false, "suspended": false}, nil
}

func (s *Server) oneEvent(q *request) (any, error) {
	v, err := s.readerFor(q)
	if e := s.byID[q.PathValue("event")]; err == nil && v.sees(e) {
		return s.render(e, format{byID: true}), nil
	}
	return nil, notFound("Event")
}

func (s *Server) fetchEvent(q *request) (any, error) {
	if e := s.byID[q.PathValue("event")]; e != nil && e.stored() {
		return record.Object{"event": s.render(e, format{graph: true, marks: true, byID: true, original: true})}, nil
	}
	return nil, notFound("Event")
}

func (s *Server) stateEvent(q *request) (any, error) {
	v, err := s.readerFor(q)
	if err != nil {
		return nil, err
	}
	e := v.currentState()[stateKey{q.PathValue("type"), q.PathValue("key")}]
	switch {
	case e == nil:
		return nil, notFound("Event")
	case q.URL.Query().Get("format") == "event":
		return s.render(e, format{}), nil
	}
	return v.content(e), nil
}

func (s *Server) wholeState(q *request) (any, error) {
	v, err := s.readerFor(q)
	if err != nil {
		return nil, err
	}
	var events []*event
	for key, e := range v.currentState() {
		if wanted := q.URL.Query().Get("type"); !v.admin || wanted == "" || wanted == key.eventType {
			events = append(events, e)
		}
	}
	if v.admin {
		return record.Object{"state": s.renderAll(events, format{})}, nil
	}
	return s.renderAll(events, format{}), nil
}

// https://spec.matrix.org/v1.16/client-server-api/#get_matrixclientv3roomsroomidmembers
func (s *Server) members(q *request) (any, error) {
	v, err := s.readerFor(q)
	if err != nil {
		return nil, err
	}
	var events []*event
	for key, e := range v.currentState() {
		if wanted := q.URL.Query().Get("membership"); key.eventType == record.Member && (wanted == "" || wanted == e.Text("membership")) {
			events = append(events, e)
		}
	}
	return record.Object{"chunk": s.renderAll(events, format{})}, nil
}

// https://spec.matrix.org/v1.16/client-server-api/#get_matrixclientv3roomsroomidjoined_members
func (s *Server) joinedMembers(q *request) (any, error) {
	v, err := s.readerFor(q)
	if err != nil {
		return nil, err
	}
	joined := record.Object{}
	for key, e := range v.currentState() {
		if key.eventType == record.Member && e.Text("membership") == "join" {
			joined[key.key] = record.Object{}
		}
	}
	if v.admin {
		return record.Object{"members": slices.Sorted(maps.Keys(joined))}, nil
	}
	return record.Object{"joined": joined}, nil
}
