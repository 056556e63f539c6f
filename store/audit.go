package store

import (
	"cmp"
	"context"
	"slices"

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
	lowest, highest, err := s.auditSpan(ctx, filter)
	if err != nil {
		return nil, err
	}
	l := &listing{table: "audit", limit: filter.Limit, floor: lowest}
	l.restrict(audience, "true")
	filter.narrow(&l.conditions)
	// CASE hides the conditions from the planner, which could otherwise choose an index by them.
	l.clauses = []string{"CASE WHEN id < " + l.arg(lowest) + " THEN true ELSE " + l.all() + " END"}
	l.add("id <= (SELECT ?::bigint)", highest)
	filter.chooseIndex(l)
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
	addIfSet(c, "at >= ?", f.Since)
	addIfSet(c, "at <= ?", f.Until)
}

// auditSpan returns the IDs between which a filter's entries lie.
// IDs rise with time but for the difference between replicas' clocks, so the entries nearest to a time bound them.
func (s *Store) auditSpan(ctx context.Context, f AuditFilter) (lowest, highest int64, err error) {
	highest = cmp.Or(f.Before, Forever) - 1
	if f.Since != 0 {
		err = s.pool.QueryRow(ctx, `
			SELECT coalesce(min(id), $2) FROM (SELECT id FROM audit WHERE at >= $1 ORDER BY at LIMIT (SELECT 2000)) nearest`, f.Since, Forever).Scan(&lowest)
	}
	if f.Until != 0 && err == nil {
		err = s.pool.QueryRow(ctx, `
			SELECT least(coalesce(max(id), 0), $2::bigint) FROM (SELECT id FROM audit WHERE at <= $1 ORDER BY at DESC LIMIT (SELECT 2000)) nearest`,
			f.Until, highest).Scan(&highest)
	}
	return lowest, highest, err
}

// chooseIndex goes by an event, a sweep or a sender, none of which has more entries as the log grows. A room, a requester
// and an outcome do, so each two of them have an index.
func (f AuditFilter) chooseIndex(l *listing) {
	a := l.audience
	if f.Room != "" && slices.Contains(a.Rooms, f.Room) || f.Requester != "" && f.Requester == a.User {
		// All that the filter leaves is theirs to see.
		a = Audience{Everything: true}
	}
	switch {
	case f.Event != "":
		l.read(l.is("event_id", f.Event))
	case f.Sweep != 0:
		l.read(equal{"sweep_id", l.arg(f.Sweep) + "::bigint"})
	case f.Sender != "":
		l.read(l.is("sender", f.Sender))
	case !a.Everything && f.Room != "":
		l.read(l.is("room_id", f.Room), l.is("requester", a.User))
	case !a.Everything && f.Requester != "":
		l.readRooms(a.Rooms, l.is("requester", f.Requester))
	case f.Room != "" && f.Requester != "":
		l.read(l.is("room_id", f.Room), l.is("requester", f.Requester))
	default:
		var index []equal
		if f.Room != "" {
			index = append(index, l.is("room_id", f.Room))
		}
		if f.Requester != "" {
			index = append(index, l.is("requester", f.Requester))
		}
		if f.Outcome != "" && f.Outcome != OutcomeRedacted {
			l.add("outcome <> 'redacted'")
			index = append(index, l.is("outcome", f.Outcome))
		}
		l.byAudience(a, index...)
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
