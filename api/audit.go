package api

import (
	"net/http"

	"maunium.net/go/mautrix/id"

	"redactd/redact"
	"redactd/store"
)

// auditJSON has the fields of store.AuditEntry, so that one converts to the other.
type auditJSON struct {
	ID          int64      `json:"id,string"`
	At          int64      `json:"at"`
	Entry       string     `json:"entry"`
	SweepID     int64      `json:"sweep_id,string,omitempty"`
	Requester   id.UserID  `json:"requester"`
	Actor       id.UserID  `json:"actor,omitempty"`
	RoomID      id.RoomID  `json:"room_id,omitempty"`
	EventID     id.EventID `json:"event_id,omitempty"`
	Sender      id.UserID  `json:"sender,omitempty"`
	RedactionID id.EventID `json:"redaction_id,omitempty"`
	Reason      string     `json:"reason,omitempty"`
	Outcome     string     `json:"outcome"`
	Code        string     `json:"code,omitempty"`
	Detail      string     `json:"detail,omitempty"`
}

func (s *server) listAudit(r *http.Request, caller *redact.Caller) (any, error) {
	query := readQuery(r)
	page := readPage(query)
	filter := store.AuditFilter{
		Room: id.RoomID(query.text("room_id")), Event: id.EventID(query.text("event_id")),
		Requester: id.UserID(query.text("requester")), Sender: id.UserID(query.text("sender")),
		Sweep:   query.number("sweep_id", 0, 1),
		Outcome: query.oneOf("outcome", store.OutcomeRedacted, store.OutcomeRefused, store.OutcomeFailed, store.OutcomeBanned, store.OutcomeInviteWithdrawn),
		Since:   query.number("since", 0, 0), Until: query.number("until", 0, 1),
		Before: page.from, Limit: page.limit + 1,
	}
	if query.err != nil {
		return nil, query.err
	}
	entries, err := s.Engine.Audit(r.Context(), caller, filter)
	return showPage(page, "entries", entries, func(e *store.AuditEntry) (int64, any) { return e.ID, auditJSON(*e) }), err
}
