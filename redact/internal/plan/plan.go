// Package plan compiles requests into plans, by pure functions. Past this point the engine does not ask how a request came.
//
// Each way in makes a store.Sweep, which is the request as it is kept, and Of compiles that:
//
//	sweep, err := plan.ForRequest(moderator, plan.Request{By: "sender", Room: lobby, User: spammer})
//	p := plan.Of(sweep) // p.Rooms.Named is the lobby, and p.Events.Selection narrows the index to the spammer.
package plan

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"maunium.net/go/mautrix/id"

	"redactd/redact/internal/rules"
	"redactd/store"
)

// Plan says which rooms, which events, which actions, who may act and who is spared. No one changes it.
type Plan struct {
	// ID is 0 for a preview.
	ID        int64
	Requester id.UserID
	Reason    string
	// Audit is what the plan's entries in the audit log have in common. Subject is the sender that one about a whole room names.
	Audit   store.AuditEntry
	Subject id.UserID

	Rooms   Rooms
	Events  Events
	Senders Senders
	Rights  rules.Rights

	Ban, Quarantine bool
	// Limit caps the redactions in each room, if it is above zero.
	Limit int

	// Reacts says that the plan answers pushed events, where every round of calls before the first redaction shows.
	Reacts bool
	// Automatic says that no one waits for it, so that many such let people go first. Prompt ones have a lane of their own.
	Automatic, Prompt bool
	// EndsWithCaller says that it lasts only as long as its request.
	EndsWithCaller bool
	// AwaitsParent holds it back until the event whose children it takes has been redacted.
	AwaitsParent bool
	// LooksAgain has it come back by itself for what it could not see, and LookingAgain says that it has.
	LooksAgain, LookingAgain bool
	// Insists has it try what the homeserver has lately refused to another sweep, as someone has asked anew.
	Insists bool
	// AuditsEachEvent has every event that no one can redact written to the audit log.
	AuditsEachEvent bool

	onlyUsers map[id.UserID]bool
	onlyRooms map[id.RoomID]bool
}

// Rooms are a plan's rooms.
type Rooms struct {
	// Named are swept, and always reported.
	Named []id.RoomID
	// OfAddress and OfSenders add those that a search finds, which are reported if there is something to say.
	OfAddress, OfSenders bool
	// Many says that the plan is not for one room alone.
	Many bool
}

// Events are a plan's events in each room.
type Events struct {
	// By is which selector places them.
	By rules.Selector
	// Selection narrows the index, apart from the room and the period.
	Selection store.Selection
	// Anchor is the parent or the ban. A ban's place in the index and its time come with it.
	Anchor              id.EventID
	AnchorPos, AnchorAt int64
	Types, RelTypes     []string
	SealedText          []byte
	// WithEdits adds the valid edits of what is selected, wherever they lie.
	WithEdits bool
	// Since and Until are as they were asked for. Timeless plans take events whenever they come.
	Since, Until int64
	Timeless     bool
	// InHistory says that the index may lack some, and ReadFrom how far back a parent's children may lie.
	InHistory bool
	ReadFrom  int64
	// NeedPushes says that late pushes can hide some even from an admin.
	NeedPushes bool

	period    rules.Period
	createdAt int64
	// endsAtOnce has the period end when the plan was accepted, and not at its first look at a room.
	endsAtOnce bool
}

// Senders are whose events a plan takes, and whose it spares.
type Senders struct {
	Named    []id.UserID
	Patterns []string
	// Many says that they are given by a list or by patterns, and Unnamed that the plan can take people whom no one has named.
	Many, Unnamed bool
	Names, Except rules.Names
	Exceptions    []id.UserID
	Newcomers     bool
	// Typed says that a person gave Named and Patterns, who is told if one matches no one.
	Typed bool
	// Whole says that the plan leaves no event of its senders for what it is or says. Then it selects those of Named
	// whatever they have sent, if ByName, and even if they were never in the room, if Strangers.
	Whole, ByName, Strangers bool
	// Fixed says that the plan has to store whom it has selected before it acts.
	Fixed bool

	sparesModerators bool
	notSpared        id.UserID
}

