package redact

import (
	"bytes"
	"context"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/redact/internal/authority"
	"redactd/redact/internal/plan"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/rules"
	"redactd/store"
)

// The selectors that a sweep request can name.
const (
	ByEvent           = "event"
	BySender          = "sender"
	ByAddress         = "address"
	BySenderOrAddress = "sender_or_address"
	ByTime            = "time"
	ByRelation        = "relation"
)

// The scopes of a sweep.
const (
	ScopeRoom   = "room"
	ScopeGlobal = "global"
)

// SweepRequest is a moderator's or operator's sweep.
type SweepRequest struct {
	By, Scope    string
	Room         id.RoomID
	Event        id.EventID
	User         id.UserID
	Since, Until int64
	Reason       string
	Quarantine   bool
	// Terms is nil in a request that has none.
	Terms *Terms
	// Key makes a repeat of the request the same sweep, for a day.
	Key string
}

// Terms narrow a sweep, or add to what it does. A list that narrows is nil where it is absent, and refused where it is empty.
type Terms plan.Terms

func (r SweepRequest) forPlan() plan.Request {
	return plan.Request{
		By: r.By, Scope: r.Scope, Room: r.Room, Event: r.Event, User: r.User, Since: r.Since, Until: r.Until,
		Reason: r.Reason, Quarantine: r.Quarantine, Terms: (*plan.Terms)(r.Terms), Key: r.Key,
	}
}

// StartSweep checks a request and starts its sweep. A repeat of one that has a key returns the same sweep.
func (e *Engine) StartSweep(ctx context.Context, caller *Caller, request SweepRequest) (_ *store.Sweep, err error) {
	defer export(&err)
	s, err := plan.ForRequest(caller.UserID(), request.forPlan(), plan.Secret(e.secret))
	if err != nil {
		return nil, e.refuse(ctx, s, err)
	}
	if first, repeated, err := e.repeatOf(ctx, s); repeated || err != nil {
		return first, err
	}
	if err = plan.CheckAge(request.Key, time.Now()); err == nil {
		err = e.admit(ctx, caller, s)
	}
	if err != nil {
		return nil, e.refuse(ctx, s, err)
	}
	lease, err := e.runner.Create(ctx, s, 0)
	if lease.Run == 0 {
		// The same request may have come to another replica meanwhile.
		if first, repeated, lookErr := e.repeatOf(ctx, s); repeated || err == nil {
			return first, lookErr
		}
		return nil, err
	}
	runCtx, release := e.runner.Hold(ctx, lease)
	defer release()
	if err := e.runner.HandOver(runCtx, lease, caller.session); err != nil {
		return nil, err
	}
	return e.store.Sweep(ctx, s.ID)
}

// repeatOf looks for the sweep that a request's key has started within its life.
func (e *Engine) repeatOf(ctx context.Context, s *store.Sweep) (first *store.Sweep, repeated bool, err error) {
	if s.Cause == "" {
		return nil, false, nil
	}
	sweepID, err := e.store.Internal().SweepOf(ctx, s.Cause, time.Now().Add(-plan.KeyLife))
	if sweepID != 0 {
		first, err = e.store.Sweep(ctx, sweepID)
	}
	if first != nil && !bytes.Equal(first.Terms.Digest, s.Terms.Digest) {
		return nil, true, ErrKeyReused
	}
	return first, first != nil, err
}

// admit checks a sweep before it starts, finds the sender where a message stands for one, and fixes its end.
func (e *Engine) admit(ctx context.Context, caller *Caller, s *store.Sweep) (err error) {
	if err := e.checkAbilities(caller, s); err != nil {
		return err
	}
	if s.By == ByEvent {
		grant, event, err := e.authoriseEvent(ctx, s, caller)
		if err == nil && s.Terms.WithEdits {
			s.Terms.ReadFrom, err = e.source.FindChildren(ctx, grant, event, false)
		}
		return err
	}
	var grant *authority.Grant
	p := plan.Of(s)
	if s.RoomID != "" {
		if grant, err = e.runner.Authorise(ctx, p, s.RoomID, caller.session); err != nil {
			return err
		}
	}
	if s.EventID != "" {
		event, err := e.source.Find(ctx, grant, s.RoomID, s.EventID)
		switch {
		case err != nil:
			return err
		case s.By == ByRelation:
			s.Terms.ReadFrom, err = e.source.FindChildren(ctx, grant, event, false)
			return err
		case event.Sender != s.Requester && grant.NotOthers != nil:
			return grant.NotOthers
		}
		s.UserID = event.Sender
		p = plan.Of(s)
	}
	switch {
	case p.Rights.NeedsOthers && !e.policy.PermitsOthers(s.Requester):
		return authority.ErrOperatorsOnly
	case p.Rights.NeedsOthers && s.Terms.IncludeModerators && !e.policy.IsOperator(s.Requester):
		return refusal.Forbid("Only operators may use include_moderators on other people's events")
	case p.Senders.Unnamed && p.Events.InHistory && grant != nil:
		e.source.Witness(ctx, grant, s.RoomID)
	}
	if plan.Accept(s, p.Senders.Unnamed, time.Now().UnixMilli()); s.By != ByAddress {
		return nil
	}
	rooms, err := e.store.AddressRooms(ctx, p.Events.Selection.Address)
	if err == nil && len(rooms) == 0 {
		return refusal.Invalid("No address is recorded for that: only recent sends through redactd are covered, by local users who are not moderators")
	}
	return err
}

func (e *Engine) checkAbilities(caller *Caller, sweep *store.Sweep) error {
	can := e.Abilities(caller)
	byAddress := rules.Selector(sweep.By).UsesAddress()
	switch {
	case byAddress && !can.Operator:
		return refusal.Forbid("Only operators may sweep by address")
	case byAddress && !can.Addresses:
		return refusal.Invalid("Addresses are not recorded on this server; addresses.enabled turns that on")
	case sweep.Quarantine && !can.Operator:
		return refusal.Forbid("Only operators may quarantine media")
	case sweep.Quarantine && !can.Quarantine:
		return refusal.Invalid("quarantine_media needs homeserver.admin_token, and Synapse")
	}
	return nil
}
