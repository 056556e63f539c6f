package rules

import "maunium.net/go/mautrix/id"

// Entry is a way into the engine, as sweeps and the audit log name it.
type Entry string

// The entries.
const (
	EntrySender    Entry = "msc4194"
	EntryRelations Entry = "msc3912"
	EntryBan       Entry = "msc4293"
	EntryAPI       Entry = "api"
	EntrySingle    Entry = "redact"
	EntryAdmin     Entry = "synapse_admin"
)

// Selector is a way of picking a sweep's events.
type Selector string

// The selectors. A sweep request can name all but the last, which is MSC4293's.
const (
	ByEvent           Selector = "event"
	BySender          Selector = "sender"
	ByAddress         Selector = "address"
	BySenderOrAddress Selector = "sender_or_address"
	ByTime            Selector = "time"
	ByRelation        Selector = "relation"
	ByStay            Selector = "stay"
)

// UsesAddress reports whether the selector goes by an address.
func (s Selector) UsesAddress() bool { return s == ByAddress || s == BySenderOrAddress }

// PicksPeople reports whether the selector can take the events of people whom no one has named.
func (s Selector) PicksPeople() bool { return s.UsesAddress() || s == ByTime }

// Scope says whether a sweep is for one room or all.
type Scope string

// The scopes.
const (
	InRoom     Scope = "room"
	Everywhere Scope = "global"
)

// Reach says when a request goes beyond the requester's power in each room.
type Reach int

// The reaches.
const (
	NoReach Reach = iota
	// ReachOfOperators is server-wide if the requester is one.
	ReachOfOperators
	// ReachOfAdmin is that of Synapse's own admin redaction, which sends as the sender.
	ReachOfAdmin
)

// Rights say who may act for a request.
type Rights struct {
	Reach Reach
	// Target is the user whose events are meant, if one is.
	Target id.UserID
	// OwnOnly keeps the requester to their own events, whatever their power.
	OwnOnly bool
	// NeedsOthers says that the request is pointless without the right to redact other people's events.
	NeedsOthers bool
	// AsRequester lets no one else send the redactions.
	AsRequester bool
	// OwnToken says that the requester's token sends it, so that the homeserver checks their account itself.
	OwnToken bool
}
