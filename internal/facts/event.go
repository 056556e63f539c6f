// Package facts reduces a Matrix event to who sent it and how it relates to others, leaving out what was said.
package facts

import (
	"strings"
	"unicode/utf8"

	"github.com/tidwall/gjson"
	"maunium.net/go/mautrix/id"
)

// Event types, relation types and memberships that the rules name.
const (
	TypeMember      = "m.room.member"
	TypeRedaction   = "m.room.redaction"
	TypeEncrypted   = "m.room.encrypted"
	TypePowerLevels = "m.room.power_levels"

	RelEdit       = "m.replace"
	RelThread     = "m.thread"
	RelAnnotation = "m.annotation"

	Join   = "join"
	Leave  = "leave"
	Ban    = "ban"
	Invite = "invite"
	Knock  = "knock"
)

// Unnamed stands for a replaced member event that is known to exist, but not by its ID. It sorts before every real one.
const Unnamed id.EventID = "$"

// The two spellings of MSC4293's flag.
const (
	FlagUnstable = "org.matrix.msc4293.redact_events"
	FlagStable   = "redact_events"
)

// MaxID is the longest ID that is indexed, in bytes. The spec allows 255; three of these fit one Postgres index entry.
const MaxID = 800

// MaxReason is the longest reason that a sweep sends, in bytes. It leaves room in an event of 64 KiB, even if every byte has to be escaped.
const MaxReason = 8 << 10

// Event is what redactd knows about one event.
type Event struct {
	ID       id.EventID
	RoomID   id.RoomID
	Sender   id.UserID
	Type     string
	StateKey *string

	SoftFailed bool
	// Redacted is set by a real redaction only. An event that MSC4293 hides in place still needs one.
	Redacted bool
	// HasText says that a member event or redaction carries a name, avatar or reason.
	HasText bool

	Membership     string
	PrevMembership string
	// Replaces is the member event that this one followed, where the homeserver says.
	Replaces id.EventID
	// Vouched marks a restricted join, which names the user who authorised it.
	Vouched bool
	// InviteReason marks an invite that carries a reason, and that does not rest on a third party's.
	InviteReason bool

	RelType   string
	RelatesTo id.EventID
	// RelComplete says that an edit has its new content, or an annotation its key.
	RelComplete bool

	Redacts id.EventID
	// HasFile says that the content links to an upload. Quotes is the event whose words a reply repeats.
	HasFile bool
	Quotes  id.EventID

	// The rest is never stored in the index.

	// Timestamp is the time that the sender's server claims.
	Timestamp int64
	// Age is how long before serving it the homeserver made a local event, whatever its timestamp. It is 0 if unknown.
	Age int64
	// Hidden says that the event is shown stripped, although it has no real redaction.
	Hidden bool
	// Flag is MSC4293's flag, or nil where it is absent or no boolean.
	Flag *bool
	// Reason is a member event's reason.
	Reason string
	// SynapseFormat says that the event is laid out as only Synapse does it, which names what a state event replaced in every push.
	SynapseFormat bool
}

// IsMember reports whether e is a member state event.
func (e *Event) IsMember() bool { return e.Type == TypeMember && e.StateKey != nil }

// NamesNoneBefore reports whether a member event gives no sign of an earlier one, as a user's first does.
func (e *Event) NamesNoneBefore() bool { return e.Replaces == "" && e.PrevMembership == "" }

// Target is the user whom a member event is about.
func (e *Event) Target() id.UserID {
	if !e.IsMember() {
		return ""
	}
	return id.UserID(*e.StateKey)
}

// Parse reads an event in the client format. A field of the wrong type counts as absent, so
// that only an event with no ID, room or sender is unusable. Room stands in for a missing room_id.
func Parse(raw gjson.Result, room id.RoomID) (Event, bool) {
	var eventID, roomID, sender, eventType, key, ts, content, unsigned, legacyPrev, legacyRedacts, legacyUser, auth gjson.Result
	pick(raw, slot{"event_id", &eventID}, slot{"room_id", &roomID}, slot{"sender", &sender}, slot{"type", &eventType},
		slot{"state_key", &key}, slot{"origin_server_ts", &ts}, slot{"content", &content}, slot{"unsigned", &unsigned},
		slot{"prev_content", &legacyPrev}, slot{"redacts", &legacyRedacts}, slot{"user_id", &legacyUser}, slot{"auth_events", &auth})
	e := Event{
		ID:         id.EventID(identifier(eventID)),
		RoomID:     id.RoomID(identifier(roomID)),
		Sender:     id.UserID(identifier(sender)),
		Type:       label(eventType),
		SoftFailed: isSoftFailed(unsigned),
	}
	e.SynapseFormat = legacyUser.Type == gjson.String && legacyUser.Str == sender.Str
	if !roomID.Exists() {
		e.RoomID = room
	}
	if ts.Type == gjson.Number {
		e.Timestamp = int64(min(max(ts.Num, 0), 1<<53))
	}
	if age := field(unsigned, "age"); age.Type == gjson.Number {
		e.Age = int64(min(max(age.Num, 0), 1<<53))
	}
	if key.Type == gjson.String {
		e.StateKey = new(label(key))
	}
	e.readContent(content)
	switch {
	case e.IsMember():
		e.readMember(Fields(content), Fields(unsigned), legacyPrev)
		if e.NamesNoneBefore() && len(auth.Array()) > e.authOfFirst(content) {
			e.Replaces = Unnamed
		}
	case e.Type == TypeRedaction:
		e.HasText = hasText(field(content, "reason"))
		e.Redacts = redacts(legacyRedacts, field(content, "redacts"))
	}
	if because := Fields(field(unsigned, "redacted_because")); len(because) > 0 {
		// Other servers may never have applied a soft-failed redaction.
		e.Redacted = because["type"].Str == TypeRedaction && !isSoftFailed(because["unsigned"])
		// Whatever a hidden event carried can no longer be seen here, but other servers still show it.
		e.Hidden = !e.Redacted
		e.HasText = e.HasText || e.Hidden
	}
	return e, e.ID != "" && e.RoomID != "" && e.Sender != ""
}

