package homeserver

import (
	"context"
	"errors"
	"net/http"
	"strings"

	"github.com/tidwall/gjson"
	"maunium.net/go/mautrix"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
)

// askAdminAPI reads Synapse's admin API with the admin token, or with a caller's own. The appservice token never goes there.
func (s *Session) askAdminAPI(ctx context.Context, name string, path mautrix.SynapseAdminURLPath) (gjson.Result, error) {
	if !s.IsAdmin() && !s.IsCaller() {
		return gjson.Result{}, errors.New(name + ": the appservice token is not for admin endpoints")
	}
	return s.send(ctx, call{name: name, method: http.MethodGet, path: path}, mautrix.BuildURL(s.client.base, path.FullPath()...))
}

// IsServerAdmin reports whether Synapse lets a caller's token use its admin redaction. Only an admin is told that a task
// does not exist. That holds under Matrix Authentication Service too, where it is the token's scope that counts.
func (s *Session) IsServerAdmin(ctx context.Context) (bool, error) {
	_, err := s.askAdminAPI(ctx, "admin_check", mautrix.SynapseAdminURLPath{"v1", "user", "redact_status", "none"})
	if Unavailable(err) {
		return isNotFound(err), nil
	}
	return false, err
}

// Memberships returns a user's membership of each room where they have one. It is for an admin's token.
func (s *Session) Memberships(ctx context.Context, user id.UserID) (map[id.RoomID]string, error) {
	reply, err := s.askAdminAPI(ctx, "admin_memberships", mautrix.SynapseAdminURLPath{"v1", "users", user, "memberships"})
	rooms := map[id.RoomID]string{}
	for room, membership := range facts.Fields(reply.Get("memberships")) {
		rooms[id.RoomID(facts.Storable(room))] = membership.Str
	}
	return rooms, err
}

// LacksRoom reports whether Synapse says that it has no such room, as after a purge. It is for an admin's token.
func (s *Session) LacksRoom(ctx context.Context, room id.RoomID) (bool, error) {
	_, err := s.askAdminAPI(ctx, "admin_room", mautrix.SynapseAdminURLPath{"v1", "rooms", room})
	if Unavailable(err) {
		return isNotFound(err), nil
	}
	return false, err
}

// AdminRedaction has Synapse redact, as a local user, their messages, encrypted events and joins that are dated from First to Last.
type AdminRedaction struct {
	Room        id.RoomID
	User        id.UserID
	First, Last int64
	Limit       int
	Reason      string
}

// StartAdminRedaction returns the ID of Synapse's task. It needs the admin session.
// https://element-hq.github.io/synapse/latest/admin_api/user_admin_api.html#redact-events-of-a-user
func (s *Session) StartAdminRedaction(ctx context.Context, r AdminRedaction) (task string, err error) {
	if r.First <= 0 || r.Last < r.First || r.Limit <= 0 || r.Room == "" {
		// Synapse takes each of these for "no bound".
		return "", errors.New("an admin redaction needs a room, a range and a limit")
	}
	reply, err := s.do(ctx, call{
		name: "admin_redact", method: http.MethodPost, path: mautrix.SynapseAdminURLPath{"v1", "user", r.User, "redact"},
		body: map[string]any{"rooms": []id.RoomID{r.Room}, "after_ts": r.First, "before_ts": r.Last, "limit": r.Limit, "reason": r.Reason},
	})
	return reply.Get("redact_id").Str, err
}

// AdminRedactionEnded reports whether a task is over, with Synapse's words for the events that it failed on.
func (s *Session) AdminRedactionEnded(ctx context.Context, task string) (ended bool, failures map[id.EventID]string, err error) {
	reply, err := s.do(ctx, call{name: "admin_redact_status", method: http.MethodGet, path: mautrix.SynapseAdminURLPath{"v1", "user", "redact_status", task}})
	failures = map[id.EventID]string{}
	for event, why := range facts.Fields(reply.Get("failed_redactions")) {
		failures[id.EventID(event)] = facts.Clip(why.Str, facts.MaxID)
	}
	status := reply.Get("status").Str
	return status == "complete" || status == "failed", failures, err
}

// BoundsAdminRedaction reports whether Synapse is known to heed an admin redaction's range. One that did not would take everything.
func (s *Session) BoundsAdminRedaction(ctx context.Context, user id.UserID) (bool, error) {
	// A Synapse that knows the key refuses its type. One that does not is stopped by the limit. Neither starts a task.
	_, err := s.do(ctx, call{
		name: "admin_redact", method: http.MethodPost, path: mautrix.SynapseAdminURLPath{"v1", "user", user, "redact"},
		body: map[string]any{"rooms": []string{"!none"}, "after_ts": "probe", "limit": -1},
	})
	if !Unavailable(err) {
		return false, err
	}
	refused := Refusal(err)
	return refused != nil && strings.Contains(refused.Message, "after_ts"), nil
}