// Of compiles a request as it is stored.
func Of(s *store.Sweep) *Plan {
	entry, by, global := rules.Entry(s.Entry), rules.Selector(s.By), rules.Scope(s.Scope) == rules.Everywhere
	p := &Plan{
		ID: s.ID, Requester: s.Requester, Reason: s.Reason, Subject: s.UserID,
		Audit:   AuditOf(s),
		Rooms:   Rooms{Named: []id.RoomID{s.RoomID}},
		Senders: sendersOf(s, entry, by, global),
		Ban:     s.Terms.Ban, Quarantine: s.Quarantine, Limit: s.Terms.Limit,
		Rights:     rules.Rights{Target: s.UserID, OwnOnly: s.OwnOnly, AsRequester: s.Terms.AsRequester, NeedsOthers: by != rules.ByRelation},
		LooksAgain: true, LookingAgain: s.Looks > 0,
		onlyUsers: setOf(s.Terms.OnlyUsers), onlyRooms: setOf(s.Terms.OnlyRooms),
	}
	p.Events = eventsOf(s, by, p.Senders)
	if global {
		p.Rooms, p.Events.NeedPushes = Rooms{OfAddress: by.UsesAddress(), OfSenders: by != rules.ByAddress, Many: true}, true
	}
	if by == rules.ByEvent || by == rules.BySender {
		isOther := func(user id.UserID) bool { return user != s.Requester }
		p.Rights.NeedsOthers = len(s.Terms.Globs) > 0 || slices.ContainsFunc(p.Senders.Named, isOther)
	}
	if by.UsesAddress() {
		// Whose address it was is not for a room's moderators to learn.
		p.Subject = ""
	}
	switch entry {
	case rules.EntryAPI:
		p.Rights.Reach, p.Insists = rules.ReachOfOperators, true
	case rules.EntrySingle:
		p.Rights.OwnToken = true
	case rules.EntrySender:
		p.EndsWithCaller, p.LooksAgain = true, false
	case rules.EntryRelations:
		p.Reacts, p.AwaitsParent, p.Events.Timeless = true, true, true
	case rules.EntryBan:
		p.Reacts, p.Automatic, p.Prompt = true, true, s.Wakes > 0 || s.AnchorPos == 0
	case rules.EntryAdmin:
		p.Rooms, p.Rights.Reach, p.AuditsEachEvent = Rooms{Named: s.Terms.Rooms, Many: true}, rules.ReachOfAdmin, true
		p.Insists, p.LooksAgain = true, false
	}
	return p
}

// AuditOf returns what a sweep's entries in the audit log have in common.
func AuditOf(s *store.Sweep) store.AuditEntry {
	return store.AuditEntry{Entry: s.Entry, SweepID: s.ID, Requester: s.Requester, Reason: s.Reason}
}

func sendersOf(s *store.Sweep, entry rules.Entry, by rules.Selector, global bool) Senders {
	t := s.Terms
	senders := Senders{
		Named: t.Users, Patterns: t.Globs, Many: len(t.Users)+len(t.Globs) > 0, Exceptions: t.Except, Newcomers: t.Newcomers,
		Unnamed: by.PicksPeople() || slices.ContainsFunc(t.Globs, rules.MatchesEveryone),
		Typed:   entry == rules.EntryAPI && by == rules.BySender,
		Whole:   len(t.Types) == 0 && t.SealedText == nil, Strangers: t.Ban && !global,
		Fixed: t.Ban || t.Newcomers || len(t.Globs) > 0,
	}
	if s.UserID != "" {
		senders.Named = []id.UserID{s.UserID}
	}
	senders.Names, senders.Except = rules.NewNames(senders.Named, t.Globs), rules.NewExceptions(t.Except)
	senders.ByName = by == rules.BySender && senders.Whole
	// A broad sweep is not trusted with a moderator's events.
	senders.sparesModerators = !t.IncludeModerators && (global || senders.Many || senders.Unnamed)
	if by == rules.ByRelation {
		senders.sparesModerators, senders.notSpared = entry == rules.EntryAPI, s.Requester
	}
	return senders
}

