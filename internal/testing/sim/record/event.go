// Package record is what really happened in a simulated history, as plain values. The homeserver
// in memory and the players write it, and the oracle reads it.
package record

import (
	"strings"
	"time"
)

// Object is a JSON object.
type Object = map[string]any

// The event types that have rules of their own.
const (
	Create      = "m.room.create"
	Encrypted   = "m.room.encrypted"
	JoinRules   = "m.room.join_rules"
	Member      = "m.room.member"
	PowerLevels = "m.room.power_levels"
	Redaction   = "m.room.redaction"
	Tombstone   = "m.room.tombstone"
)

// Event is an event as it was sent, whatever has become of it since. A zero time means "never".
type Event struct {
	ID, Room, Sender, Type string
	StateKey               *string
	Content                Object
	Redacts                string

	// Number counts events in the order in which they were really sent, on any server.
	Number int
	// Claimed is origin_server_ts.
	Claimed int64
	Sent    time.Time
	// Reachable is when the homeserver had the event, or a later one that leads back to it.
	Reachable time.Time
	Arrived   time.Time
	// Stream counts events in the order of arrival. Backfilled ones count down from zero.
	Stream int
	// Depth is its distance from the start of the room's graph, by which the homeserver orders history.
	Depth int
	// Follows are the IDs of the events just before it in that graph.
	Follows []string
	// Offered is when a push of it first set out, and Pushed when one was first acknowledged.
	Offered, Pushed time.Time

	SoftFailed, Backfilled bool
	// Inherited says that it is shown as one from before the homeserver joined the room, though it has its place among the arrivals.
	Inherited bool
	// Unredactable says that the homeserver turns down, or fails, every redaction of it.
	Unredactable bool
	// DroppedBy lists the remote servers that were too far behind to take it.
	DroppedBy []string
	// Call is set on an event that redactd sent or passed on.
	Call *Call
}

// Call is the request from redactd that made an event.
type Call struct {
	Received time.Time
	// ReplyLost says that redactd was not given the reply.
	ReplyLost bool
	// ByAdmin says that it was Synapse's admin redaction, which can make many.
	ByAdmin bool
}

// Text returns a string of the content, or "".
func (e *Event) Text(key string) string {
	text, _ := e.Content[key].(string)
	return text
}

// IsMemberEventOf reports whether e sets the user's membership.
func (e *Event) IsMemberEventOf(user string) bool {
	return e.Type == Member && e.StateKey != nil && *e.StateKey == user
}

// File is an upload, which events name under "url".
type File struct {
	Uploader string
	// Stored says that the homeserver has it, as it has every local one.
	Stored      bool
	Quarantined time.Time
}

// ServerOf returns the server name in a user ID.
func ServerOf(user string) string {
	_, server, _ := strings.Cut(user, ":")
	return server
}

// Span is a stretch of time, with both of its ends.
type Span struct{ From, To time.Time }

// Overlaps reports whether the two spans share a moment.
func (s Span) Overlaps(other Span) bool { return !s.From.After(other.To) && !other.From.After(s.To) }

// Outage is a time in which a remote server would not give out a room's history.
type Outage struct {
	Span
	Room, Server string
	// Silent says that it left requests unanswered, where otherwise it turned them down.
	Silent bool
}
