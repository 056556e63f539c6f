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
	// Links is filled for a Walk that asks, where the homeserver tells.
	Links map[id.EventID]facts.Link
	// Partial says that the list may leave out the children of an event that was backfilled.
	Partial bool
}

// Walk asks for one page of a room's history.
type Walk struct {
	// From is empty to begin at the room's head.
	From string
	// To ends the page early.
	To      string
	Forward bool
	// Links asks how the events hang together.
	Links bool
	// Sender narrows the page, where the homeserver honours filters.
	Sender id.UserID
	Limit  int
}

// Messages reads one page of history. The admin session's includes soft-failed events.
// https://spec.matrix.org/v1.16/client-server-api/#get_matrixclientv3roomsroomidmessages
func (s *Session) Messages(ctx context.Context, room id.RoomID, walk Walk) (Page, error) {
	return shrinking(walk.Limit, func(limit int) (Page, error) {
		walk.Limit = limit
		return s.messages(ctx, room, walk)
	})
}

// shrinking asks for ever smaller pages while the reply is too large to read.
func shrinking(limit int, read func(limit int) (Page, error)) (Page, error) {
	for {
		page, err := read(limit)
		if limit <= 1 || !isTooLarge(err) {
			return page, err
		}
		limit = max(limit/5, 1)
	}
}

func (s *Session) messages(ctx context.Context, room id.RoomID, walk Walk) (Page, error) {
	query := pageQuery(walk.From, walk.Limit)
	if walk.To != "" {
		query.Set("to", walk.To)
	}
	if walk.Forward {
		query.Set("dir", "f")
	}
	filter := map[string]any{"limit": walk.Limit}
	if walk.Sender != "" {
		filter["senders"] = []id.UserID{walk.Sender}
	}
	if walk.Links {
		filter["event_format"] = "federation"
	}
	if len(filter) > 1 {
		encoded, err := json.Marshal(filter)
		if err != nil {
			return Page{}, err
		}
		query.Set("filter", string(encoded))
	}
	c := call{name: "messages", method: http.MethodGet, query: query, path: mautrix.ClientURLPath{"v3", "rooms", room, "messages"}}
	if s.IsAdmin() {
		c.path = mautrix.SynapseAdminURLPath{"v1", "rooms", room, "messages"}
	}
	if !walk.Forward && walk.Limit > 1 {
		c.pageOf = room
	}
	reply, err := s.do(ctx, c)
	page, err := readPage(c.name, reply, err, room, "end")
	if walk.Links && err == nil && len(page.Events) == 0 && reply.Get("chunk.0").Exists() {
		// By the spec, events in that format have no IDs.
		walk.Links = false
		return s.messages(ctx, room, walk)
	}
	if walk.From == "" && s.Traits().endlessStart {
		page.Start = ""
	}
	return page, err
}

// Relations reads one page of an event's direct children.
// https://spec.matrix.org/v1.16/client-server-api/#get_matrixclientv1roomsroomidrelationseventid
func (s *Session) Relations(ctx context.Context, room id.RoomID, parent id.EventID, from string) (Page, error) {
	return shrinking(1000, func(limit int) (Page, error) {
		reply, err := s.do(ctx, call{
			name: "relations", method: http.MethodGet, query: pageQuery(from, limit),
			path: mautrix.ClientURLPath{"v1", "rooms", room, "relations", parent},
		})
		page, err := readPage("relations", reply, err, room, "next_batch")
		page.Partial = s.Traits().partialRelations
		return page, err
	})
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
		event, ok := facts.Parse(raw, room)
		if !ok || event.RoomID != room {
			continue
		}
		page.Events = append(page.Events, event)
		if link, ok := facts.ParseLink(raw); ok {
			if page.Links == nil {
				page.Links = map[id.EventID]facts.Link{}
			}
			page.Links[event.ID] = link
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

// Redaction is one to send.
type Redaction struct {
	Room        id.RoomID
	Target      id.EventID
	Txn, Reason string
	// NameTarget repeats the target in the content. Before room version 11, Synapse fails a suspended user's redaction without that.
	NameTarget bool
}

// Redact sends one redaction and returns its ID.
// https://spec.matrix.org/v1.16/client-server-api/#put_matrixclientv3roomsroomidredacteventidtxnid
func (s *Session) Redact(ctx context.Context, r Redaction) (id.EventID, error) {
	body := map[string]string{}
	if r.Reason != "" {
		body["reason"] = r.Reason
	}
	if r.NameTarget {
		body["redacts"] = string(r.Target)
	}
	reply, err := s.do(ctx, call{name: "redact", method: http.MethodPut, body: body, path: mautrix.ClientURLPath{"v3", "rooms", r.Room, "redact", r.Target, r.Txn}})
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
