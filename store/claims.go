package store

import (
	"context"

	"maunium.net/go/mautrix/id"
)

// ClaimState is how far the redaction of an event has come. It is empty for an event that was never claimed.
type ClaimState string

// The states of a claim.
const (
	// ClaimPending means that a redaction may be on its way, or may have been made with no reply.
	ClaimPending ClaimState = "pending"
	ClaimDone    ClaimState = "done"
	ClaimFree    ClaimState = "free"
	ClaimRefused ClaimState = "refused"
)

// ClaimStatus is an event's claim as a selection saw it.
type ClaimStatus struct {
	State     ClaimState
	Actor     id.UserID
	Run       int64
	ChangedAt int64
	// Live says that the claim is pending and its run still holds a lease. Run is 0 for what a single redaction has left.
	Live bool
	// Failures counts the attempts whose effect is unknown. GivenUpBy is the last sweep to have stopped trying, or 0.
	Failures  int
	GivenUpBy int64
}

// A single redaction has no lease, so its claim is live for longer than its request can last.
const claimIsLive = `CASE WHEN c.sweep_id = 0 THEN c.run <> 0 AND c.changed_at > extract(epoch FROM now()) * 1000 - 35000
	ELSE EXISTS (SELECT FROM sweeps s WHERE s.id = c.sweep_id AND s.run = c.run AND s.lease_until > now() OFFSET 0) END`

// Claim is a run's sole right to redact one event.
type Claim struct {
	Lease      Lease
	Room       id.RoomID
	Event      id.EventID
	Actor      id.UserID
	Generation int
}

// Claim takes c and sets its generation, provided that the event's claim and the number of its redactors
// are still as seen. Otherwise it returns false, and the event is for the next selection to judge.
func (s *Store) Claim(ctx context.Context, c *Claim, seen ClaimStatus, redactors int) (bool, error) {
	var held bool
	var generation *int
	err := s.pool.QueryRow(ctx, `
		WITH lease AS (SELECT FROM sweeps WHERE id = $3 AND run = $4 AND state = 'running'),
		taken AS (
			INSERT INTO claims AS c (room_id, event_id, sweep_id, run, actor, state, changed_at)
			SELECT $1, $2, $3, $4, $5, 'pending', $6 FROM lease, events e
			WHERE e.room_id = $1 AND e.event_id = $2 AND NOT e.redacted AND coalesce(cardinality(`+redactorsOfEvent+`), 0) <= $10
			ON CONFLICT (room_id, event_id) DO UPDATE SET sweep_id = $3, run = $4, actor = $5, state = 'pending', changed_at = $6
			WHERE c.state <> 'done' AND c.state = $7 AND c.run = $8 AND c.changed_at = $9
			RETURNING generation
		)
		SELECT EXISTS (SELECT FROM lease), (SELECT generation FROM taken)`,
		c.Room, c.Event, c.Lease.Sweep, c.Lease.Run, c.Actor, now(), seen.State, seen.Run, seen.ChangedAt, redactors).Scan(&held, &generation)
	switch {
	case err != nil:
		return false, err
	case !held:
		return false, ErrLeaseLost
	case generation == nil:
		return false, nil
	}
	c.Generation = *generation
	return true, nil
}

// confirm finishes the claims that a preceding CTE named "made" has set to done: it marks the events,
// counts them for their sweeps and writes the audit log, all in the one statement.
const confirm = `,
	marked AS (
		UPDATE events e SET redacted = true FROM made m WHERE e.room_id = m.room_id AND e.event_id = m.event_id
		RETURNING e.event_id, e.sender, e.soft_failed
	),
	whole AS (SELECT m.*, coalesce(e.sender, '') AS sender, e.soft_failed FROM made m LEFT JOIN marked e USING (event_id)),
	counted AS (
		UPDATE sweep_rooms r SET redacted = r.redacted + n.total, soft_failed = r.soft_failed + n.soft,
			matched = greatest(r.matched, r.redacted + r.failed + n.total)
		FROM (SELECT sweep_id, room_id, count(*) AS total, count(*) FILTER (WHERE soft_failed) AS soft FROM whole GROUP BY 1, 2) n
		WHERE r.sweep_id = n.sweep_id AND r.room_id = n.room_id
	)
	INSERT INTO audit (at, entry, sweep_id, requester, actor, room_id, event_id, sender, redaction_id, reason, outcome, code, detail)
	SELECT $1, s.entry, coalesce(s.parent, s.id), s.requester, w.actor, w.room_id, w.event_id, w.sender, w.redaction_id, s.reason, 'redacted', '', ''
	FROM whole w JOIN sweeps s ON s.id = w.sweep_id
	ON CONFLICT DO NOTHING`

