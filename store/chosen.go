package store

import (
	"cmp"
	"context"
	"fmt"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
)

// BanState is how far a sweep has come with banning a sender. It is empty in a sweep that bans no one.
type BanState string

// The states of a ban.
const (
	BanDue BanState = "due"
	// BanSending means that it may have been made.
	BanSending BanState = "sending"
	BanMade    BanState = "made"
	// BanStanding means that the sender was banned already.
	BanStanding BanState = "standing"
	BanRefused  BanState = "refused"
	// BanSpared marks a moderator who was passed over, whether or not the sweep bans. They stay so if they are demoted.
	BanSpared BanState = "spared"
)

// Chosen is a sender whom a sweep has selected in a room.
type Chosen struct {
	User id.UserID
	// Flagged says that their ban is to carry MSC4293's flag.
	Flagged bool
	Ban     BanState
}

// Chosen returns whom a sweep has selected in a room. That is no one until Choose.
func (s *Store) Chosen(ctx context.Context, sweep int64, room id.RoomID) ([]Chosen, error) {
	return list(ctx, s.pool, func(c *Chosen) []any { return []any{(*string)(&c.User), &c.Flagged, (*string)(&c.Ban)} },
		`SELECT user_id, flagged, ban FROM sweep_senders WHERE sweep_id = $1 AND room_id = $2 ORDER BY user_id`, sweep, room)
}

// holdsLease locks a running sweep's row, so that a cancel or another run comes wholly before or after the statement.
const holdsLease = `WITH lease AS (SELECT FROM sweeps WHERE id = $1 AND run = $2 AND state = 'running' FOR SHARE)`

// Choose adds to whom a sweep has selected in a room.
func (s *Store) Choose(ctx context.Context, lease Lease, room id.RoomID, chosen []Chosen) error {
	users, flags, bans := make([]string, len(chosen)), make([]bool, len(chosen)), make([]string, len(chosen))
	for i, c := range chosen {
		users[i], flags[i], bans[i] = string(c.User), c.Flagged, string(c.Ban)
	}
	tag, err := s.pool.Exec(ctx, holdsLease+`
		INSERT INTO sweep_senders (sweep_id, room_id, user_id, flagged, ban)
		SELECT $1, $3, c.* FROM lease, unnest($4::text[], $5::boolean[], $6::text[]) c`, lease.Sweep, lease.Run, room, users, flags, bans)
	if err == nil && tag.RowsAffected() < int64(len(chosen)) {
		return ErrLeaseLost
	}
	return err
}

// BeginBan notes that a ban is about to be sent.
func (s *Store) BeginBan(ctx context.Context, lease Lease, room id.RoomID, user id.UserID) error {
	tag, err := s.pool.Exec(ctx, holdsLease+`
		UPDATE sweep_senders SET ban = 'sending', sending_at = $5 FROM lease WHERE sweep_id = $1 AND room_id = $3 AND user_id = $4`,
		lease.Sweep, lease.Run, room, user, now())
	if err == nil && tag.RowsAffected() == 0 {
		return ErrLeaseLost
	}
	return err
}

// EndBan notes what came of the ban of an entry's Sender, counts it, and records the entry unless the ban was standing. A repeat changes nothing.
// Sweeps that send the same ban at once are each given its ID, and it counts for the first.
func (w *Writer) EndBan(ctx context.Context, state BanState, e AuditEntry) error {
	ended, err := first(ctx, w.tx, single[string], `
		UPDATE sweep_senders SET ban = CASE
			WHEN $4 = 'made' AND EXISTS (SELECT FROM audit WHERE event_id = $5 AND outcome || '' = 'banned') THEN 'standing' ELSE $4 END
		WHERE sweep_id = $1 AND room_id = $2 AND user_id = $3 AND ban IN ('due', 'sending') RETURNING ban`, e.SweepID, e.RoomID, e.Sender, state, e.EventID)
	if ended == nil || BanState(*ended) == BanStanding {
		return err
	}
	if state == BanMade {
		return w.count(ctx, "banned", e)
	}
	return w.count(ctx, "bans_refused", e)
}

// CountWithdrawal counts an invite that a sweep has withdrawn, and records the entry.
func (w *Writer) CountWithdrawal(ctx context.Context, e AuditEntry) error {
	return w.count(ctx, "invites_withdrawn", e)
}

