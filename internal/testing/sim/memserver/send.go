package memserver

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"time"

	"redactd/internal/testing/sim/record"
)

// Draft is an event to send, as a local or a remote user.
type Draft struct {
	Room, Sender, Type string
	StateKey           *string
	Content            record.Object
	Redacts            string
	// Claimed is a remote sender's timestamp, or zero for the true one.
	Claimed time.Time
}

// Send sends an event from its sender's server, and returns its ID. It fails if that server would refuse.
func (s *Server) Send(draft Draft) (string, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.send(draft, nil)
}

func (s *Server) send(draft Draft, call *record.Call) (string, error) {
	r := s.rooms[draft.Room]
	if r == nil {
		return "", forbidden("%s is not in the room", draft.Sender)
	}
	e := &event{Event: record.Event{
		Room: r.id, Sender: draft.Sender, Type: draft.Type, StateKey: draft.StateKey, Content: draft.Content, Redacts: draft.Redacts,
		Sent: s.now(), Call: call,
	}}
	e.Claimed = e.Sent.UnixMilli()
	origin, known := (*remote)(nil), r.view
	if !s.isLocal(e.Sender) {
		origin = r.remote(record.ServerOf(e.Sender))
		known = origin.viewOf(r)
		if !draft.Claimed.IsZero() {
			e.Claimed = draft.Claimed.UnixMilli()
		}
	}
	if err := r.authorise(known.state, e); err != nil {
		return "", err
	}
	if e.Type == record.Redaction {
		if err := s.authoriseRedaction(r, e); err != nil {
			return "", err
		}
	}
	if e.StateKey != nil {
		e.replaces = known.state[stateKey{e.Type, *e.StateKey}]
		if old := e.replaces; old != nil && old.Sender == e.Sender && reflect.DeepEqual(r.content(old), e.Content) {
			return old.ID, nil
		}
	}
	e.auth, e.Inherited = r.authEvents(known.state, e), record.ServerOf(e.Sender) == s.inheritsFrom
	s.link(r, e, known.tips)
	if origin == nil {
		s.relay(r, e)
		s.store(r, e)
	} else {
		s.federate(r, origin, e)
	}
	return e.ID, nil
}

// link names an event, and hangs it on the tips that its server knows.
func (s *Server) link(r *room, e *event, tips []*event) {
	e.prev, e.Depth = slices.Clone(tips), 1
	for _, prev := range tips {
		e.Depth, e.Follows = max(e.Depth, prev.Depth+1), append(e.Follows, prev.ID)
	}
	byRedactd := e.Call != nil && e.Type == record.Redaction
	s.made[byRedactd]++
	e.ID = fmt.Sprintf("$e%d", s.made[byRedactd])
	if byRedactd {
		e.ID = fmt.Sprintf("$r%d", s.made[byRedactd])
	}
	switch r.version {
	case 1, 2:
		e.ID += ":" + record.ServerOf(e.Sender)
	case 3:
		e.ID += "/+"
	}
	e.Number = len(s.events)
	s.events, s.byID[e.ID] = append(s.events, e), e
}

// Ignore makes a sender the one whom a local user ignores.
func (s *Server) Ignore(user, sender string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.accounts[user][ignoreList] = record.Object{"ignored_users": record.Object{sender: record.Object{}}}
}

// Membership returns a user's current membership on the homeserver, or "".
func (s *Server) Membership(roomID, user string) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.rooms[roomID].state.membership(user)
}

// State returns the ID of a current state event and a copy of the content that it was sent with.
func (s *Server) State(roomID, eventType, key string) (string, record.Object) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if e := s.rooms[roomID].state[stateKey{eventType, key}]; e != nil {
		return e.ID, maps.Clone(e.Content)
	}
	return "", nil
}

// Find returns the ID of a room's event that was sent with this text under a key of its content, or "".
func (s *Server) Find(roomID, key, text string) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	if i := slices.IndexFunc(s.events, func(e *event) bool { return e.Room == roomID && e.Text(key) == text }); i >= 0 {
		return s.events[i].ID
	}
	return ""
}

// RefuseRedaction has the homeserver answer every redaction of an event with a 403, as a spam checker can, or else with a 500.
func (s *Server) RefuseRedaction(eventID string, with500 bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	e := s.byID[eventID]
	e.Unredactable, e.broken = true, with500
}
