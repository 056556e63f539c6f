package redact

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/internal/homeserver"
	"redactd/redact/internal/plan"
	"redactd/redact/internal/rules"
	"redactd/redact/internal/sweep"
	"redactd/store"
)

// ErrForSynapse means that a call of Synapse's admin redaction is for Synapse to answer: it has to be refused, or only Synapse can do it.
var ErrForSynapse = errors.New("the request is for Synapse")

// ErrInProgress means that the user's events are being redacted by an earlier such call.
var ErrInProgress = sweep.ErrInProgress

// AdminRequest is a call of Synapse's admin redaction.
type AdminRequest plan.AdminRequest

func (e *Engine) checkServerAdmin(ctx context.Context, caller *Caller) error {
	isAdmin, err := caller.session.IsServerAdmin(ctx)
	if err == nil && !isAdmin {
		return ErrForSynapse
	}
	return err
}

// RedactAsAdmin starts the sweep that such a call asks for, and returns its ID.
func (e *Engine) RedactAsAdmin(ctx context.Context, caller *Caller, request AdminRequest) (_ int64, err error) {
	defer export(&err)
	ctx, cancel := context.WithTimeout(ctx, requestBudget)
	defer cancel()
	if err := e.checkServerAdmin(ctx, caller); err != nil {
		return 0, err
	}
	s, err := plan.ForAdmin(caller.UserID(), plan.AdminRequest(request), e.authority.Server)
	if err != nil {
		return 0, ErrForSynapse
	}
	memberships, err := caller.session.Memberships(ctx, request.User)
	if homeserver.Unavailable(err) {
		return 0, ErrForSynapse
	}
	if err != nil {
		return 0, err
	}
	if len(request.Rooms) == 0 {
		maps.DeleteFunc(memberships, func(_ id.RoomID, membership string) bool { return membership != facts.Join && membership != facts.Ban })
		s.Terms.Rooms = slices.Sorted(maps.Keys(memberships))
	}
	if can, err := e.canStandIn(ctx, caller, s, memberships); !can || err != nil {
		return 0, cmp.Or(err, ErrForSynapse)
	}
	lease, err := e.runner.Create(ctx, s, 0)
	if err != nil {
		return 0, err
	}
	return s.ID, e.store.Yield(context.WithoutCancel(ctx), lease, true)
}

// canStandIn reports whether a sweep can act wherever Synapse's own task could, and that task would not fail on an unknown room.
func (e *Engine) canStandIn(ctx context.Context, caller *Caller, s *store.Sweep, memberships map[id.RoomID]string) (bool, error) {
	for _, room := range s.Terms.Rooms {
		if memberships[room] != "" {
			continue
		}
		if unknown, err := caller.session.LacksRoom(ctx, room); unknown || err != nil {
			return false, err
		}
	}
	sender := e.authority.As(s.UserID)
	switch {
	case s.Terms.AsRequester:
		return e.authority.As(s.Requester) != nil, nil
	case e.homeserver.Admin() != nil || sender == nil:
		return e.homeserver.Admin() != nil, nil
	}
	for _, room := range s.Terms.Rooms {
		if power, joined, err := e.authority.Power(ctx, sender, room); !joined || !power.MayRedactOwn(s.UserID) {
			return false, err
		}
	}
	return true, nil
}

// AdminStatus is how such a sweep stands.
type AdminStatus struct {
	Running bool
	// Error is set if it has failed as a whole.
	Error string
	// Failures has the cause for each event that stays.
	Failures map[id.EventID]string
}

// AdminStatus returns it to any server admin.
func (e *Engine) AdminStatus(ctx context.Context, caller *Caller, sweepID int64) (AdminStatus, error) {
	if err := e.checkServerAdmin(ctx, caller); err != nil {
		return AdminStatus{}, err
	}
	s, err := e.store.Sweep(ctx, sweepID)
	switch {
	case err != nil:
		return AdminStatus{}, err
	case s == nil || s.Entry != string(rules.EntryAdmin):
		return AdminStatus{}, ErrForSynapse
	case s.State == store.Running:
		return AdminStatus{Running: true}, nil
	case s.State == store.Cancelled:
		return AdminStatus{Error: "The sweep was cancelled"}, nil
	}
	status := AdminStatus{}
	if status.Failures, err = e.store.Failures(ctx, sweepID); len(status.Failures) == 0 {
		status.Error = s.Error
	}
	for i := range s.Rooms {
		// The contract has no other way to tell of a room whose events could not even be listed.
		if room := &s.Rooms[i]; !room.Finished && room.LeftCode != "" && room.Matched == 0 {
			status.Error = string(room.RoomID) + ": " + room.LeftReason
		}
	}
	return status, err
}