func (w *Writer) count(ctx context.Context, column string, e AuditEntry) error {
	_, err := w.tx.Exec(ctx, fmt.Sprintf(`UPDATE sweep_rooms SET %[1]s = %[1]s + 1 WHERE sweep_id = $1 AND room_id = $2`, column), e.SweepID, e.RoomID)
	if err == nil {
		_, err = w.tx.Exec(ctx, insertAudit, e.values()...)
	}
	return err
}

// Banner is SweepOfBan.
//
// Deprecated: use SweepOfBan.
func (w *Writer) Banner(ctx context.Context, ban *facts.Event, flagged bool) (*Sweep, error) {
	return w.SweepOfBan(ctx, ban, flagged)
}

// SweepOfBan returns the sweep that was sending a ban like this one when that was made, or nil.
// A flagged one can have the reason of the ban that it replaced.
func (w *Writer) SweepOfBan(ctx context.Context, ban *facts.Event, flagged bool) (*Sweep, error) {
	return first(ctx, w.tx, sweepFields, `
		SELECT `+sweepColumns+` FROM sweep_senders c JOIN sweeps s ON s.id = c.sweep_id
		WHERE c.room_id = $1 AND c.user_id = $2 AND c.ban = 'sending' AND c.flagged = $5 AND s.requester = $3 AND ($5 OR s.reason = $6) AND abs(c.sending_at - $4) < 60000
		ORDER BY c.sending_at DESC LIMIT 1`, ban.RoomID, ban.Target(), ban.Sender, ban.Timestamp, flagged, ban.Reason)
}

// CreateChild stores the sweep of a ban that another sweep made, with its report. It runs when that one has ended, and
// is cancelled from the start if that was. It sets the ID as Create does.
func (w *Writer) CreateChild(ctx context.Context, s, parent *Sweep, report *Report) error {
	if err := w.CreateDone(ctx, s, report); err != nil || s.ID == 0 {
		return err
	}
	if parent.State == Cancelled {
		s.State = Cancelled
	} else {
		s.State, s.FinishedAt = Running, 0
	}
	_, err := w.tx.Exec(ctx, `UPDATE sweeps SET parent = $2, state = $3, finished_at = $4, waiting = 3 WHERE id = $1`, s.ID, parent.ID, s.State, s.FinishedAt)
	return err
}

// addChildren has the sweeps that ban show their bans' sweeps as part of themselves.
func (s *Store) addChildren(ctx context.Context, byID map[int64]*Sweep) error {
	var parents []int64
	for _, sweep := range byID {
		if sweep.Terms.Ban {
			parents = append(parents, sweep.ID)
		}
	}
	if len(parents) == 0 {
		return nil
	}
	type sum struct {
		Report
		running, watching bool
		trouble           string
		againAt           int64
		// left is one of their codes, with its reason.
		left []string
	}
	sums, err := list(ctx, s.pool, func(c *sum) []any {
		return []any{&c.sweep, &c.RoomID, &c.Matched, &c.Redacted, &c.SoftFailed, &c.Failed, &c.Unseen, &c.Notes, &c.left, &c.running, &c.watching, &c.trouble, &c.againAt}
	}, `SELECT s.parent, s.room_id, sum(r.matched), sum(r.redacted), sum(r.soft_failed), sum(r.failed),
			jsonb_path_query_array(jsonb_agg(DISTINCT r.unseen), '$[*][*]'), jsonb_path_query_array(jsonb_agg(DISTINCT r.notes), '$[*][*] ? (@ != null)'),
			max(ARRAY[r.left_code, r.left_reason]), bool_or(s.state = 'running'), bool_or(`+isWatching+`), max(s.error), max(s.again_at * least(s.looks, 1))
		FROM sweeps s JOIN sweep_rooms r ON r.sweep_id = s.id WHERE s.parent = ANY($1) GROUP BY 1, 2`, parents)
	for _, children := range sums {
		parent := byID[children.sweep]
		children.LeftCode, children.LeftReason = children.left[0], children.left[1]
		parent.HasFlaggedBans, parent.AgainAt = true, cmp.Or(parent.AgainAt, children.againAt)
		if parent.Watching = parent.Watching || children.watching; children.running && parent.State == Done {
			parent.State, parent.FinishedAt, parent.Error = Running, 0, children.trouble
		}
		for i := range parent.Rooms {
			if parent.Rooms[i].RoomID == children.RoomID {
				parent.Rooms[i].addLate(children.Report)
			}
		}
	}
	return err
}
