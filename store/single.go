package store

import (
	"context"

	"maunium.net/go/mautrix/id"
)

// SingleClaim is what came of claiming an event for one redaction that belongs to no sweep. With no field set, the event is in the
// hands of another such redaction, or of an attempt whose effect is unknown.
type SingleClaim struct {
	Taken bool
	// Busy says that a sweep is taking the event.
	Busy bool
	// Redaction is that of the sweep which has taken it.
	Redaction id.EventID
}

// ClaimSingle keeps sweeps off an event until ReleaseSingle, unless one has it. The claim's lease has a run, and no sweep.
func (s *Store) ClaimSingle(ctx context.Context, c *Claim) (found SingleClaim, err error) {
	tag, err := s.pool.Exec(ctx, `
		INSERT INTO claims AS c (room_id, event_id, sweep_id, run, actor, state, changed_at) VALUES ($1, $2, 0, $3, $4, 'pending', $5)
		ON CONFLICT (room_id, event_id) DO UPDATE SET sweep_id = 0, run = $3, actor = $4, state = 'pending', changed_at = $5
		WHERE c.state IN ('free', 'refused') OR c.state = 'pending' AND c.sweep_id = 0 AND NOT `+claimIsLive,
		c.Room, c.Event, c.Lease.Run, c.Actor, now())
	if err != nil || tag.RowsAffected() == 1 {
		return SingleClaim{Taken: err == nil}, err
	}
	// One that was freed since the statement above counts as busy, to be tried again.
	err = s.pool.QueryRow(ctx, `
		SELECT state IN ('free', 'refused') OR state = 'pending' AND sweep_id <> 0 AND given_up_by <> sweep_id AND `+claimIsLive+`,
			CASE WHEN sweep_id <> 0 THEN redaction_id ELSE '' END
		FROM claims c WHERE room_id = $1 AND event_id = $2`, c.Room, c.Event).Scan(&found.Busy, (*string)(&found.Redaction))
	return found, err
}

// ReleaseSingle ends such a claim. Unless its outcome is known, and any redaction is in the index, it stays pending for a sweep to settle.
func (s *Store) ReleaseSingle(ctx context.Context, c *Claim, known bool) error {
	_, err := s.pool.Exec(ctx, `
		UPDATE claims SET run = 0, state = CASE WHEN $4 THEN 'free' ELSE state END, changed_at = $5
		WHERE room_id = $1 AND event_id = $2 AND sweep_id = 0 AND run = $3 AND state = 'pending'`, c.Room, c.Event, c.Lease.Run, known, now())
	return err
}

// SweptBy returns the redaction by which a sweep has taken an event, or "".
func (s *Store) SweptBy(ctx context.Context, room id.RoomID, event id.EventID) (id.EventID, error) {
	redaction, err := first(ctx, s.pool, single[id.EventID], `SELECT redaction_id FROM claims WHERE room_id = $1 AND event_id = $2 AND sweep_id <> 0`, room, event)
	if redaction == nil {
		return "", err
	}
	return *redaction, err
}
