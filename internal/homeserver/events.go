package homeserver

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"strconv"

	"github.com/tidwall/gjson"
	"maunium.net/go/mautrix"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
)

// Page is one reply of a paginated endpoint. It can be empty and still have a Next.
type Page struct {
	Events []facts.Event
	Start  string
	// Next is empty at the end.
	Next string
}

// Walk asks for one page of a room's history.
type Walk struct {
	// From is empty to begin at the room's head.
	From    string
	Forward bool
	// Sender narrows the page, where the homeserver honours filters.
	Sender id.UserID
	Limit  int
}

// Messages reads one page of history. The admin session's includes soft-failed events.
// https://spec.matrix.org/v1.16/client-server-api/#get_matrixclientv3roomsroomidmessages
func (s *Session) Messages(ctx context.Context, room id.RoomID, walk Walk) (Page, error) {
	query := pageQuery(walk.From, walk.Limit)
	if walk.Forward {
		query.Set("dir", "f")
	}
	if walk.Sender != "" {
		filter, err := json.Marshal(map[string]any{"senders": []id.UserID{walk.Sender}, "limit": walk.Limit})
		if err != nil {
			return Page{}, err
		}
		query.Set("filter", string(filter))
	}
	c := call{name: "messages", method: http.MethodGet, query: query, path: mautrix.ClientURLPath{"v3", "rooms", room, "messages"}}
	if s.IsAdmin() {
		c.path = mautrix.SynapseAdminURLPath{"v1", "rooms", room, "messages"}
	}
	reply, err := s.do(ctx, c)
	return readPage(c.name, reply, err, room, "end")
}

// Relations reads one page of an event's direct children.
// https://spec.matrix.org/v1.16/client-server-api/#get_matrixclientv1roomsroomidrelationseventid
func (s *Session) Relations(ctx context.Context, room id.RoomID, parent id.EventID, from string) (Page, error) {
	reply, err := s.do(ctx, call{
		name: "relations", method: http.MethodGet, query: pageQuery(from, 1000),
		path: mautrix.ClientURLPath{"v1", "rooms", room, "relations", parent},
	})
	return readPage("relations", reply, err, room, "next_batch")
}

func pageQuery(from string, limit int) url.Values {
	query := url.Values{"dir": {"b"}, "limit": {strconv.Itoa(limit)}}
	if from != "" {
		query.Set("from", from)
	}
	return query
}

func readPage(name string, reply gjson.Result, err error, room id.RoomID, nextKey string) (Page, error) {
	if err != nil {
		return Page{}, err
	}
	fields := facts.Fields(reply)
	if !fields["chunk"].Exists() {
		return Page{}, &Error{Call: name, cause: errors.New("the reply has no chunk")}
	}
	page := Page{Start: facts.Storable(fields["start"].Str), Next: facts.Storable(fields[nextKey].Str)}
	for _, raw := range fields["chunk"].Array() {
		if event, ok := facts.Parse(raw, room); ok && event.RoomID == room {
			page.Events = append(page.Events, event)
		}
	}
	return page, nil
}

// Event returns one event of the room, or nil if the session cannot see it there.
// https://spec.matrix.org/v1.16/client-server-api/#get_matrixclientv3roomsroomideventeventid
func (s *Session) Event(ctx context.Context, room id.RoomID, eventID id.EventID) (*facts.Event, error) {
	raw, err := s.rawEvent(ctx, room, eventID)
	if event, ok := facts.Parse(raw, room); ok {
		return &event, nil
	}
	return nil, err
}

func (s *Session) rawEvent(ctx context.Context, room id.RoomID, eventID id.EventID) (gjson.Result, error) {
	c := call{name: "event", method: http.MethodGet, path: mautrix.ClientURLPath{"v3", "rooms", room, "event", eventID}}
	if s.IsAdmin() {
		c.path = mautrix.SynapseAdminURLPath{"v1", "fetch_event", eventID}
	}
	raw, err := s.do(ctx, c)
	if Refusal(err) != nil || s.IsAdmin() && Unavailable(err) {
		return gjson.Result{}, nil
	}
	if s.IsAdmin() {
		raw = raw.Get("event")
	}
	// The admin call is not confined to a room.
	if raw.Get("room_id").Str != string(room) || raw.Get("event_id").Str != string(eventID) {
		return gjson.Result{}, err
	}
	return raw, err
}

// Redact sends one redaction and returns its ID.
// https://spec.matrix.org/v1.16/client-server-api/#put_matrixclientv3roomsroomidredacteventidtxnid
func (s *Session) Redact(ctx context.Context, room id.RoomID, target id.EventID, txn, reason string) (id.EventID, error) {
	body := map[string]string{}
	if reason != "" {
		body["reason"] = reason
	}
	reply, err := s.do(ctx, call{name: "redact", method: http.MethodPut, body: body, path: mautrix.ClientURLPath{"v3", "rooms", room, "redact", target, txn}})
	if err != nil {
		return "", err
	}
	redaction := facts.Storable(reply.Get("event_id").Str)
	if redaction == "" {
		return "", &Error{Call: "redact", cause: errors.New("the reply names no event")}
	}
	return id.EventID(redaction), nil
}

// forwardCall is the one call whose path is not redactd's choice, so that an unknown path is the caller's to hear of.
const forwardCall = "forward"

var errNotCaller = errors.New("only a caller's own token may carry a request that the caller wrote")

// Request is a caller's own request, to be sent on.
type Request struct {
	Method string
	// Path is the request's path with its escapes, below the homeserver's URL.
	Path  string
	Query url.Values
	Body  any
}

// Forward sends a caller's request with the caller's own token, and returns the reply.
func (s *Session) Forward(ctx context.Context, request Request) (gjson.Result, error) {
	if !s.IsCaller() {
		return gjson.Result{}, errNotCaller
	}
	target, err := url.Parse(s.client.options.URL + request.Path)
	if err != nil {
		return gjson.Result{}, err
	}
	return s.send(ctx, call{name: forwardCall, method: request.Method, query: request.Query, body: request.Body}, target)
}
