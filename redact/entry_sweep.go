package redact

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/redact/internal/authority"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/rules"
	"redactd/redact/internal/sweep"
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
}

// StartSweep checks a request and starts its sweep.
func (e *Engine) StartSweep(ctx context.Context, caller *Caller, request SweepRequest) (_ *store.Sweep, err error) {
	defer export(&err)
	sweep := request.sweep(caller)
	if err := e.admit(ctx, caller, sweep, request.Terms); err != nil {
		return nil, e.refuse(ctx, sweep, err)
	}
	lease, err := e.runner.Create(ctx, sweep, 0)
	if err != nil {
		return nil, err
	}
	runCtx, release := e.runner.Hold(ctx, lease)
	defer release()
	if err := e.runner.HandOver(runCtx, lease, caller.session); err != nil {
		return nil, err
	}
	return e.store.Sweep(ctx, sweep.ID)
}

func (r SweepRequest) sweep(caller *Caller) *store.Sweep {
	return &store.Sweep{
		Entry: string(rules.EntryAPI), By: r.By, Scope: cmp.Or(r.Scope, ScopeRoom), Requester: caller.UserID(),
		RoomID: r.Room, EventID: r.Event, UserID: r.User, Since: r.Since, Until: r.Until, Reason: r.Reason, Quarantine: r.Quarantine,
	}
}

// admit checks a sweep before it starts, finds the sender where a message stands for one, and fixes its end.
func (e *Engine) admit(ctx context.Context, caller *Caller, s *store.Sweep, terms *Terms) (err error) {
	if err := e.applyTerms(s, terms); err != nil {
		return err
	}
	if err := checkShape(s); err != nil {
		return err
	}
	if err := e.checkAbilities(caller, s); err != nil {
		return err
	}
	if s.By == ByEvent {
		_, _, err := e.authoriseEvent(ctx, s, caller)
		return err
	}
	var grant *authority.Grant
	if s.RoomID != "" {
		if grant, err = e.runner.Authorise(ctx, s, s.RoomID, caller.session); err != nil {
			return err
		}
	}
	if s.EventID != "" {
		event, err := e.runner.LookUp(ctx, grant, s)
		if err != nil {
			return err
		}
		if s.By == ByRelation {
			return e.findChildren(ctx, grant, s, event)
		}
		if event.Sender != s.Requester && grant.NotOthers != nil {
			return grant.NotOthers
		}
		s.UserID = event.Sender
	}
	if !e.policy.PermitsOthers(s.Requester) && sweep.NeedsOthers(s) {
		return authority.ErrOperatorsOnly
	}
	if err := e.checkInclusion(s); err != nil {
		return err
	}
	if previewed := s.Terms.PreviewedAt; previewed != 0 && rules.Selector(s.By).PicksPeople() {
		s.Until = min(cmp.Or(s.Until, previewed), previewed)
	}
	s.Terms.Ends = s.Until != 0 && s.Until <= time.Now().UnixMilli()
	if s.Until = e.runner.End(ctx, grant, s); s.By != ByAddress {
		return nil
	}
	rooms, err := e.store.AddressRooms(ctx, sweep.AddressOf(s))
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
		return refusal.Invalid("quarantine_media needs homeserver.admin_token")
	}
	return nil
}

// checkShape refuses a request that is incomplete, or has a field that would be ignored: either could take more than was meant.
func checkShape(s *store.Sweep) error {
	switch {
	case !slices.Contains([]string{ByEvent, BySender, ByAddress, BySenderOrAddress, ByTime, ByRelation}, s.By):
		return refusal.Invalid("by must be event, sender, address, sender_or_address, time or relation")
	case s.Scope != ScopeRoom && s.Scope != ScopeGlobal:
		return refusal.Invalid("scope must be room or global")
	case s.Since < 0 || s.Until < 0 || s.Until != 0 && s.Until < s.Since:
		return refusal.Invalid("since and until must be milliseconds since 1970, and until must not be before since")
	case isMistakenTime(s.Since) || isMistakenTime(s.Until):
		return refusal.Invalid("since and until are milliseconds since 1970, and this looks like seconds or a duration")
	case s.Scope == ScopeGlobal && (s.By == ByTime || s.By == ByEvent || s.By == ByRelation):
		return refusal.Invalid("A sweep by %s is never global", s.By)
	case s.RoomID == "" && (s.Scope == ScopeRoom || s.EventID != ""):
		return refusal.Invalid("room_id is required")
	case s.By == ByTime && s.Since == 0:
		return refusal.Invalid("A sweep by time needs since")
	case s.By == ByTime && (s.UserID != "" || s.EventID != ""):
		return refusal.Invalid("A sweep by time takes everyone's events; to name a sender, sweep by sender with since")
	case (s.By == ByEvent || s.By == ByRelation) && s.EventID == "":
		return refusal.Invalid("A sweep by %s needs event_id", s.By)
	case s.By != ByTime && !namesMany(s) && (s.UserID == "") == (s.EventID == ""):
		return refusal.Invalid("Give either event_id or user_id")
	case s.Scope == ScopeGlobal && s.RoomID != "" && s.EventID == "":
		return refusal.Invalid("A global sweep takes room_id only to say where event_id is")
	}
	var errs []error
	if s.RoomID != "" {
		errs = append(errs, checkRoomID(s.RoomID))
	}
	if s.EventID != "" {
		errs = append(errs, checkEventID(s.EventID))
	}
	if s.UserID != "" {
		errs = append(errs, checkUserID(s.UserID))
	}
	return errors.Join(errs...)
}

// isMistakenTime reports whether a time lies in the early 1970s, and is not the 1 or so that is meant as "from the start".
func isMistakenTime(millis int64) bool { return millis >= 10_000 && millis < 100_000_000_000 }
