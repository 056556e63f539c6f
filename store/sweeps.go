package store

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"maunium.net/go/mautrix/id"
)

// State is where a sweep stands.
type State string

// The states of a sweep. One that is done runs again when its watch wakes it.
const (
	Running   State = "running"
	Done      State = "done"
	Cancelled State = "cancelled"
	Failed    State = "failed"
)

// Sweep is a selector, who asked for it and why, and how far it has come.
type Sweep struct {
	ID int64
	// Cause names the ban or request behind the sweep. A second sweep with the same cause is not made.
	Cause            string
	Entry, By, Scope string
	Requester        id.UserID
	RoomID           id.RoomID
	UserID           id.UserID
	// EventID is the named event, the parent, or the ban.
	EventID      id.EventID
	Since, Until int64
	RelTypes     []string
	// AnchorPos and AnchorAt place a ban; the position is 0 if its sweep began before its push.
	AnchorPos, AnchorAt int64
	Reason              string
	Quarantine          bool
	// OwnOnly keeps a sweep to its requester's own events, whatever power they gain later.
	OwnOnly bool
	Terms   Terms

	State                 State
	Error                 string
	CreatedAt, FinishedAt int64
	// Wakes counts how often the watch has fired.
	Wakes    int64
	Watching bool
	// AgainAt is when it will look for what it could not see, or 0. Looks counts how often in a row that has been set.
	AgainAt int64
	Looks   int
	Rooms   []Report
	// HasFlaggedBans says that it has made some.
	HasFlaggedBans bool
	// Unseen says what could not be looked at, where that concerns no one room.
	Unseen []string
	Notes  []Note
}

const sweepColumns = `s.id, s.entry, s.by, s.scope, s.requester, s.room_id, s.user_id, s.event_id, s.since_at, s.until_at, s.rel_types,
	s.anchor_pos, s.anchor_at, s.reason, s.quarantine, s.own_only, s.state, s.error, s.created_at, s.finished_at, s.wakes, s.terms, nullif(s.unseen, '{}'), s.notes,
	s.again_at * least(s.looks, 1), s.looks, ` + isWatching

const isWatching = `(s.again_at > 0 AND s.looks > 0
	OR EXISTS (SELECT FROM watches w WHERE w.sweep_id = s.id AND w.expires_at > extract(epoch FROM now()) * 1000 OFFSET 0))`

// hasRunningChild is true of a sweep that shows as running because one of its bans' sweeps is.
const hasRunningChild = `EXISTS (SELECT FROM sweeps c WHERE c.parent = s.id AND c.state = 'running' OFFSET 0)`

func sweepFields(s *Sweep) []any {
	return []any{
		&s.ID, &s.Entry, &s.By, &s.Scope, &s.Requester, &s.RoomID, &s.UserID, &s.EventID, &s.Since, &s.Until, &s.RelTypes,
		&s.AnchorPos, &s.AnchorAt, &s.Reason, &s.Quarantine, &s.OwnOnly, &s.State, &s.Error, &s.CreatedAt, &s.FinishedAt, &s.Wakes,
		&s.Terms, &s.Unseen, &s.Notes, &s.AgainAt, &s.Looks, &s.Watching,
	}
}

// Create stores a running sweep and sets its ID, which stays 0 if its cause is already known.
// It is leased to run, or queued if run is 0.
func (w *Writer) Create(ctx context.Context, s *Sweep, run int64) error {
	s.State, s.CreatedAt = Running, now()
	s.Terms.UserCount, s.Terms.ExceptCount = len(s.Terms.Users), len(s.Terms.Except)
	created, err := first(ctx, w.tx, single[int64], `
		INSERT INTO sweeps (cause, entry, by, scope, requester, room_id, user_id, event_id, since_at, until_at, rel_types,
			anchor_pos, anchor_at, reason, quarantine, created_at, run, own_only, terms, user_ids, except_ids, only_user_ids, only_room_ids, lease_until)
		VALUES (nullif($1, ''), $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17, $18, $19, $20, $21, $22, $23, `+leaseEnd+`)
		ON CONFLICT (cause) DO NOTHING RETURNING id`,
		s.Cause, s.Entry, s.By, s.Scope, s.Requester, s.RoomID, s.UserID, s.EventID, s.Since, s.Until, orEmpty(s.RelTypes),
		s.AnchorPos, s.AnchorAt, s.Reason, s.Quarantine, s.CreatedAt, run, s.OwnOnly, asJSON(s.Terms), orEmpty(s.Terms.Users), orEmpty(s.Terms.Except),
		orEmpty(s.Terms.OnlyUsers), orEmpty(s.Terms.OnlyRooms))
	if created == nil {
		return err
	}
	s.ID = *created
	if run == 0 {
		w.queued = append(w.queued, s.ID)
	}
	return nil
}

