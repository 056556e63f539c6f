// Package action does what a plan asks in a room: ban, withdraw, quarantine, redact. Each can preview and apply.
package action

import (
	"context"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/config"
	"redactd/internal/homeserver"
	"redactd/internal/metrics"
	"redactd/redact/internal/authority"
	"redactd/redact/internal/plan"
	"redactd/redact/internal/report"
	"redactd/redact/internal/rules"
	"redactd/redact/internal/throttle"
	"redactd/store"
)

// grantAge is how long things are done on one check of the requester's authority.
const grantAge = 2 * time.Second

// Action is one thing that a plan can do.
type Action interface {
	// Preview counts what Apply would do, and changes nothing.
	Preview(ctx context.Context, in *Room, work Work) (Result, error)
	Apply(ctx context.Context, in *Room, work Work) (Result, error)
}

// Work is what an action is given. One that bans notes in each of the senders how that went.
type Work struct {
	Senders []store.Chosen
	Events  []Target
}

// Result is what came of an action.
type Result struct {
	// Counts are a preview's. What is really done is counted in the database, as it happens.
	Counts store.Counts
	Notes  []report.Code

	Sent, Redacted int
	// RetryAfter is the wait that a 429 asked for.
	RetryAfter time.Duration
	failures   []failure
}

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
	BeginBan(ctx context.Context, lease store.Lease, room id.RoomID, user id.UserID) error
	Write(ctx context.Context, change func(*store.Writer) error) error
}

// Allowances holds the requesters' rate limits, which replicas share.
type Allowances interface {
	Take(ctx context.Context, bucket store.Allowance, wanted int) (int, error)
	Refund(ctx context.Context, bucket store.Allowance, tokens int) error
}

// Sender is what all of a process's sweeps act through.
type Sender struct {
	Claims     Claims
	Records    Records
	Allowances Allowances
	Window     *throttle.Window
	Federation *throttle.Federation
	Metrics    *metrics.Metrics
	Config     *config.Config
	BanReasons rules.BanReasons
	// Admin quarantines media, and is the fallback. It is nil without an admin token.
	Admin *homeserver.Session
}

// Job is one run's work in one room.
type Job struct {
	Plan  *plan.Plan
	Lease store.Lease
	ID    id.RoomID
	// Backlog has its events let other sweeps' go first.
	Backlog bool
	// IsSuspect reports whether a user is among the senders, so that a quarantine need not spare their avatar.
	IsSuspect func(*authority.Grant, id.UserID) bool
	// Explain shows why the work is waiting, or with "" that it no longer is.
	Explain func(context.Context, string) error
}

// Room is where a job's actions happen. It is for one goroutine.
type Room struct {
	Job
	// Grant is the latest check of the requester's authority.
	Grant *authority.Grant
	via   *Sender

	// abandoned holds when this run first saw each claim that no one is working on.
	abandoned map[id.EventID]time.Time
	settledAt time.Time
	// serial is set once the homeserver has rate-limited the caller's own token.
	serial bool
	// stuck is set once Synapse has not run an admin redaction in time.
	stuck bool
	media quarantine
}

// In returns the room of a job.
func (s *Sender) In(job Job, grant *authority.Grant) *Room {
	return &Room{Job: job, Grant: grant, via: s, abandoned: map[id.EventID]time.Time{}, media: quarantine{seen: map[string]bool{}, going: map[id.EventID]bool{}}}
}

// renew checks the requester's authority again, if the last check is too old or a new one is due anyway.
func (r *Room) renew(ctx context.Context, due bool) error {
	if !due && time.Since(r.Grant.CheckedAt) <= grantAge {
		return nil
	}
	renewed, err := r.Grant.Renew(ctx)
	if err == nil {
		r.Grant = renewed
	}
	return err
}

func (r *Room) asker() throttle.Sender {
	return throttle.Sender{Room: r.ID, Backlog: r.Backlog, HasOthers: r.Grant.HasOtherServers}
}

// entry begins one for the audit log.
func (r *Room) entry(actor, sender id.UserID, outcome string) store.AuditEntry {
	e := r.Plan.Audit
	e.RoomID, e.Actor, e.Sender, e.Outcome = r.ID, actor, sender, outcome
	return e
}

// recordFailure writes to the audit log that an event, or a file of it, had to be left.
func (r *Room) recordFailure(ctx context.Context, actor id.UserID, t Target, code, detail string) error {
	e := r.entry(actor, t.sender, store.OutcomeFailed)
	e.EventID, e.Code, e.Detail = t.ID, code, detail
	return r.via.Records.Record(ctx, e)
}

// RecordStranded writes to the audit log that no one can redact the targets.
func (r *Room) RecordStranded(ctx context.Context, targets []Target) (err error) {
	for i := 0; i < len(targets) && err == nil; i++ {
		err = r.recordFailure(ctx, "", targets[i], string(report.NoActor), authority.ErrNoActor.Message)
	}
	return err
}