// Spares reports whether the plan leaves a moderator's events.
func (s *Senders) Spares(moderator id.UserID) bool {
	return s.sparesModerators && moderator != s.notSpared
}

func eventsOf(s *store.Sweep, by rules.Selector, senders Senders) Events {
	t := s.Terms
	e := Events{
		By: by, Anchor: s.EventID, AnchorPos: s.AnchorPos, AnchorAt: s.AnchorAt, Types: t.Types, RelTypes: s.RelTypes, SealedText: t.SealedText,
		WithEdits: t.WithEdits,
		Since:     s.Since, InHistory: by != rules.ByEvent && by != rules.ByAddress, ReadFrom: t.ReadFrom, NeedPushes: s.Since != 0,
		createdAt: s.CreatedAt, endsAtOnce: by == rules.ByRelation || len(t.Globs) > 0,
		period: rules.Period{
			Since: s.Since, Until: cmp.Or(s.Until, math.MaxInt64), Named: by.UsesAddress() || !senders.Unnamed,
			AcceptedAt: min(s.CreatedAt, cmp.Or(t.PreviewedAt, math.MaxInt64)), Previewed: t.PreviewedAt != 0,
		},
	}
	if t.Ends {
		e.Until = s.Until
	}
	if s.ID == 0 && t.PreviewedAt == 0 {
		// A preview counts as accepted at its last look, so that it shows all that the sweep which confirms it will take.
		e.period.AcceptedAt = math.MaxInt64
	}
	if by.UsesAddress() {
		e.Selection.Address = store.Address{Room: s.RoomID, Event: s.EventID, User: s.UserID}
	}
	switch by {
	case rules.BySender, rules.BySenderOrAddress, rules.ByStay:
		e.Selection.Sender = s.UserID
	case rules.ByEvent:
		e.Selection.Event = s.EventID
	case rules.ByRelation:
		e.Selection.Parent = s.EventID
	}
	return e
}

// Period ends a sweep of named senders at its first look at a room, and any other when it was accepted.
func (p *Plan) Period(firstLook int64) rules.Period {
	period := p.Events.period
	if p.Events.endsAtOnce {
		firstLook = p.Events.createdAt
	}
	switch {
	case p.Senders.Unnamed:
		period.Until = min(period.Until, p.Events.createdAt)
	case period.Until > firstLook:
		period.Until, period.Open = firstLook, true
	}
	return period
}

// AcceptedAt is when the request was stored.
func (p *Plan) AcceptedAt() int64 { return p.Events.createdAt }

// Confirms reports whether the plan may do anything about a sender in a room. One that confirms a preview is held to what that showed.
func (p *Plan) Confirms(room id.RoomID, sender id.UserID) bool {
	return p.ConfirmsRoom(room) && (p.onlyUsers == nil || p.onlyUsers[sender])
}

// ConfirmsRoom is Confirms for anyone.
func (p *Plan) ConfirmsRoom(room id.RoomID) bool { return p.onlyRooms == nil || p.onlyRooms[room] }

// Confirmed lists the senders that the plan is held to, if any.
func (p *Plan) Confirmed() []id.UserID { return slices.Collect(maps.Keys(p.onlyUsers)) }

func setOf[T comparable](items []T) (set map[T]bool) {
	if len(items) > 0 {
		set = make(map[T]bool, len(items))
	}
	for _, item := range items {
		set[item] = true
	}
	return set
}
