package store

import (
	"context"

	"maunium.net/go/mautrix/id"
)

// The outcomes in the audit log.
const (
	OutcomeRedacted = "redacted"
	// OutcomeRefused is redactd's or the homeserver's answer to a request.
	OutcomeRefused = "refused"
	// OutcomeFailed is for an event or a room that an accepted sweep had to leave.
	OutcomeFailed = "failed"
	// OutcomeBanned names the ban as its event, and OutcomeInviteWithdrawn the invite.
	OutcomeBanned          = "banned"
	OutcomeInviteWithdrawn = "invite_withdrawn"
)

// AuditEntry is one redaction, ban or refusal.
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

const insertAudit = `
	INSERT INTO audit (at, entry, sweep_id, requester, actor, room_id, event_id, sender, redaction_id, reason, outcome, code, detail)
	VALUES ($1, $2, coalesce((SELECT parent FROM sweeps WHERE id = $3), $3), $4, $5, $6, $7, $8, $9, $10, $11, $12, $13) ON CONFLICT DO NOTHING`

func (e AuditEntry) values() []any {
	return []any{now(), e.Entry, e.SweepID, e.Requester, e.Actor, e.RoomID, e.EventID, e.Sender, e.RedactionID, e.Reason, e.Outcome, e.Code, e.Detail}
}

// Record appends to the audit log. A redaction that is already there is not added again.
func (s *Store) Record(ctx context.Context, e AuditEntry) error {
	_, err := s.pool.Exec(ctx, insertAudit, e.values()...)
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
	l := &listing{table: "audit", limit: filter.Limit}
	l.restrict(audience, "true")
	filter.narrow(&l.conditions)
	switch {
	case filter.Event != "":
		l.by("event_id", l.arg(filter.Event))
	case filter.Sweep != 0:
		l.by("sweep_id", l.arg(filter.Sweep))
	case !audience.Everything && len(audience.Rooms) == 0:
		l.by("requester", l.arg(audience.User))
	case filter.Sender != "":
		l.by("sender", l.arg(filter.Sender))
	case filter.Outcome != "" && filter.Outcome != OutcomeRedacted:
		l.add("outcome <> 'redacted'")
		l.by("outcome", l.arg(filter.Outcome))
	case filter.Room != "":
		l.by("room_id", l.arg(filter.Room))
	case filter.Requester != "":
		l.by("requester", l.arg(filter.Requester))
	default:
		l.byAudience(audience)
	}
	return list(ctx, s.pool, func(e *AuditEntry) []any {
		return []any{
			&e.ID, &e.At, &e.Entry, &e.SweepID, &e.Requester, &e.Actor, &e.RoomID, &e.EventID, &e.Sender,
			&e.RedactionID, &e.Reason, &e.Outcome, &e.Code, &e.Detail,
		}
	}, l.query(`id, at, entry, sweep_id, requester, actor, room_id, event_id, sender, redaction_id, reason, outcome, code, detail`), l.args...)
}

func (f AuditFilter) narrow(c *conditions) {
	addIfSet(c, "room_id = ?", f.Room)
	addIfSet(c, "requester = ?", f.Requester)
	addIfSet(c, "sender = ?", f.Sender)
	addIfSet(c, "event_id = ?", f.Event)
	addIfSet(c, "sweep_id = ?", f.Sweep)
	addIfSet(c, "outcome = ?", f.Outcome)
	addIfSet(c, "id < ?", f.Before)
	// IDs rise with time but for the difference between replicas' clocks, so the entries nearest to a time bound the IDs to read.
	if f.Since != 0 {
		c.add("at >= ? AND id >= (SELECT min(id) FROM (SELECT id FROM audit WHERE at >= ? ORDER BY at LIMIT 2000) nearest)", f.Since, f.Since)
	}
	if f.Until != 0 {
		c.add("at <= ? AND id <= (SELECT max(id) FROM (SELECT id FROM audit WHERE at <= ? ORDER BY at DESC LIMIT 2000) nearest)", f.Until, f.Until)
	}
}

// RoomsOnRecord returns those of the rooms that have a sweep or an audit entry.
func (s *Store) RoomsOnRecord(ctx context.Context, rooms []id.RoomID) ([]id.RoomID, error) {
	return list(ctx, s.pool, single[id.RoomID], `
		SELECT room FROM unnest($1::text[]) room WHERE coalesce(
			(SELECT room_id FROM audit WHERE room_id BETWEEN room AND room ORDER BY room_id LIMIT 1),
			(SELECT room_id FROM sweeps WHERE room_id BETWEEN room AND room ORDER BY room_id LIMIT 1)) IS NOT NULL`, rooms)
}

// Failures returns, for each event that a sweep had to leave and did not redact later, the last cause.
func (s *Store) Failures(ctx context.Context, sweep int64) (map[id.EventID]string, error) {
	entries, err := list(ctx, s.pool, func(e *AuditEntry) []any { return []any{&e.EventID, &e.Outcome, &e.Detail} },
		`SELECT event_id, outcome, detail FROM audit WHERE sweep_id BETWEEN $1 AND $1 AND event_id <> '' ORDER BY sweep_id, id`, sweep)
	failures := map[id.EventID]string{}
	for _, e := range entries {
		if failures[e.EventID] = e.Detail; e.Outcome != OutcomeFailed {
			delete(failures, e.EventID)
		}
	}
	return failures, err
}

// AuditedRooms lists the rooms where events of the senders were redacted through redactd.
func (s *Store) AuditedRooms(ctx context.Context, senders []id.UserID) ([]id.RoomID, error) {
	return list(ctx, s.pool, single[id.RoomID], `SELECT DISTINCT room_id FROM audit WHERE sender = ANY($1) AND outcome = 'redacted'`, senders)
}
