package homeserver

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/tidwall/gjson"
	"maunium.net/go/mautrix"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
)

// Members returns the room's current member events with one membership, or with "" those of everyone who has ever had any.
// https://spec.matrix.org/v1.16/client-server-api/#get_matrixclientv3roomsroomidmembers
func (s *Session) Members(ctx context.Context, room id.RoomID, membership string) (members []facts.Event, err error) {
	var events []gjson.Result
	if s.IsAdmin() {
		events, err = s.allState(ctx, room, facts.TypeMember)
	} else {
		query := url.Values{}
		if membership != "" {
			query.Set("membership", membership)
		}
		var reply gjson.Result
		reply, err = s.do(ctx, call{name: "members", method: http.MethodGet, query: query, path: mautrix.ClientURLPath{"v3", "rooms", room, "members"}})
		events = reply.Get("chunk").Array()
	}
	for _, raw := range events {
		if member, ok := facts.Parse(raw, room); ok && member.IsMember() && slices.Contains([]string{"", member.Membership}, membership) {
			members = append(members, member)
		}
	}
	return members, err
}

// Ban writes a ban, with MSC4293's flag unless that is nil.
// https://spec.matrix.org/v1.16/client-server-api/#put_matrixclientv3roomsroomidstateeventtypestatekey
func (s *Session) Ban(ctx context.Context, room id.RoomID, user id.UserID, reason string, flag *bool) (id.EventID, error) {
	content := map[string]any{"membership": facts.Ban}
	if reason != "" {
		content["reason"] = reason
	}
	if flag != nil {
		content[facts.FlagUnstable] = *flag
	}
	reply, err := s.do(ctx, call{
		name: "ban", method: http.MethodPut, body: content, path: mautrix.ClientURLPath{"v3", "rooms", room, "state", facts.TypeMember, user},
	})
	ban := facts.Storable(reply.Get("event_id").Str)
	if err == nil && ban == "" {
		return "", &Error{Call: "ban", cause: errors.New("the reply names no event")}
	}
	return id.EventID(ban), err
}

// Kick removes a user, or withdraws their invite.
// https://spec.matrix.org/v1.16/client-server-api/#post_matrixclientv3roomsroomidkick
func (s *Session) Kick(ctx context.Context, room id.RoomID, user id.UserID, reason string) error {
	_, err := s.do(ctx, call{
		name: "kick", method: http.MethodPost, body: map[string]string{"user_id": string(user), "reason": reason},
		path: mautrix.ClientURLPath{"v3", "rooms", room, "kick"},
	})
	return err
}

// HasOtherServers reports whether anyone from another server than the named one is joined to the room.
// https://spec.matrix.org/v1.16/client-server-api/#get_matrixclientv3roomsroomidjoined_members
func (s *Session) HasOtherServers(ctx context.Context, room id.RoomID, ours string) (others bool, err error) {
	c, key := call{name: "joined_members", method: http.MethodGet, path: mautrix.ClientURLPath{"v3", "rooms", room, "joined_members"}}, "joined"
	if s.IsAdmin() {
		c.path, key = mautrix.SynapseAdminURLPath{"v1", "rooms", room, "members"}, "members"
	}
	reply, err := s.do(ctx, c)
	members := reply.Get(key)
	if err == nil && !members.IsObject() && !members.IsArray() {
		return false, &Error{Call: c.name, cause: errors.New("the reply lists no members")}
	}
	members.ForEach(func(name, item gjson.Result) bool {
		_, server, _ := strings.Cut(cmp.Or(name.Str, item.Str), ":")
		others = server != ours
		return !others
	})
	return others, err
}
