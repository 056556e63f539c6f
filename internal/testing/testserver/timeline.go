package testserver

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"

	"github.com/tidwall/gjson"
	"maunium.net/go/mautrix/id"
)

const redactionType = "m.room.redaction"

// Event is an event as a homeserver served or pushed it.
type Event struct {
	ID     id.EventID
	Room   id.RoomID
	Sender id.UserID
	Type   string
	Raw    json.RawMessage
}

func parseEvents(list gjson.Result) (events []Event) {
	for _, e := range list.Array() {
		events = append(events, Event{
			ID: id.EventID(e.Get("event_id").Str), Room: id.RoomID(e.Get("room_id").Str),
			Sender: id.UserID(e.Get("sender").Str), Type: e.Get("type").Str, Raw: json.RawMessage(e.Raw),
		})
	}
	return events
}

// MarshalJSON gives the event back as it came.
func (e Event) MarshalJSON() ([]byte, error) { return e.Raw, nil }

// Get picks a value by gjson path.
func (e Event) Get(path string) gjson.Result { return gjson.GetBytes(e.Raw, path) }

// Redacted reports a real redaction, not an event that the server only hides after a ban.
func (e Event) Redacted() bool { return e.Get("unsigned.redacted_because.type").Str == redactionType }

// SoftFailed reports Synapse's mark, which only the admin API and appservices see.
func (e Event) SoftFailed() bool { return e.Get(`unsigned.io\.element\.synapse\.soft_failed`).Bool() }

// Redacts is the target of a redaction, in any room version, and otherwise empty.
func (e Event) Redacts() id.EventID {
	if e.Type != redactionType {
		return ""
	}
	if target := e.Get("redacts").Str; target != "" {
		return id.EventID(target)
	}
	return id.EventID(e.Get("content.redacts").Str)
}

// Timeline is a room's events, oldest first.
type Timeline []Event

// Find returns an event, or the zero Event.
func (tl Timeline) Find(eventID id.EventID) Event {
	if i := slices.IndexFunc(tl, func(e Event) bool { return e.ID == eventID }); i >= 0 {
		return tl[i]
	}
	return Event{}
}

// Readable returns those of the events that are in the timeline and not redacted.
func (tl Timeline) Readable(events ...id.EventID) []id.EventID {
	readable := []id.EventID{}
	for _, eventID := range events {
		if e := tl.Find(eventID); e.ID != "" && !e.Redacted() {
			readable = append(readable, eventID)
		}
	}
	return readable
}

// Redactions returns the redaction events, by target.
func (tl Timeline) Redactions() map[id.EventID][]Event {
	byTarget := map[id.EventID][]Event{}
	for _, e := range tl {
		if target := e.Redacts(); target != "" {
			byTarget[target] = append(byTarget[target], e)
		}
	}
	return byTarget
}

// Timeline reads all that the user can see of a room.
func (u *User) Timeline(room id.RoomID) Timeline {
	u.stack.t.Helper()
	return readTimeline(u.stack.t, Path(clientAPI+"/rooms/%s/messages", room), u.Do)
}

// Timeline reads a whole room through Synapse's admin API, soft-failed events included.
func (h *Homeserver) Timeline(t T, room id.RoomID) Timeline {
	t.Helper()
	return readTimeline(t, Path("/_synapse/admin/v1/rooms/%s/messages", room), h.Admin)
}

func readTimeline(t T, path string, do func(method, path string, body any) Reply) (timeline Timeline) {
	t.Helper()
	query := url.Values{"dir": {"b"}, "limit": {"1000"}}
	for {
		page := do(http.MethodGet, path+"?"+query.Encode(), nil)
		check(t, page.Failure())
		timeline = append(timeline, parseEvents(page.Get("chunk"))...)
		end := page.Get("end").Str
		reachedStart := len(timeline) > 0 && timeline[len(timeline)-1].Type == "m.room.create"
		if reachedStart || end == "" || end == query.Get("from") {
			slices.Reverse(timeline)
			return timeline
		}
		query.Set("from", end)
	}
}

// AwaitReadable waits until the user can read all the events, and returns the timeline.
func (u *User) AwaitReadable(room id.RoomID, events ...id.EventID) Timeline {
	u.stack.t.Helper()
	return u.awaitTimeline(room, events, "readable", func(e Event) bool { return !e.Redacted() })
}

// AwaitRedacted waits until the user sees all the events as redacted, and returns the timeline.
// An event that the user cannot see at all does not count as redacted.
func (u *User) AwaitRedacted(room id.RoomID, events ...id.EventID) Timeline {
	u.stack.t.Helper()
	return u.awaitTimeline(room, events, "redacted", Event.Redacted)
}

func (u *User) awaitTimeline(room id.RoomID, events []id.EventID, state string, reached func(Event) bool) (timeline Timeline) {
	u.stack.t.Helper()
	Until(u.stack.t, func() error {
		timeline = u.Timeline(room)
		pending := slices.DeleteFunc(slices.Clone(events), func(eventID id.EventID) bool {
			e := timeline.Find(eventID)
			return e.ID != "" && reached(e)
		})
		if len(pending) > 0 {
			return fmt.Errorf("%d of %d events are not %s for %s, such as %s: %s",
				len(pending), len(events), state, u.ID, pending[0], timeline.Find(pending[0]).Raw)
		}
		return nil
	})
	return timeline
}
