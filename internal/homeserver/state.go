package homeserver

import (
	"context"
	"net/http"
	"net/url"

	"github.com/tidwall/gjson"
	"maunium.net/go/mautrix"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
)

// StateEvent returns one whole event of the room's current state. The result does not exist if the event does not.
// https://spec.matrix.org/v1.16/client-server-api/#get_matrixclientv3roomsroomidstateeventtypestatekey
func (s *Session) StateEvent(ctx context.Context, room id.RoomID, eventType, key string) (gjson.Result, error) {
	if !s.IsAdmin() {
		reply, err := s.do(ctx, call{
			name: "state", method: http.MethodGet, query: url.Values{"format": {"event"}},
			path: mautrix.ClientURLPath{"v3", "rooms", room, "state", eventType, key},
		})
		if isNotFound(err) {
			return gjson.Result{}, nil
		}
		if err != nil || reply.Get("event_id").Exists() && reply.Get("type").Str == eventType {
			return reply, err
		}
	}
	// The admin API has no call for one event, and a server from before Matrix 1.16 may ignore the format.
	events, err := s.allState(ctx, room, eventType)
	for _, event := range events {
		if event.Get("type").Str == eventType && event.Get("state_key").Str == key {
			return event, nil
		}
	}
	return gjson.Result{}, err
}

func (s *Session) allState(ctx context.Context, room id.RoomID, eventType string) ([]gjson.Result, error) {
	if s.IsAdmin() {
		reply, err := s.do(ctx, call{
			name: "admin_state", method: http.MethodGet, query: url.Values{"type": {eventType}},
			path: mautrix.SynapseAdminURLPath{"v1", "rooms", room, "state"},
		})
		return reply.Get("state").Array(), err
	}
	reply, err := s.do(ctx, call{name: "state", method: http.MethodGet, list: true, path: mautrix.ClientURLPath{"v3", "rooms", room, "state"}})
	return reply.Get("list").Array(), err
}

// Member returns user's current member event, which is empty if they have none.
func (s *Session) Member(ctx context.Context, room id.RoomID, user id.UserID) (facts.Event, error) {
	raw, err := s.StateEvent(ctx, room, facts.TypeMember, string(user))
	member, _ := facts.Parse(raw, room)
	return member, err
}

// Join joins a room that the session's user was invited to.
// https://spec.matrix.org/v1.16/client-server-api/#post_matrixclientv3roomsroomidjoin
func (s *Session) Join(ctx context.Context, room id.RoomID) error {
	_, err := s.do(ctx, call{name: "join", method: http.MethodPost, body: struct{}{}, path: mautrix.ClientURLPath{"v3", "rooms", room, "join"}})
	return err
}

// Decline turns an invite down.
// https://spec.matrix.org/v1.16/client-server-api/#post_matrixclientv3roomsroomidleave
func (s *Session) Decline(ctx context.Context, room id.RoomID, reason string) error {
	_, err := s.do(ctx, call{
		name: "leave", method: http.MethodPost, body: map[string]string{"reason": reason},
		path: mautrix.ClientURLPath{"v3", "rooms", room, "leave"},
	})
	return err
}

// SetMember writes a member event, which unlike /ban and /kick keeps all of the content.
// https://spec.matrix.org/v1.16/client-server-api/#put_matrixclientv3roomsroomidstateeventtypestatekey
func (s *Session) SetMember(ctx context.Context, room id.RoomID, user id.UserID, content map[string]any) (id.EventID, error) {
	if !s.IsCaller() {
		return "", errNotCaller
	}
	reply, err := s.do(ctx, call{
		name: "set_member", method: http.MethodPut, body: content,
		path: mautrix.ClientURLPath{"v3", "rooms", room, "state", facts.TypeMember, user},
	})
	return id.EventID(facts.Storable(reply.Get("event_id").Str)), err
}
