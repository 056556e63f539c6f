// Package dispatch claims events, sends their redactions and records what came of each.
package dispatch

import (
	"context"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/config"
	"redactd/internal/homeserver"
	"redactd/internal/metrics"
	"redactd/redact/internal/authority"
	"redactd/redact/internal/rules"
	"redactd/redact/internal/throttle"
	"redactd/store"
)

// Claims is where a redaction is claimed before it is sent, and recorded afterwards.
type Claims interface {
	Claim(ctx context.Context, c *store.Claim, seen store.ClaimStatus, redactors int) (bool, error)
	Confirm(ctx context.Context, c *store.Claim, redaction id.EventID) error
	Release(ctx context.Context, c *store.Claim, state store.ClaimState, spent bool) error
	CountFailure(ctx context.Context, c *store.Claim) (failures int, since int64, err error)
	GiveUp(ctx context.Context, c *store.Claim) (bool, error)
	Settle(ctx context.Context, room id.RoomID, run int64) error
	MarkRedacted(ctx context.Context, room id.RoomID, events []id.EventID) error
	ClaimSingle(ctx context.Context, c *store.Claim) (store.SingleClaim, error)
	ReleaseSingle(ctx context.Context, c *store.Claim, known bool) error
}

// Records takes what happened besides redactions.
type Records interface {
	Record(ctx context.Context, entry store.AuditEntry) error
	CountQuarantined(ctx context.Context, sweep int64, room id.RoomID) error
}

// Allowances holds the requesters' rate limits, which replicas share.
type Allowances interface {
	Take(ctx context.Context, bucket store.Allowance, wanted int) (int, error)
	Refund(ctx context.Context, bucket store.Allowance, tokens int) error
}

// Dispatcher is what all of a process's sweeps send through.
type Dispatcher struct {
	Claims     Claims
	Records    Records
	Allowances Allowances
	Window     *throttle.Window
	Federation *throttle.Federation
	Limits     config.Limits
	Metrics    *metrics.Metrics
	Server     rules.Server
	// Admin quarantines media, and is the fallback. It is nil without an admin token.
	Admin *homeserver.Session
	// Paced says that the window keeps a pace.
	Paced bool
}

// Job is the part of a sweep that sending needs.
type Job struct {
	Lease      store.Lease
	Entry      rules.Entry
	Room       id.RoomID
	Requester  id.UserID
	Reason     string
	Quarantine bool
	// IsSuspect reports whether a user is among the senders, so that a quarantine need not spare their avatar.
	IsSuspect func(id.UserID) bool
	// Backlog has its redactions let other sweeps' go first.
	Backlog bool
}

// Courier sends one run's redactions in one room.
type Courier struct {
	via *Dispatcher
	job Job

	// abandoned holds when this run first saw each claim that no one is working on.
	abandoned map[id.EventID]time.Time
	settledAt time.Time
	// serial is set once the homeserver has rate-limited the caller's own token.
	serial bool
	media  quarantine
}

// Courier returns one for a job.
func (d *Dispatcher) Courier(job Job) *Courier {
	return &Courier{via: d, job: job, abandoned: map[id.EventID]time.Time{}}
}

// Permit waits until the room's other servers can take one more event.
func (c *Courier) Permit(ctx context.Context, grant *authority.Grant) (throttle.Permit, error) {
	return c.via.Federation.Await(ctx, c.job.sender(grant))
}

func (j Job) sender(grant *authority.Grant) throttle.Sender {
	return throttle.Sender{Room: j.Room, Backlog: j.Backlog, HasOthers: grant.HasOtherServers}
}

// Target is an event to redact, in as few bytes as will do: a sweep holds all of them at once.
type Target struct {
	ID        id.EventID
	sender    id.UserID
	redactors int
	// claim is nil for an event that was never claimed.
	claim *store.ClaimStatus
}

// TargetOf makes a target, which is sent only if its claim and its redactors stay as they are in c.
func TargetOf(c *store.Candidate) Target {
	t := Target{ID: c.ID, sender: c.Sender, redactors: len(c.Redactors)}
	if c.Claim.State != "" {
		t.claim = new(c.Claim)
	}
	return t
}

// attempts is above zero if an earlier one may yet land.
func (t Target) attempts() int {
	if t.claim != nil && t.claim.State == store.ClaimPending {
		return 1 + t.claim.Failures
	}
	return 0
}

// recordFailure writes to the audit log that an event, or a file of it, had to be left.
func (c *Courier) recordFailure(ctx context.Context, actor id.UserID, t Target, code, detail string) error {
	return c.via.Records.Record(ctx, store.AuditEntry{
		Entry: string(c.job.Entry), SweepID: c.job.Lease.Sweep, Requester: c.job.Requester, Actor: actor, RoomID: c.job.Room,
		EventID: t.ID, Sender: t.sender, Reason: c.job.Reason, Outcome: store.OutcomeFailed, Code: code, Detail: detail,
	})
}

// RecordStranded writes to the audit log that no one can redact the targets.
func (c *Courier) RecordStranded(ctx context.Context, targets []Target, code, why string) (err error) {
	for i := 0; i < len(targets) && err == nil; i++ {
		err = c.recordFailure(ctx, "", targets[i], code, why)
	}
	return err
}
