package memserver

import (
	"slices"

	"redactd/internal/testing/sim/record"
)

func (s *Server) setAccountData(q *request) (any, error) {
	s.accounts[q.user][q.PathValue("type")] = q.body
	return record.Object{}, nil
}

func (s *Server) sendAs(q *request, draft Draft) (string, error) {
	draft.Room, draft.Sender = q.PathValue("room"), q.user
	return s.send(draft, q.call)
}

// once answers a repeated transaction from memory. As in Synapse, the appservice's are told apart by their path alone.
// The other kinds of homeserver forget a redaction's.
func (s *Server) once(send func(*request) (string, error)) handler {
	return func(q *request) (any, error) {
		key := bearer(q.Request) + q.URL.Path
		if s.transactions[key] == "" || s.isConduit() && q.PathValue("event") != "" {
			eventID, err := send(q)
			if err != nil {
				return nil, err
			}
			s.transactions[key] = eventID
		}
		return record.Object{"event_id": s.transactions[key]}, nil
	}
}

func (s *Server) sendEvent(q *request) (string, error) {
	return s.sendAs(q, Draft{Type: q.PathValue("type"), Content: q.body})
}

func (s *Server) redact(q *request) (string, error) {
	return s.sendAs(q, Draft{Type: record.Redaction, Content: q.body, Redacts: q.PathValue("event")})
}

func (s *Server) setState(q *request) (any, error) {
	eventID, err := s.sendAs(q, Draft{Type: q.PathValue("type"), StateKey: new(q.PathValue("key")), Content: q.body})
	return record.Object{"event_id": eventID}, err
}

// setMembership keeps the body's reason and drops its other keys, MSC4293's flag among them unless the server is continuwuity.
func (s *Server) setMembership(q *request, user, membership string) error {
	content := record.Object{"membership": membership}
	if reason, given := q.body["reason"]; given {
		content["reason"] = reason
	}
	if flag := "org.matrix.msc4293.redact_events"; q.body[flag] == true && s.software == record.Continuwuity {
		content[flag] = true
	}
	_, err := s.sendAs(q, Draft{Type: record.Member, StateKey: &user, Content: content})
	return err
}

func (s *Server) ownMembership(membership string) handler {
	return func(q *request) (any, error) {
		return record.Object{"room_id": q.PathValue("room")}, s.setMembership(q, q.user, membership)
	}
}

func (s *Server) othersMembership(membership string) handler {
	return func(q *request) (any, error) {
		user, _ := q.body["user_id"].(string)
		r := s.rooms[q.PathValue("room")]
		if r != nil && membership == "leave" && !slices.Contains([]string{"join", "invite", "knock"}, r.state.membership(user)) {
			return nil, forbidden("The target user is not in the room")
		}
		return record.Object{}, s.setMembership(q, user, membership)
	}
}