// Confirm records the redaction that was made under a claim. A repeat changes nothing.
func (s *Store) Confirm(ctx context.Context, c *Claim, redaction id.EventID) error {
	_, err := s.pool.Exec(ctx, `
		WITH made AS (
			UPDATE claims SET state = 'done', sweep_id = $4, actor = $5, changed_at = $1, redaction_id = $6
			WHERE room_id = $2 AND event_id = $3 AND state <> 'done'
			RETURNING room_id, event_id, sweep_id, actor, redaction_id
		)`+confirm, now(), c.Room, c.Event, c.Lease.Sweep, c.Actor, redaction)
	return err
}

// Settle confirms the room's abandoned claims whose redactions have turned up in the index.
// Those of the given run count as abandoned, so it must have nothing in flight.
func (s *Store) Settle(ctx context.Context, room id.RoomID, run int64) error {
	var abandoned bool
	err := s.pool.QueryRow(ctx, `
		SELECT EXISTS (SELECT FROM claims c WHERE room_id = $1 AND state = 'pending' AND (run = $2 OR NOT `+claimIsLive+`))`, room, run).Scan(&abandoned)
	if err != nil || !abandoned {
		return err
	}
	// This locks many events at once, as indexing does, so the two take turns.
	return s.Write(ctx, func(w *Writer) error {
		_, err := w.tx.Exec(ctx, `
			WITH made AS (
				UPDATE claims c SET state = 'done', changed_at = $1, redaction_id = r.event_id FROM events r
				WHERE c.room_id = $2 AND c.state = 'pending' AND (c.run = $3 OR NOT `+claimIsLive+`)
					AND r.room_id = c.room_id AND r.redacts <> '' AND r.redacts = c.event_id AND r.sender = c.actor
				RETURNING c.room_id, c.event_id, c.sweep_id, c.actor, c.redaction_id
			)`+confirm, now(), room, run)
		return err
	})
}

// SettleAll settles every room where that would confirm something, for redactions that land after their run has ended.
func (s *Store) SettleAll(ctx context.Context) error {
	rooms, err := list(ctx, s.pool, single[id.RoomID], `
		SELECT DISTINCT room_id FROM claims c WHERE state = 'pending' AND NOT `+claimIsLive+` AND EXISTS (
			SELECT FROM events r WHERE r.room_id = c.room_id AND r.redacts <> '' AND r.redacts = c.event_id AND r.sender = c.actor)`)
	for i := 0; i < len(rooms) && err == nil; i++ {
		err = s.Settle(ctx, rooms[i], 0)
	}
	return err
}

// Release gives up a claim under which nothing was redacted, as free or as refused.
// If an attempt was spent, the generation
// rises, so that the homeserver cannot answer the next one from its memory of this one.
func (s *Store) Release(ctx context.Context, c *Claim, state ClaimState, spent bool) error {
	_, err := s.pool.Exec(ctx, `
		UPDATE claims SET state = $4, generation = generation + $5::boolean::integer, changed_at = $6
		WHERE room_id = $1 AND event_id = $2 AND run = $3 AND state = 'pending'`, c.Room, c.Event, c.Lease.Run, state, spent, now())
	return err
}

// CountFailure records an attempt whose effect is unknown. It returns how many there have been, and when the first ended.
func (s *Store) CountFailure(ctx context.Context, c *Claim) (failures int, since int64, err error) {
	err = s.pool.QueryRow(ctx, `
		UPDATE claims SET failures = failures + 1, failing_at = CASE WHEN failures = 0 THEN $3 ELSE failing_at END
		WHERE room_id = $1 AND event_id = $2 RETURNING failures, failing_at`, c.Room, c.Event, now()).Scan(&failures, &since)
	return failures, since, err
}

// GiveUp has a claim's sweep try no more, and reports whether the claim was still open.
// It stays pending, as one of the attempts may yet land.
func (s *Store) GiveUp(ctx context.Context, c *Claim) (bool, error) {
	tag, err := s.pool.Exec(ctx, `
		UPDATE claims SET given_up_by = sweep_id WHERE room_id = $1 AND event_id = $2 AND run = $3 AND state = 'pending'`, c.Room, c.Event, c.Lease.Run)
	return tag.RowsAffected() == 1, err
}
