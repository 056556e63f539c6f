package plan

import (
	"cmp"
	"errors"
	"slices"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/rules"
	"redactd/store"
)

// Request is a moderator's or operator's sweep.
type Request struct {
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

// ForRequest checks a request of the sweeps API. It returns a sweep even with a refusal, for the audit log.
func ForRequest(requester id.UserID, r Request, secret Secret) (*store.Sweep, error) {
	s := &store.Sweep{
		Entry: string(rules.EntryAPI), By: r.By, Scope: cmp.Or(r.Scope, string(rules.InRoom)), Requester: requester,
		RoomID: r.Room, EventID: r.Event, UserID: r.User, Since: r.Since, Until: r.Until, Reason: r.Reason, Quarantine: r.Quarantine,
	}
	t := cmp.Or(r.Terms, &Terms{})
	if err := cmp.Or(t.checkValues(), t.checkUse(s)); err != nil {
		return s, err
	}
	s.RelTypes, s.Terms = distinct(t.RelTypes), store.Terms{
		Users: distinct(t.Users), Globs: distinct(t.Globs), Except: distinct(t.Except), Newcomers: t.Newcomers, Types: distinct(t.Types),
		WithEdits: t.WithEdits, Ban: t.Ban, IncludeModerators: t.IncludeModerators, PreviewedAt: t.PreviewedAt,
		OnlyUsers: distinct(t.OnlyUsers), OnlyRooms: distinct(t.OnlyRooms),
	}
	s.Terms.UserCount, s.Terms.ExceptCount = len(s.Terms.Users), len(s.Terms.Except)
	if r.Key != "" {
		if !isLabel(r.Key) {
			return s, refusal.Invalid("idempotency_key must be text of up to %d bytes", MaxIDLength)
		}
		s.Cause = Cause(s.Entry, requester, r.Key)
		s.Terms.Digest = secret.digest(s, s.Terms.Users, s.Terms.Except, s.Terms.OnlyUsers, s.Terms.OnlyRooms, t.Contains)
	}
	if t.Contains != nil {
		s.Terms.SealedText = secret.seal(*t.Contains)
	}
	return s, checkShape(s)
}

// checkShape refuses a request that is incomplete, or has a field that would be ignored: either could take more than was meant.
func checkShape(s *store.Sweep) error {
	by, scope := rules.Selector(s.By), rules.Scope(s.Scope)
	global, ofEvent := scope == rules.Everywhere, by == rules.ByEvent || by == rules.ByRelation
	switch {
	case !ofEvent && !slices.Contains([]rules.Selector{rules.BySender, rules.ByAddress, rules.BySenderOrAddress, rules.ByTime}, by):
		return refusal.Invalid("by must be event, sender, address, sender_or_address, time or relation")
	case scope != rules.InRoom && !global:
		return refusal.Invalid("scope must be room or global")
	case s.Since < 0 || s.Until < 0 || s.Until != 0 && s.Until < s.Since:
		return refusal.Invalid("since and until must be milliseconds since 1970, and until must not be before since")
	case isMistakenTime(s.Since) || isMistakenTime(s.Until):
		return refusal.Invalid("since and until are milliseconds since 1970, and this looks like seconds or a duration")
	case global && (by == rules.ByTime || ofEvent):
		return refusal.Invalid("A sweep by %s is never global", by)
	case s.RoomID == "" && (!global || s.EventID != ""):
		return refusal.Invalid("room_id is required")
	case by == rules.ByTime && s.Since == 0:
		return refusal.Invalid("A sweep by time needs since")
	case by == rules.ByTime && (s.UserID != "" || s.EventID != ""):
		return refusal.Invalid("A sweep by time takes everyone's events; to name a sender, sweep by sender with since")
	case ofEvent && s.EventID == "":
		return refusal.Invalid("A sweep by %s needs event_id", by)
	case by != rules.ByTime && len(s.Terms.Users)+len(s.Terms.Globs) == 0 && (s.UserID == "") == (s.EventID == ""):
		return refusal.Invalid("Give either event_id or user_id")
	case global && s.RoomID != "" && s.EventID == "":
		return refusal.Invalid("A global sweep takes room_id only to say where event_id is")
	}
	return errors.Join(ifGiven(s.RoomID, CheckRoomID), ifGiven(s.EventID, CheckEventID), ifGiven(s.UserID, CheckUserID))
}

func ifGiven[T ~string](value T, check func(T) error) error {
	if value == "" {
		return nil
	}
	return check(value)
}

// isMistakenTime reports whether a time lies in the early 1970s, and is not the 1 or so that is meant as "from the start".
func isMistakenTime(millis int64) bool { return millis >= 10_000 && millis < 100_000_000_000 }

// Accept fixes a sweep's end. One that picks people ends now, or at the preview that it confirms, however late it runs.
func Accept(s *store.Sweep, picksPeople bool, now int64) {
	if previewed := s.Terms.PreviewedAt; picksPeople && previewed != 0 {
		s.Until = min(cmp.Or(s.Until, previewed), previewed)
	}
	if s.Terms.Ends = s.Until != 0 && s.Until <= now; picksPeople && !s.Terms.Ends {
		s.Until = now
	}
}

// ForSender is a call of MSC4194.
func ForSender(requester id.UserID, room id.RoomID, sender id.UserID, reason string) (*store.Sweep, error) {
	s := &store.Sweep{
		Entry: string(rules.EntrySender), By: string(rules.BySender), Scope: string(rules.InRoom),
		Requester: requester, RoomID: room, UserID: sender, Reason: reason,
	}
	return s, errors.Join(CheckRoomID(room), CheckUserID(sender))
}

// ForEvent is a caller's redaction of one event. WithRelations makes it MSC3912's sweep, once the caller may redact that event.
func ForEvent(requester id.UserID, room id.RoomID, event id.EventID, reason string) (*store.Sweep, error) {
	s := &store.Sweep{
		Entry: string(rules.EntrySingle), By: string(rules.ByRelation), Scope: string(rules.InRoom),
		Requester: requester, RoomID: room, EventID: event, Reason: reason,
	}
	return s, errors.Join(CheckRoomID(room), CheckEventID(event))
}

// WithRelations has a redaction take the event's children too. A repeat of its transaction, if it has one, starts nothing.
func WithRelations(s *store.Sweep, relTypes []string, txn string) {
	if s.Entry, s.RelTypes = string(rules.EntryRelations), relTypes; txn != "" {
		s.Cause = Cause(s.Entry, s.Requester, s.RoomID, s.EventID, txn, relTypes)
	}
}

// ForBan is MSC4293's sweep of a flagged ban or kick, at its place in the index. Pos is 0 until it is pushed.
func ForBan(ban *facts.Event, pos, at int64) *store.Sweep {
	return &store.Sweep{
		Entry: string(rules.EntryBan), By: string(rules.ByStay), Scope: string(rules.InRoom), Cause: string(ban.ID),
		Requester: ban.Sender, RoomID: ban.RoomID, UserID: ban.Target(), EventID: ban.ID, AnchorPos: pos, AnchorAt: at, Reason: ban.Reason,
	}
}

// AdminRequest is a call of Synapse's admin redaction.
// https://element-hq.github.io/synapse/latest/admin_api/user_admin_api.html#redact-events-of-a-user
type AdminRequest struct {
	User id.UserID
	// Rooms is empty for those that the user is in, or is banned from.
	Rooms []id.RoomID
	// Limit is for each room.
	Limit        int
	Reason       string
	UseAdmin     bool
	Since, Until int64
}

// ForAdmin is such a call's sweep.
func ForAdmin(requester id.UserID, r AdminRequest, server rules.Server) (*store.Sweep, error) {
	err := CheckUserID(r.User)
	for _, room := range r.Rooms {
		err = cmp.Or(err, CheckRoomID(room))
	}
	return &store.Sweep{
		Entry: string(rules.EntryAdmin), By: string(rules.BySender), Scope: string(rules.Everywhere), Requester: requester, UserID: r.User,
		Since: r.Since, Until: r.Until, Reason: r.Reason,
		Terms: store.Terms{Rooms: distinct(r.Rooms), Limit: r.Limit, IncludeModerators: true, AsRequester: r.UseAdmin || !server.Has(r.User)},
	}, err
}
