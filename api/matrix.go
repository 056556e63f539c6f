package api

import (
	"encoding/json"
	"net/http"

	"github.com/tidwall/gjson"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/redact"
)

const (
	defaultLimit = 25
	maxLimit     = 1000
	maxRelTypes  = 64
)

// relationKeys are MSC3912's two spellings.
var relationKeys = []string{"with_rel_types", "org.matrix.msc3912.with_relations"}

type redactUserReply struct {
	More     bool `json:"is_more_events"`
	Redacted struct {
		Total      int `json:"total"`
		SoftFailed int `json:"soft_failed"`
	} `json:"redacted_events"`
	Failed int      `json:"redactd.failed,omitempty"`
	Unseen []string `json:"redactd.unseen,omitempty"`
}

// https://github.com/matrix-org/matrix-spec-proposals/pull/4194
func (s *server) redactUser(r *http.Request, caller *redact.Caller, route clientRoute) (any, error) {
	query, body := readQuery(r), readBody(r)
	request := redact.SenderRequest{
		Room: route.room, Sender: id.UserID(route.subject),
		Limit: int(min(query.number("limit", defaultLimit, 1), maxLimit)), Reason: body.reason(),
	}
	if query.err != nil {
		return nil, query.err
	}
	if body.err != nil {
		return nil, body.err
	}
	result, err := s.Engine.RedactSender(r.Context(), caller, request)
	reply := redactUserReply{More: result.More, Failed: result.Failed, Unseen: result.Unseen()}
	reply.Redacted.Total, reply.Redacted.SoftFailed = result.Redacted, result.SoftFailed
	return reply, err
}

// https://spec.matrix.org/v1.16/client-server-api/#put_matrixclientv3roomsroomidredacteventidtxnid
func (s *server) redactEvent(r *http.Request, caller *redact.Caller, route clientRoute) (any, error) {
	body := readBody(r)
	request := redact.EventRequest{Room: route.room, Event: id.EventID(route.subject), Txn: route.txn, RelTypes: takeRelTypes(body)}
	if route.kind == routeSendRedaction {
		request.Event = id.EventID(body.text("redacts"))
	}
	// The children's redactions get the reason too, so only they put a limit on it.
	if request.Reason = facts.Storable(body.fields["reason"].Str); len(request.RelTypes) > 0 {
		request.Reason = body.reason()
	}
	if body.err != nil {
		return nil, body.err
	}
	request.Forward = body.forward(r)
	reply, err := s.Engine.RedactEvent(r.Context(), caller, request)
	return json.RawMessage(reply), err
}

// takeRelTypes removes MSC3912's keys from a body, which becomes an event's content, and returns what they list.
func takeRelTypes(body *body) []string {
	var relTypes []string
	for _, key := range relationKeys {
		list := body.fields[key]
		delete(body.fields, key)
		if !list.IsArray() && list.Type != gjson.Null {
			body.fail("%s must be a list of relation types", key)
		}
		items := list.Array()
		if len(items) > maxRelTypes {
			body.fail("%s lists more than %d relation types", key, maxRelTypes)
		}
		for _, item := range items {
			if item.Type != gjson.String {
				body.fail("%s must be a list of strings", key)
			}
			relTypes = append(relTypes, facts.Storable(item.Str))
		}
	}
	return relTypes
}

// ban handles a ban or kick that carries MSC4293's flag or a reason that stands for it, and passes any other through.
// https://spec.matrix.org/v1.16/client-server-api/#post_matrixclientv3roomsroomidban
func (s *server) ban(w http.ResponseWriter, r *http.Request, route clientRoute) {
	if err := bufferBody(w, r); err != nil {
		writeError(w, r, err)
		return
	}
	body := readBody(r)
	request := redact.BanRequest{Room: route.room, User: id.UserID(body.text("user_id")), Kick: route.kind == routeKick, Txn: route.txn}
	if reason := body.text("reason"); body.fields["reason"].Type == gjson.String {
		request.Reason = &reason
	}
	unstable, stable := body.fields[facts.FlagUnstable], body.fields[facts.FlagStable]
	flagged := unstable.Type == gjson.True || stable.Type == gjson.True
	request.KeepEvents = !flagged && (unstable.IsBool() || stable.IsBool())
	if !flagged && (request.Kick || body.err != nil || !s.Engine.FlagsBan(body.text("reason"))) {
		s.passThrough(w, r)
		return
	}
	s.authenticated(func(r *http.Request, caller *redact.Caller) (any, error) {
		if body.err != nil {
			return nil, body.err
		}
		request.Forward = body.forward(r)
		reply, err := s.Engine.Ban(r.Context(), caller, request)
		return json.RawMessage(reply), err
	})(w, r)
}
