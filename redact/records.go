package redact

import (
	"context"

	"github.com/rs/zerolog"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/redact/internal/plan"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/report"
	"redactd/redact/internal/wait"
	"redactd/store"
)

// refuse writes a request's refusal to the audit log, and returns err. It leaves other errors out of the log.
func (e *Engine) refuse(ctx context.Context, sweep *store.Sweep, err error) error {
	refused := refusal.In(err)
	if refused == nil {
		return err
	}
	ctx, cancel := wait.Detach(ctx)
	defer cancel()
	// Anyone with an account can be refused, so what they can write here is bounded in rate and in size.
	granted, takeErr := e.store.Take(ctx, store.Allowance{Requester: sweep.Requester, Purpose: "refusals", Burst: 500, PerSecond: 0.1}, 1)
	if takeErr == nil && granted == 0 {
		return refused
	}
	clip := func(text string) string { return facts.Clip(text, plan.MaxIDLength) }
	if recordErr := e.store.Record(ctx, store.AuditEntry{
		Entry: sweep.Entry, Requester: sweep.Requester, Reason: clip(sweep.Reason),
		RoomID: id.RoomID(clip(string(sweep.RoomID))), EventID: id.EventID(clip(string(sweep.EventID))), Sender: id.UserID(clip(string(sweep.UserID))),
		Outcome: store.OutcomeRefused, Code: string(refused.Code), Detail: refused.Message,
	}); recordErr != nil {
		zerolog.Ctx(ctx).Error().Err(recordErr).Msg("A refusal is missing from the audit log")
	}
	return refused
}

// Note says of something that it stays, was not seen, or matched no one.
type Note = report.Note

// NotesOf returns a sweep's notes. Complete says that it has ended, and that nothing that was asked for is left or unseen.
func NotesOf(sweep *store.Sweep) (notes []Note, complete bool) { return report.Of(sweep) }

// Sweeps lists the sweeps that the caller may see: their own, and those of the rooms that they moderate.
func (e *Engine) Sweeps(ctx context.Context, caller *Caller, filter store.SweepFilter) ([]store.Sweep, error) {
	return visible(ctx, e, caller, filter.Room, func(s *store.Sweep) record { return record{s.Requester, s.RoomID} },
		func(audience store.Audience) ([]store.Sweep, error) { return e.store.Sweeps(ctx, audience, filter) })
}

// Sweep returns one of those, or ErrNoSweep.
func (e *Engine) Sweep(ctx context.Context, caller *Caller, sweepID int64) (*store.Sweep, error) {
	sweep, err := e.store.Sweep(ctx, sweepID)
	switch {
	case err != nil:
		return nil, err
	case sweep == nil:
		return nil, ErrNoSweep
	case sweep.Requester == caller.UserID() || e.policy.IsOperator(caller.UserID()):
		return sweep, nil
	case sweep.Scope == ScopeGlobal:
		return nil, ErrNoSweep
	}
	moderated, err := e.moderated(ctx, caller, []id.RoomID{sweep.RoomID})
	if err == nil && len(moderated) == 0 {
		err = ErrNoSweep
	}
	return sweep, err
}

// CancelSweep stops a sweep that the caller may see, and ends its watch. Redactions that are in flight still land.
func (e *Engine) CancelSweep(ctx context.Context, caller *Caller, sweepID int64) (_ *store.Sweep, err error) {
	defer export(&err)
	sweep, err := e.Sweep(ctx, caller, sweepID)
	if err != nil {
		return nil, err
	}
	if e.policy.IsOperator(sweep.Requester) && !e.policy.IsOperator(caller.UserID()) {
		return nil, refusal.Forbid("Only an operator may cancel an operator's sweep")
	}
	if err := e.store.Cancel(ctx, sweepID); err != nil {
		return nil, err
	}
	e.restore.Changed(true)
	if err := e.runner.RenewLeases(ctx); err != nil {
		return nil, err
	}
	return e.store.Sweep(ctx, sweepID)
}

// Audit lists the audit entries that the caller may see: their own, and those of the rooms that they moderate.
func (e *Engine) Audit(ctx context.Context, caller *Caller, filter store.AuditFilter) ([]store.AuditEntry, error) {
	return visible(ctx, e, caller, filter.Room, func(entry *store.AuditEntry) record { return record{entry.Requester, entry.RoomID} },
		func(audience store.Audience) ([]store.AuditEntry, error) { return e.store.Audit(ctx, audience, filter) })
}
