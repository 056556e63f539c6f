package rules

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
