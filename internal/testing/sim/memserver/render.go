package memserver

import (
	"maps"
	"slices"

	"redactd/internal/testing/sim/record"
)

// format says what an event is shown with.
type format struct {
	// graph is the federation format, which has the event's place in the room's graph.
	graph bool
	// marks are for admins and appservices.
	marks bool
	// byID is a lookup of one event, to which Synapse adds the content before only if its cache happens to hold that.
	byID bool
	// original is for the admin's lookup, which shows a redacted event as it was sent.
	original bool
}

// keptByRedaction covers the types that a history redacts.
// https://spec.matrix.org/v1.16/rooms/v11/#redactions
var keptByRedaction = map[string][]string{record.Member: {"membership"}}

// content returns what is left of an event's content.
func (r *room) content(e *event) record.Object {
	content := record.Object{}
	maps.Copy(content, e.Content)
	if e.redactedBy != nil {
		maps.DeleteFunc(content, func(key string, _ any) bool { return !slices.Contains(keptByRedaction[e.Type], key) })
	}
	return content
}

func (s *Server) render(e *event, f format) record.Object {
	r := s.rooms[e.Room]
	if f.original {
		e = new(*e)
		e.redactedBy = nil
	}
	content, unsigned := r.content(e), record.Object{}
	shown := record.Object{
		"event_id": e.ID, "room_id": e.Room, "sender": e.Sender, "type": e.Type,
		"origin_server_ts": e.Claimed, "content": content, "unsigned": unsigned,
	}
	if s.isLocal(e.Sender) || s.isConduit() {
		unsigned["age"] = s.now().UnixMilli() - e.Claimed
	}
	if e.StateKey != nil {
		shown["state_key"] = *e.StateKey
	}
	if e.Redacts != "" && (e.redactedBy == nil || r.version >= 11) {
		shown["redacts"], content["redacts"] = e.Redacts, e.Redacts
	}
	tellsReplaced := e.replaces != nil && !e.Backfilled && !e.Inherited && (e.redactedBy == nil || !s.isConduit())
	if tellsReplaced {
		unsigned["replaces_state"] = e.replaces.ID
	}
	if tellsReplaced && !f.byID {
		unsigned["prev_content"], unsigned["prev_sender"] = r.content(e.replaces), e.replaces.Sender
	}
	if e.redactedBy != nil {
		unsigned["redacted_by"], unsigned["redacted_because"] = e.redactedBy.ID, s.render(e.redactedBy, f)
	}
	if e.SoftFailed && f.marks {
		unsigned["io.element.synapse.soft_failed"] = true
	}
	if f.graph {
		shown["depth"], shown["prev_events"], shown["auth_events"] = e.Depth, r.references(e.prev), r.references(e.auth)
	} else if !s.isConduit() {
		shown["user_id"] = e.Sender
	}
	return shown
}

func (r *room) references(events []*event) []any {
	list := []any{}
	for _, e := range events {
		if r.version <= 2 {
			list = append(list, []any{e.ID, record.Object{}})
		} else {
			list = append(list, e.ID)
		}
	}
	return list
}

func (s *Server) renderAll(events []*event, f format) []record.Object {
	shown := make([]record.Object, len(events))
	for i, e := range events {
		shown[i] = s.render(e, f)
	}
	return shown
}