// CreateDone stores a sweep that has nothing to do until its watch wakes it, with its one report. It sets the ID as Create does.
func (w *Writer) CreateDone(ctx context.Context, s *Sweep, report *Report) error {
	queued := w.queued
	if err := w.Create(ctx, s, 0); err != nil || s.ID == 0 {
		return err
	}
	w.queued, s.State, s.FinishedAt = queued, Done, s.CreatedAt
	_, err := w.tx.Exec(ctx, `
		WITH done AS (UPDATE sweeps SET state = 'done', finished_at = created_at WHERE id = $1)
		INSERT INTO sweep_rooms (sweep_id, room_id, ceiling_at, floor_pos, finished) VALUES ($1, $2, $3, $4, true)`,
		s.ID, report.RoomID, report.CeilingAt, report.FloorPos)
	return err
}

// RunningFor counts the running sweeps that a user asked for through one of the entries.
func (w *Writer) RunningFor(ctx context.Context, requester id.UserID, entries ...string) (int, error) {
	var count int
	err := w.tx.QueryRow(ctx, `
		SELECT count(*) FROM unnest($2::text[]) wanted,
			LATERAL (SELECT FROM sweeps WHERE state = 'running' AND requester = $1 AND entry = wanted OFFSET 0) s`, requester, entries).Scan(&count)
	return count, err
}

