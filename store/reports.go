package store

import (
	"context"
	"errors"
	"slices"

	"github.com/jackc/pgx/v5"
	"maunium.net/go/mautrix/id"
)

// Counts are a sweep's figures. Matched is what there is to redact; it leaves out Skipped, which stays by rule.
type Counts struct {
	Matched, Redacted, SoftFailed, Skipped, Failed, Quarantined int
	// Uncertain events may or may not lie in the sweep's range. They stay, and are not among Matched.
	Uncertain int
	// Banned and BansRefused count senders.
	Banned, BansRefused, InvitesWithdrawn int
}

// Add adds other to c.
func (c *Counts) Add(other Counts) {
	c.Matched += other.Matched
	c.Redacted += other.Redacted
	c.SoftFailed += other.SoftFailed
	c.Skipped += other.Skipped
	c.Failed += other.Failed
	c.Quarantined += other.Quarantined
	c.Uncertain += other.Uncertain
	c.Banned += other.Banned
	c.BansRefused += other.BansRefused
	c.InvitesWithdrawn += other.InvitesWithdrawn
}

// Note is the stored form of one thing that a sweep has left, not seen or not matched.
type Note struct {
	Code  string    `json:"code"`
	User  id.UserID `json:"user,omitempty"`
	Count int       `json:"count,omitempty"`
	// Room is another that the note points to.
	Room id.RoomID `json:"room,omitempty"`
}

// Report is a sweep's progress in one room.
type Report struct {
	sweep  int64
	RoomID id.RoomID
	Counts
	// LeftCode and LeftReason say why something was left, for programs and for people.
	LeftCode, LeftReason string
	// UncertainSenders divides Uncertain by sender, and SkippedBecause divides Skipped by cause.
	UncertainSenders map[id.UserID]int
	SkippedBecause   map[string]int
	// Unseen says what could not be looked at.
	Unseen []string
	// Notes are those that do not follow from the counts. Unseen has the sentences of some.
	Notes []Note
	// CeilingAt keeps a resumed sweep off events that are newer than its first look at the room.
	CeilingAt int64
	// FloorPos is where a stay begins. It is set once Finished is.
	FloorPos int64
	// Finished says that the room's history has been dealt with, so that only late events remain.
	Finished bool
	// Again has the sweep's next look take the room up as if it were not. It is only written.
	Again bool
}

// Total adds up a sweep's rooms.
func (s *Sweep) Total() Counts {
	var total Counts
	for i := range s.Rooms {
		total.Add(s.Rooms[i].Counts)
	}
	return total
}

func (s *Store) attachReports(ctx context.Context, sweeps []Sweep) error {
	byID := make(map[int64]*Sweep, len(sweeps))
	ids := make([]int64, len(sweeps))
	for i := range sweeps {
		ids[i], byID[sweeps[i].ID] = sweeps[i].ID, &sweeps[i]
	}
	reports, err := list(ctx, s.pool, func(r *Report) []any {
		return []any{
			&r.sweep, &r.RoomID, &r.Matched, &r.Redacted, &r.SoftFailed, &r.Skipped, &r.Failed, &r.Quarantined,
			&r.LeftCode, &r.LeftReason, &r.Unseen, &r.CeilingAt, &r.FloorPos, &r.Finished, &r.Uncertain, &r.UncertainSenders, &r.SkippedBecause,
			&r.Banned, &r.BansRefused, &r.InvitesWithdrawn, &r.Notes,
		}
	}, `SELECT sweep_id, room_id, matched, redacted, soft_failed, skipped, failed, quarantined,
			left_code, left_reason, unseen, ceiling_at, floor_pos, finished, uncertain, uncertain_senders, skipped_because,
			banned, bans_refused, invites_withdrawn, notes
		FROM sweep_rooms WHERE sweep_id = ANY($1) ORDER BY matched DESC, room_id`, ids)
	for _, report := range reports {
		byID[report.sweep].Rooms = append(byID[report.sweep].Rooms, report)
	}
	if err != nil {
		return err
	}
	return s.addChildren(ctx, byID)
}

// addLate adds what the watches of a sweep's bans have done. They meet the events that it failed on again.
func (r *Report) addLate(late Report) {
	// Spam that is still up matters more than what stays by rule.
	if late.LeftCode != "" && (r.LeftCode == "" || r.Matched == r.Redacted) {
		r.LeftCode, r.LeftReason = late.LeftCode, late.LeftReason
	}
	failed := max(r.Failed, late.Failed)
	r.Matched += late.Matched - late.Failed + failed - r.Failed
	r.Redacted, r.SoftFailed, r.Failed = r.Redacted+late.Redacted, r.SoftFailed+late.SoftFailed, failed
	for _, note := range late.Unseen {
		if !slices.Contains(r.Unseen, note) {
			r.Unseen = append(r.Unseen, note)
		}
	}
	for _, note := range late.Notes {
		if !slices.ContainsFunc(r.Notes, func(other Note) bool { return other.Code == note.Code }) {
			r.Notes = append(r.Notes, note)
		}
	}
}

// SaveReport is SaveReportOf with no lease.
//
// Deprecated: it can overwrite the report of a run that has taken over. Use SaveReportOf.
func (s *Store) SaveReport(ctx context.Context, sweep int64, r *Report, remaining int) error {
	return s.SaveReportOf(ctx, Lease{Sweep: sweep}, r, remaining)
}

// SaveReportOf stores a room's report. Redactions and quarantines are counted as they happen, so those figures are not
// taken from r: it is told Redacted and BansRefused instead. Matched follows from how many events remain.
// It returns ErrLeaseLost, and stores nothing, once another run has taken over.
// A cancelled sweep's run can still say how it ended.
func (s *Store) SaveReportOf(ctx context.Context, lease Lease, r *Report, remaining int) error {
	err := s.pool.QueryRow(ctx, `
		INSERT INTO sweep_rooms AS r (sweep_id, room_id, matched, skipped, failed, left_code, left_reason, unseen, ceiling_at, floor_pos, finished,
			uncertain, uncertain_senders, skipped_because, notes, again)
		SELECT id, $2, $3::integer + $5::integer, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $16, $17
		FROM sweeps WHERE id = $1 AND $15::bigint IN (0, run)
		ON CONFLICT (sweep_id, room_id) DO UPDATE SET matched = r.redacted + $3 + $5, skipped = $4, failed = $5,
			left_code = $6, left_reason = $7, unseen = $8, ceiling_at = $9, floor_pos = $10, finished = $11,
			uncertain = $12, uncertain_senders = $13, skipped_because = $14, notes = $16, again = $17
		RETURNING redacted, bans_refused`,
		lease.Sweep, r.RoomID, remaining, r.Skipped, r.Failed, r.LeftCode, r.LeftReason, orEmpty(r.Unseen), r.CeilingAt, r.FloorPos, r.Finished,
		r.Uncertain, asJSON(r.UncertainSenders), asJSON(r.SkippedBecause), lease.Run, asJSON(r.Notes), r.Again).Scan(&r.Redacted, &r.BansRefused)
	if errors.Is(err, pgx.ErrNoRows) {
		return ErrLeaseLost
	}
	return err
}

// CountQuarantined adds one file to a room's report.
func (s *Store) CountQuarantined(ctx context.Context, sweep int64, room id.RoomID) error {
	_, err := s.pool.Exec(ctx, `UPDATE sweep_rooms SET quarantined = quarantined + 1 WHERE sweep_id = $1 AND room_id = $2`, sweep, room)
	return err
}
