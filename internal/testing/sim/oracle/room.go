package oracle

import (
	"maps"
	"math"
	"strconv"
	"time"

	"redactd/internal/testing/sim/record"
)

type room struct {
	version int
	// predecessor is the room that its create event names, and tombstone the event by which it was replaced.
	predecessor string
	tombstone   *event
	// events are in the order in which they were really sent.
	events []*event
	states []*state
}

// state is a room's members and power levels on the homeserver, from one moment until the next state's.
type state struct {
	from time.Time
	// almighty is the creator of a room from version 12 on.
	almighty string
	levels   record.Object
	members  map[string]*event
}

func newRoom(create *event) *room {
	version, _ := strconv.Atoi(create.Text("room_version"))
	first := &state{members: map[string]*event{}}
	if version >= 12 {
		first.almighty = create.Sender
	}
	predecessor, _ := create.Content["predecessor"].(record.Object)
	roomID, _ := predecessor["room_id"].(string)
	return &room{version: version, predecessor: roomID, states: []*state{first}}
}

func (r *room) apply(e *event) {
	next := *r.states[len(r.states)-1]
	switch {
	case e.StateKey == nil:
		return
	case e.Type == record.Tombstone:
		r.tombstone = e
		return
	case e.Type == record.PowerLevels:
		next.levels = e.Content
	case e.Type == record.Member:
		next.members = maps.Clone(next.members)
		next.members[*e.StateKey] = e
	default:
		return
	}
	next.from = e.Arrived
	r.states = append(r.states, &next)
}

// sometimes reports whether the room's state passed a test at any moment of a span.
func (r *room) sometimes(span record.Span, test func(*state) bool) bool {
	for i, st := range r.states {
		ended := i+1 < len(r.states) && r.states[i+1].from.Before(span.From)
		if !ended && !st.from.After(span.To) && test(st) {
			return true
		}
	}
	return false
}

func (r *room) always(span record.Span, test func(*state) bool) bool {
	return !r.sometimes(span, func(st *state) bool { return !test(st) })
}

// replaced returns the member event that another replaced, or nil.
func (r *room) replaced(e *event) *event {
	for i, st := range r.states {
		if st.members[*e.StateKey] == e {
			return r.states[i-1].members[*e.StateKey]
		}
	}
	return nil
}

// memberBefore returns the membership that a member event replaced.
func (r *room) memberBefore(e *event) string {
	if old := r.replaced(e); old != nil {
		return old.Text("membership")
	}
	return ""
}

func (st *state) membership(user string) string {
	if e := st.members[user]; e != nil {
		return e.Text("membership")
	}
	return ""
}

func (st *state) joined(user string) bool { return st.membership(user) == "join" }

// number reads a power level, which is a string in some old rooms.
func number(value any, fallback int) int {
	switch value := value.(type) {
	case int:
		return value
	case string:
		if parsed, err := strconv.Atoi(value); err == nil {
			return parsed
		}
	}
	return fallback
}

func (st *state) level(user string) int {
	if user == st.almighty {
		return math.MaxInt
	}
	users, _ := st.levels["users"].(record.Object)
	return number(users[user], number(st.levels["users_default"], 0))
}

func (st *state) hasPowerOverOwn(user string) bool {
	events, _ := st.levels["events"].(record.Object)
	return st.level(user) >= number(events[record.Redaction], number(st.levels["events_default"], 0))
}

func (st *state) hasPowerOverOthers(user string) bool {
	return st.hasPowerOverOwn(user) && st.level(user) >= number(st.levels["redact"], 50)
}

// mayRemove reports whether the homeserver lets one user "ban" or "kick" another.
func (st *state) mayRemove(how, sender, target string) bool {
	return st.joined(sender) && st.level(sender) >= number(st.levels[how], 50) && st.level(sender) > st.level(target)
}

func (st *state) redactsOwn(user string) bool { return st.joined(user) && st.hasPowerOverOwn(user) }

func (st *state) moderates(user string) bool { return st.joined(user) && st.hasPowerOverOthers(user) }