// IsSweeping reports whether a sweep that came through an entry is running for a sender.
func (w *Writer) IsSweeping(ctx context.Context, entry string, sender id.UserID) (running bool, err error) {
	err = w.tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM sweeps WHERE state = 'running' AND entry = $1 AND user_id = $2)`, entry, sender).Scan(&running)
	return running, err
}

// Discard removes a sweep that has done nothing.
func (s *Store) Discard(ctx context.Context, sweep int64) error {
	_, err := s.pool.Exec(ctx, `DELETE FROM sweeps WHERE id = $1`, sweep)
	return err
}

// KeepToOwn sets a sweep's OwnOnly.
func (s *Store) KeepToOwn(ctx context.Context, sweep int64) error {
	_, err := s.pool.Exec(ctx, `UPDATE sweeps SET own_only = true WHERE id = $1`, sweep)
	return err
}

// ForgetCause lets a repeat of the sweep's request start a sweep of its own.
func (s *Store) ForgetCause(ctx context.Context, sweep int64) error {
	_, err := s.pool.Exec(ctx, `UPDATE sweeps SET cause = NULL WHERE id = $1`, sweep)
	return err
}

// TakeCause frees a cause for a new sweep and returns the old one, if that had ended before the given time and watches no more.
func (w *Writer) TakeCause(ctx context.Context, cause string, before int64) (*Sweep, error) {
	return first(ctx, w.tx, sweepFields, `
		UPDATE sweeps s SET cause = NULL WHERE cause = $1 AND finished_at BETWEEN 1 AND $2 AND NOT `+isWatching+` RETURNING `+sweepColumns, cause, before)
}

// Cancel stops a sweep that is running, and ends its watch and its further looks, with those of the bans that it made.
// One that has ended keeps its state.
func (s *Store) Cancel(ctx context.Context, sweep int64) error {
	// Taking turns with indexing keeps a wake from slipping in between.
	return s.Write(ctx, func(w *Writer) error {
		_, err := w.tx.Exec(ctx, `
			WITH family AS (SELECT id, state FROM sweeps WHERE id = $1 OR parent = $1 ORDER BY id FOR NO KEY UPDATE),
			ended AS (DELETE FROM watches WHERE sweep_id = ANY(ARRAY(SELECT id FROM family)) AND expires_at > $2)
			UPDATE sweeps SET again_at = 0, standing = false, state = CASE WHEN running THEN 'cancelled' ELSE state END,
				finished_at = CASE WHEN running THEN $2 ELSE finished_at END, error = CASE WHEN running THEN '' ELSE error END
			FROM (SELECT EXISTS (SELECT FROM family WHERE state = 'running') AS running) found
			WHERE id = ANY(ARRAY(SELECT id FROM family))`, sweep, now())
		return err
	})
}

// parentsOfRunning steps through an index from one parent to the next, however many bans each has made.
const parentsOfRunning = `
	WITH RECURSIVE parents AS (
		SELECT 0::bigint AS parent
		UNION ALL
		SELECT next.parent FROM parents, LATERAL (SELECT parent FROM sweeps WHERE state = 'running' AND parent > parents.parent ORDER BY parent LIMIT 1) next
	) SELECT parent FROM parents`

// SweepFilter narrows a list of sweeps. A zero field narrows nothing.
type SweepFilter struct {
	ID     int64
	Room   id.RoomID
	State  State
	Before int64
	Limit  int
}

// Sweeps lists sweeps with their reports, newest first.
func (s *Store) Sweeps(ctx context.Context, audience Audience, filter SweepFilter) ([]Sweep, error) {
	l := &listing{table: "sweeps s", limit: filter.Limit}
	// A global sweep's report names other rooms than the one that it began in.
	l.restrict(audience, "scope = 'room'")
	l.add("parent IS NULL")
	switch filter.State {
	case Running:
		l.add("(state = 'running' OR state = 'done' AND " + hasRunningChild + ")")
	case Done:
		l.add("state = 'done' AND NOT " + hasRunningChild)
	default:
		addIfSet(&l.conditions, "state = ?", filter.State)
	}
	addIfSet(&l.conditions, "id < ?", filter.Before)
	if filter.Room != "" {
		l.add("(room_id = ? OR EXISTS (SELECT FROM sweep_rooms r WHERE r.sweep_id = s.id AND r.room_id = ? AND r.matched > 0 OFFSET 0))", filter.Room, filter.Room)
	}
	switch {
	case filter.ID != 0:
		l.by("id", l.arg(filter.ID))
	case filter.State != "" && filter.State != Done:
		if filter.State == Running {
			l.parts = append(l.parts, `(
				SELECT id FROM sweeps s WHERE id = ANY(ARRAY(`+parentsOfRunning+`)) AND `+l.all()+`)`)
		}
		l.add("state <> 'done'")
		l.by("state", l.arg(filter.State))
	case filter.Room != "" && (audience.Everything || slices.Contains(audience.Rooms, filter.Room)):
		room := l.arg(filter.Room)
		l.by("room_id", room)
		l.parts = append(l.parts, fmt.Sprintf(`(
			SELECT sweep_id FROM sweep_rooms WHERE matched > 0 AND room_id BETWEEN %[1]s AND %[1]s AND sweep_id < %[2]s
				AND EXISTS (SELECT FROM sweeps s WHERE id = sweep_id AND %[3]s OFFSET 0)
			ORDER BY room_id DESC, sweep_id DESC LIMIT %[4]d)`, room, l.arg(cmp.Or(filter.Before, Forever)), l.all(), l.limit))
	default:
		l.byAudience(audience)
	}
	sweeps, err := list(ctx, s.pool, sweepFields, l.query(sweepColumns), l.args...)
	if err != nil {
		return nil, err
	}
	return sweeps, s.attachReports(ctx, sweeps)
}

// Sweep returns one sweep with its reports, or nil.
func (s *Store) Sweep(ctx context.Context, sweep int64) (*Sweep, error) {
	sweeps, err := list(ctx, s.pool, func(s *Sweep) []any {
		return append(sweepFields(s), &s.Terms.Users, &s.Terms.Except, &s.Terms.OnlyUsers, &s.Terms.OnlyRooms)
	}, `SELECT `+sweepColumns+`, nullif(user_ids, '{}'), nullif(except_ids, '{}'), nullif(only_user_ids, '{}'), nullif(only_room_ids, '{}')
		FROM sweeps s WHERE id = $1`, sweep)
	if len(sweeps) == 0 {
		return nil, err
	}
	if err := s.attachReports(ctx, sweeps); err != nil {
		return nil, err
	}
	return &sweeps[0], nil
}

// Answered reports whether MarkAnswered has been called for a cause.
func (s *Store) Answered(ctx context.Context, cause string) (bool, error) {
	var found bool
	err := s.pool.QueryRow(ctx, `SELECT EXISTS (SELECT FROM answered WHERE cause = $1)`, cause).Scan(&found)
	return found, err
}

// MarkAnswered remembers for a day that a request has had its effect.
func (s *Store) MarkAnswered(ctx context.Context, cause string) error {
	_, err := s.pool.Exec(ctx, `INSERT INTO answered VALUES ($1, $2) ON CONFLICT DO NOTHING`, cause, now())
	return err
}
