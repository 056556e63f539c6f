package record

import "time"

// History is all that the oracle is told.
type History struct {
	Settings  Settings
	Installed time.Time
	// Ignored holds the sender whom a user has always ignored.
	Ignored map[string]string
	// Events are in the order of their numbers.
	Events  []Event
	Outages []Outage
	// Files are by their addresses.
	Files map[string]File
	// Repeated is when the homeserver first pushed events that it had pushed before.
	Repeated time.Time
	// Troubles are the kills, and the calls of redactd's that were made to fail or wait.
	Troubles []Span
	// Kills are the first of those alone.
	Kills []Span
	// HeldBans holds, by room, the times for which a 429 told redactd to wait with a ban.
	HeldBans map[string][]Span
	// ReadToStart holds, by room, the times at which a backward page of everyone's events reached its first event.
	ReadToStart map[string][]time.Time
	Asks        []*Ask
	// Cancels holds, by a sweep's reason, the request to stop it.
	Cancels map[string]Cancel
	// Origins holds, by event ID, the sends that went through redactd.
	Origins map[string]Origin
	// Deluge holds the IDs of the events that were sent only to fill another server's queue.
	Deluge map[string]bool
	// Calms are in order, and the last one ends the history.
	Calms []Calm
	// Running holds what the API said of sweeps that a wait for a calm found running.
	Running []Report
	Audit   []AuditEntry
}

// Settings are those of redactd's that change what a sweep takes.
type Settings struct {
	ServerName, Bot, Operator string
	// Software is what the homeserver behaves as.
	Software Software
	// Outsider is the one local user whom the registration leaves out.
	Outsider                   string
	AdminToken, AllStays       bool
	OnlyOperatorsRedactOthers  bool
	SelfWindow, OperatorWindow time.Duration
	// BanWord flags a ban whose reason begins with it, unless it is empty.
	BanWord    string
	StateTypes []string
}

// Software is a kind of homeserver.
type Software string

// The kinds. The last two share their origin, and most of their ways.
const (
	Synapse      Software = ""
	Continuwuity Software = "continuwuity"
	Tuwunel      Software = "tuwunel"
)

// Origin is the address that an event was sent from, and how long the request took.
type Origin struct {
	Address string
	During  Span
}

// Kind is a way to ask for redactions.
type Kind string

// The first six are the values of a sweep request's "by".
const (
	ByEvent           Kind = "event"
	BySender          Kind = "sender"
	ByTime            Kind = "time"
	ByAddress         Kind = "address"
	BySenderOrAddress Kind = "sender_or_address"
	ByRelation        Kind = "relation"
	// RedactUser is one call of MSC4194.
	RedactUser Kind = "msc4194"
	// RedactEvent is one redaction, and with RelTypes MSC3912.
	RedactEvent Kind = "msc3912"
	// Ban is a ban or kick, which MSC4293 may make a sweep of.
	Ban Kind = "msc4293"
)

// Ask is a request to redactd, and its answer.
type Ask struct {
	Kind Kind
	// Reason differs from every other ask's, and so ties redactions and reports to this one.
	Reason                       string
	Requester, Room, User, Event string
	Global, DryRun               bool
	Since, Until                 int64
	Limit                        int
	RelTypes                     []string
	Terms
	// Shown is the preview that the request confirms, if any. The fields above are then what that was asked for.
	Shown *Report

	// Sends are those of a request with an idempotency key, in order. They stand in for During and Status.
	Sends  []Send
	During Span
	// Status is 0 if no reply came.
	Status int
	// Preview is the reply to a sweep request, Batch that to MSC4194, and Single that to one redaction.
	Preview Report
	Batch   Batch
	Single  Single
}

// Send is one of the times that a key was sent.
type Send struct {
	// Altered says that the body was not the request's own. It is sent only once that has been accepted.
	Altered bool
	Reason  string
	During  Span
	Status  int
	Reply   Report
}

// Terms are the keys that narrow a sweep, or add to what it does.
type Terms struct {
	Users, Globs, Except, Types        []string
	Contains                           string
	Newcomers, Bans, IncludeModerators bool
	WithEdits, Quarantine              bool
	PreviewedAt                        int64
}

// Single is the reply to one redaction.
type Single struct {
	Redaction string `json:"event_id"`
}

// Batch is MSC4194's reply.
type Batch struct {
	More     bool `json:"is_more_events"`
	Redacted struct {
		Total      int `json:"total"`
		SoftFailed int `json:"soft_failed"`
	} `json:"redacted_events"`
	Unseen []string `json:"redactd.unseen"`
}

// Calm is a moment at which no request was open, no push was on its way and no sweep was running.
type Calm struct {
	At      time.Time
	Reports []Report
}

// Cancel is a request to stop a sweep.
type Cancel struct {
	During    Span
	Confirmed bool
}

// Counts are a sweep's, in all or in one room.
type Counts struct {
	Matched    int `json:"matched"`
	Redacted   int `json:"redacted"`
	SoftFailed int `json:"soft_failed"`
	Skipped    int `json:"skipped"`
	Failed     int `json:"failed"`
	Uncertain  int `json:"uncertain"`

	Banned           int `json:"banned"`
	BansRefused      int `json:"bans_refused"`
	InvitesWithdrawn int `json:"invites_withdrawn"`
}

// Report is a sweep as the API shows it.
type Report struct {
	ID         string `json:"id"`
	State      string `json:"state"`
	Reason     string `json:"reason"`
	Error      string `json:"error"`
	Until      int64  `json:"until"`
	CreatedAt  int64  `json:"created_at"`
	FinishedAt int64  `json:"finished_at"`
	Counts
	Unseen  []string     `json:"unseen"`
	Rooms   []RoomReport `json:"rooms"`
	Senders []Sender     `json:"senders"`

	Notes    []Note `json:"notes"`
	Watching bool   `json:"watching"`
	Complete bool   `json:"complete"`
	Confirm  Object `json:"confirm"`
}

// Note is a report's word on something that stays or was not seen.
type Note struct {
	Code string `json:"code"`
	Kind string `json:"kind"`
	Room string `json:"room_id"`
}

// RangeEnd reads where a dry run's confirm ends its range. A key that it lacks gives 0.
func RangeEnd(confirm Object) (until, previewedAt int64) {
	end, _ := confirm["until"].(float64)
	at, _ := confirm["previewed_at"].(float64)
	return int64(end), int64(at)
}

// Sender is one whom a dry run lists.
type Sender struct {
	User     string   `json:"user_id"`
	Matched  int      `json:"matched"`
	Newcomer bool     `json:"newcomer"`
	Samples  []string `json:"sample_event_ids"`
}

// RoomReport is one room of a Report.
type RoomReport struct {
	Room string `json:"room_id"`
	Counts
	ReasonCode       string            `json:"reason_code"`
	Unseen           []string          `json:"unseen"`
	UncertainSenders []UncertainSender `json:"uncertain_senders"`
	SkippedBecause   map[string]int    `json:"skipped_because"`
}

// UncertainSender is one sender's part of a room's uncertain events.
type UncertainSender struct {
	User      string `json:"user_id"`
	Uncertain int    `json:"uncertain"`
}

// AuditEntry is a line of the audit log as the API shows it.
type AuditEntry struct {
	Sweep     string `json:"sweep_id"`
	Requester string `json:"requester"`
	Actor     string `json:"actor"`
	Room      string `json:"room_id"`
	Event     string `json:"event_id"`
	Sender    string `json:"sender"`
	Redaction string `json:"redaction_id"`
	Reason    string `json:"reason"`
	Outcome   string `json:"outcome"`
	Code      string `json:"code"`
}