// authOfFirst counts the events that authorise a user's very first member event. Any later one also rests on the one before.
// That holds where "unsigned" is lost, as it is for the state that a homeserver is given when it joins a room.
// https://spec.matrix.org/v1.16/server-server-api/#auth-events-selection
func (e *Event) authOfFirst(content gjson.Result) int {
	count := 1 // The power levels.
	for _, needed := range []bool{
		strings.Contains(string(e.RoomID), ":"), // From version 12 on, the room's ID stands for its create event.
		e.Membership == Join || e.Membership == Invite || e.Membership == Knock,
		e.Sender != e.Target(),
		e.Membership == Join && e.Vouched,
		e.Membership == Invite && field(content, "third_party_invite").Exists(),
	} {
		if needed {
			count++
		}
	}
	return count
}

func (e *Event) readContent(content gjson.Result) {
	var relatesTo, url, body, markup gjson.Result
	pick(content, slot{"m.relates_to", &relatesTo}, slot{"url", &url}, slot{"body", &body}, slot{"formatted_body", &markup})
	e.HasFile = strings.HasPrefix(url.Str, "mxc://") || strings.Contains(markup.Str, "mxc://")
	relation := Fields(relatesTo)
	if strings.HasPrefix(body.Str, ">") || strings.Contains(markup.Str, "<blockquote") {
		e.Quotes = id.EventID(identifier(field(relation["m.in_reply_to"], "event_id")))
	}
	relType, parent := label(relation["rel_type"]), identifier(relation["event_id"])
	if relType == "" || parent == "" {
		return
	}
	e.RelType, e.RelatesTo = relType, id.EventID(parent)
	switch relType {
	case RelEdit:
		e.RelComplete = field(content, "m.new_content").IsObject()
	case RelAnnotation:
		e.RelComplete = relation["key"].Type == gjson.String
	}
}

func (e *Event) readMember(content, unsigned map[string]gjson.Result, legacyPrev gjson.Result) {
	e.Membership = membership(content["membership"])
	prev := unsigned["prev_content"]
	if !prev.Exists() {
		prev = legacyPrev
	}
	e.PrevMembership = membership(Fields(prev)["membership"])
	e.Replaces = id.EventID(identifier(unsigned["replaces_state"]))
	e.HasText = hasText(content["displayname"]) || hasText(content["avatar_url"]) || hasText(content["reason"])
	e.Vouched = content["join_authorised_via_users_server"].Exists()
	e.InviteReason = e.Membership == Invite && hasText(content["reason"]) && !content["third_party_invite"].Exists()
	e.Reason = Clip(content["reason"].Str, MaxReason)
	for _, key := range []string{FlagUnstable, FlagStable} {
		if flag := content[key]; flag.IsBool() && (e.Flag == nil || flag.Bool()) {
			e.Flag = new(flag.Bool())
		}
	}
}

// redacts names a redaction's target. Which field counts depends on the room's version, so
// two that disagree name nothing: a repeated redaction is better than spam taken for gone.
func redacts(top, inContent gjson.Result) id.EventID {
	a, b := identifier(top), identifier(inContent)
	if a != "" && b != "" && a != b {
		return ""
	}
	return id.EventID(max(a, b))
}

func isSoftFailed(unsigned gjson.Result) bool {
	return field(unsigned, "io.element.synapse.soft_failed").Type == gjson.True
}

func hasText(value gjson.Result) bool {
	return value.Type != gjson.Null && value.Raw != `""`
}

func membership(value gjson.Result) string {
	switch value.Str {
	case Join, Leave, Ban, Invite, Knock:
		return strings.Clone(value.Str)
	}
	return ""
}

func identifier(value gjson.Result) string {
	if text := Storable(value.Str); len(text) <= MaxID {
		return text
	}
	return ""
}

func label(value gjson.Result) string { return Clip(value.Str, MaxID) }

// Clip is Storable, cut to at most limit bytes between two characters.
func Clip(text string, limit int) string {
	text = Storable(text)
	return strings.ToValidUTF8(text[:min(len(text), limit)], "")
}

// Storable replaces what Postgres cannot hold as text. The result is a copy, so it keeps no larger buffer alive.
func Storable(text string) string {
	if !utf8.ValidString(text) {
		text = strings.ToValidUTF8(text, "\uFFFD")
	}
	return strings.Clone(strings.ReplaceAll(text, "\x00", "\uFFFD"))
}
