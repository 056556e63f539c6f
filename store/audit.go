package store

import (
	"context"
	"fmt"

	"maunium.net/go/mautrix/id"
)

// The outcomes in the audit log.
const (
	OutcomeRedacted = "redacted"
	// OutcomeRefused is redactd's or the homeserver's answer to a request.
	OutcomeRefused = "refused"
	// OutcomeFailed is for an event or a room that an accepted sweep had to leave.
	OutcomeFailed = "failed"
)

// AuditEntry is one redaction or refusal.
type AuditEntry struct {
	ID, At           int64
	Entry            string
	SweepID          int64
	Requester, Actor id.UserID
	RoomID           id.RoomID
	EventID          id.EventID
	Sender           id.UserID
	RedactionID      id.EventID
	Reason           string
	Outcome          string
	Code, Detail     string
}

// Record appends to the audit log. A redaction that is already there is not added again.
func (s *Store) Record(ctx context.Context, e AuditEntry) error {
	_, err := s.pool.Exec(ctx, `
		INSERT INTO audit (at, entry, sweep_id, requester, actor, room_id, event_id, sender, redaction_id, reason, outcome, code, detail)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13) ON CONFLICT DO NOTHING`,
		now(), e.Entry, e.SweepID, e.Requester, e.Actor, e.RoomID, e.EventID, e.Sender, e.RedactionID, e.Reason, e.Outcome, e.Code, e.Detail)
	return err
}

// AuditFilter narrows the audit log. A zero field narrows nothing.
type AuditFilter struct {
	Room              id.RoomID
	Requester, Sender id.UserID
	Event             id.EventID
	Sweep             int64
	Outcome           string
	Since, Until      int64
	Before            int64
	Limit             int
}

// Audit lists entries, newest first.
func (s *Store) Audit(ctx context.Context, audience Audience, filter AuditFilter) ([]AuditEntry, error) {
	c := &conditions{}
	audience.restrict(c)
	addIfSet(c, "room_id = ?", filter.Room)
	addIfSet(c, "requester = ?", filter.Requester)
	addIfSet(c, "sender = ?", filter.Sender)
	addIfSet(c, "event_id = ?", filter.Event)
	addIfSet(c, "sweep_id = ?", filter.Sweep)
	addIfSet(c, "outcome = ?", filter.Outcome)
	addIfSet(c, "at >= ?", filter.Since)
	addIfSet(c, "at <= ?", filter.Until)
	addIfSet(c, "id < ?", filter.Before)
	return list(ctx, s.pool, func(e *AuditEntry) []any {
		return []any{
			&e.ID, &e.At, &e.Entry, &e.SweepID, &e.Requester, &e.Actor, &e.RoomID, &e.EventID, &e.Sender,
			&e.RedactionID, &e.Reason, &e.Outcome, &e.Code, &e.Detail,
		}
	}, fmt.Sprintf(`
		SELECT id, at, entry, sweep_id, requester, actor, room_id, event_id, sender, redaction_id, reason, outcome, code, detail
		FROM audit %s ORDER BY id DESC LIMIT %d`, c.where(), filter.Limit), c.args...)
}

// RoomsOnRecord returns those of the rooms that have a sweep or an audit entry.
func (s *Store) RoomsOnRecord(ctx context.Context, rooms []id.RoomID) ([]id.RoomID, error) {
	return list(ctx, s.pool, single[id.RoomID], `
		SELECT room FROM unnest($1::text[]) room
		WHERE EXISTS (SELECT FROM audit WHERE room_id = room) OR EXISTS (SELECT FROM sweeps WHERE room_id = room)`, rooms)
}
