package memserver

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"

	"redactd/internal/testing/sim/record"
)

// matrixError is a refusal, with its HTTP status.
type matrixError struct {
	status        int
	code, message string
}

func (e *matrixError) Error() string { return fmt.Sprintf("%d %s: %s", e.status, e.code, e.message) }

var errInternal = &matrixError{http.StatusInternalServerError, "M_UNKNOWN", "Internal server error"}

func forbidden(format string, args ...any) error {
	return &matrixError{http.StatusForbidden, "M_FORBIDDEN", fmt.Sprintf(format, args...)}
}

func notFound(what string) error {
	return &matrixError{http.StatusNotFound, "M_NOT_FOUND", what + " not found"}
}

func invalid(what string) error {
	return &matrixError{http.StatusBadRequest, "M_INVALID_PARAM", what + " is not valid"}
}

// setting reads a number of the power levels, by one key or two.
func (st state) setting(fallback int, keys ...string) int {
	levels := st[stateKey{record.PowerLevels, ""}]
	if levels == nil {
		return fallback
	}
	var value any = levels.Content
	for _, key := range keys {
		object, _ := value.(record.Object)
		value = object[key]
	}
	if level, err := strconv.Atoi(fmt.Sprint(value)); err == nil {
		return level
	}
	return fallback
}

func (r *room) level(st state, user string) int {
	founder := st[stateKey{record.Create, ""}].Sender == user
	if founder && (r.version >= 12 || st[stateKey{record.PowerLevels, ""}] == nil) {
		return 1 << 53
	}
	return st.setting(st.setting(0, "users_default"), "users", user)
}

// authorise applies the rules of a room that is public, or that one knocks on.
// https://spec.matrix.org/v1.16/rooms/v12/#authorisation-rules
func (r *room) authorise(st state, e *event) error {
	if e.Type == record.Create {
		return nil
	}
	if e.Type == record.Member && e.StateKey != nil {
		return r.authoriseMember(st, e)
	}
	if st.membership(e.Sender) != "join" {
		return forbidden("%s is not in the room", e.Sender)
	}
	needed := st.setting(0, "events_default")
	if e.StateKey != nil {
		needed = st.setting(50, "state_default")
	}
	if r.level(st, e.Sender) < st.setting(needed, "events", e.Type) {
		return forbidden("%s lacks the power to send %s", e.Sender, e.Type)
	}
	return nil
}

func (r *room) authoriseMember(st state, e *event) error {
	target, wanted := *e.StateKey, e.Text("membership")
	was, level := st.membership(target), r.level(st, e.Sender)
	outranks := st.membership(e.Sender) == "join" && level > r.level(st, target)
	rules := st[stateKey{record.JoinRules, ""}]
	closed := rules != nil && rules.Text("join_rule") == "knock"
	var allowed bool
	switch {
	case wanted == "join":
		allowed = target == e.Sender && was != "ban" && (!closed || was == "join" || was == "invite")
	case wanted == "knock":
		allowed = target == e.Sender && closed && r.version >= 7 && !slices.Contains([]string{"join", "invite", "ban"}, was)
	case wanted == "invite":
		allowed = st.membership(e.Sender) == "join" && was != "join" && was != "ban"
	case wanted == "leave" && target == e.Sender:
		allowed = was == "join" || was == "invite" || was == "knock"
	case wanted == "leave":
		allowed = outranks && level >= st.setting(50, "kick") && (was != "ban" || level >= st.setting(50, "ban"))
	case wanted == "ban":
		allowed = outranks && level >= st.setting(50, "ban")
	}
	if !allowed {
		return forbidden("%s may not change %s from %q to %q", e.Sender, target, was, wanted)
	}
	return nil
}

// https://spec.matrix.org/v1.16/server-server-api/#auth-events-selection
func (r *room) authEvents(st state, e *event) (auth []*event) {
	keys := []stateKey{{record.PowerLevels, ""}, {record.Member, e.Sender}}
	if r.version < 12 {
		keys = append(keys, stateKey{record.Create, ""})
	}
	if e.Type == record.Member && !e.IsMemberEventOf(e.Sender) {
		keys = append(keys, stateKey{record.Member, *e.StateKey})
	}
	if e.Type == record.Member && slices.Contains([]string{"join", "invite", "knock"}, e.Text("membership")) {
		keys = append(keys, stateKey{record.JoinRules, ""})
	}
	for _, key := range keys {
		if st[key] != nil {
			auth = append(auth, st[key])
		}
	}
	return auth
}

// authoriseRedaction is the further check that a server makes of its own users. An unknown target passes with power.
func (s *Server) authoriseRedaction(r *room, e *event) error {
	target := s.byID[e.Redacts]
	known := target != nil && target.stored()
	switch {
	case known && target.Room != r.id:
		return invalid("An event of another room")
	case known && target.broken:
		s.faults.struck = append(s.faults.struck, record.Span{From: s.now(), To: s.now()})
		return errInternal
	case known && (target.Type == record.Create || target.Unredactable):
		return forbidden("That event may not be redacted")
	case known && target.Sender == e.Sender, r.level(r.state, e.Sender) >= r.state.setting(50, "redact"):
		return nil
	case !known:
		return notFound("Event")
	}
	return forbidden("%s may not redact other people's events", e.Sender)
}
