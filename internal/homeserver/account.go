package homeserver

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"maunium.net/go/mautrix"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
)

// Identify asks whose credentials these are, and returns a session that uses them.
// https://spec.matrix.org/v1.16/client-server-api/#get_matrixclientv3accountwhoami
func (c *Client) Identify(ctx context.Context, creds Credentials) (session *Session, guest bool, err error) {
	session = &Session{client: c, kind: callerToken, creds: creds}
	reply, err := session.do(ctx, call{name: "whoami", method: http.MethodGet, path: mautrix.ClientURLPath{"v3", "account", "whoami"}})
	if err != nil {
		return nil, false, err
	}
	if session.User = id.UserID(reply.Get("user_id").Str); session.User == "" {
		return nil, false, &Error{Call: "whoami", cause: errors.New("the reply names no user")}
	}
	session.Device = reply.Get("device_id").Str
	return session, reply.Get("is_guest").Bool(), nil
}

// Ping has the homeserver call redactd back, which also ends its backoff on transactions.
// https://spec.matrix.org/v1.16/application-service-api/#pinging
func (c *Client) Ping(ctx context.Context) error {
	_, err := c.As("").do(ctx, call{
		name: "ping", method: http.MethodPost, body: struct{}{},
		path: mautrix.ClientURLPath{"v1", "appservice", c.options.AppserviceID, "ping"},
	})
	if e, ok := errors.AsType[*Error](err); ok && e.Status == http.StatusUnauthorized {
		return fmt.Errorf("the homeserver has not loaded redactd's registration, or has an old copy: %w", err)
	}
	return err
}

// Reachable checks that the homeserver answers and knows the appservice token.
func (c *Client) Reachable(ctx context.Context) error {
	_, err := c.As("").do(ctx, call{name: "whoami", method: http.MethodGet, path: mautrix.ClientURLPath{"v3", "account", "whoami"}})
	return err
}

// JoinedRooms lists the rooms that user is in. Only the admin session can name someone else.
// https://spec.matrix.org/v1.16/client-server-api/#get_matrixclientv3joined_rooms
func (s *Session) JoinedRooms(ctx context.Context, user id.UserID) ([]id.RoomID, error) {
	c := call{name: "joined_rooms", method: http.MethodGet, path: mautrix.ClientURLPath{"v3", "joined_rooms"}}
	if s.IsAdmin() {
		c.path = mautrix.SynapseAdminURLPath{"v1", "users", user, "joined_rooms"}
	}
	reply, err := s.do(ctx, c)
	var rooms []id.RoomID
	for _, room := range reply.Get("joined_rooms").Array() {
		rooms = append(rooms, id.RoomID(facts.Storable(room.Str)))
	}
	return rooms, err
}

// Ignores reports whether the session's user ignores sender, or anyone at all if sender is empty.
// https://spec.matrix.org/v1.16/client-server-api/#ignoring-users
func (s *Session) Ignores(ctx context.Context, sender id.UserID) (bool, error) {
	reply, err := s.do(ctx, call{
		name: "account_data", method: http.MethodGet,
		path: mautrix.ClientURLPath{"v3", "user", s.User, "account_data", "m.ignored_user_list"},
	})
	if Refusal(err) != nil {
		return false, nil
	}
	ignored := facts.Fields(reply.Get("ignored_users"))
	return ignored[string(sender)].Exists() || sender == "" && len(ignored) > 0, err
}

// Account is what an admin has done to a local account.
type Account struct {
	// Barred covers accounts that are locked, deactivated or shadow-banned.
	Barred bool
	// Suspended accounts may redact only their own events.
	Suspended   bool
	Deactivated bool
}

// Account looks a local user up with the admin session.
func (s *Session) Account(ctx context.Context, user id.UserID) (Account, error) {
	reply, err := s.do(ctx, call{name: "admin_user", method: http.MethodGet, path: mautrix.SynapseAdminURLPath{"v2", "users", user}})
	return Account{
		Barred:    reply.Get("locked").Bool() || reply.Get("deactivated").Bool() || reply.Get("shadow_banned").Bool(),
		Suspended: reply.Get("suspended").Bool(), Deactivated: reply.Get("deactivated").Bool(),
	}, err
}

// Counter reads a number from the session user's account data. It is 0 if there is none, or the homeserver keeps no such data.
// https://spec.matrix.org/v1.16/client-server-api/#client-config
func (s *Session) Counter(ctx context.Context, name string) (int64, error) {
	reply, err := s.do(ctx, call{name: "counter", method: http.MethodGet, path: mautrix.ClientURLPath{"v3", "user", s.User, "account_data", name}})
	if e, _ := errors.AsType[*Error](err); Unavailable(err) && e.Status != http.StatusUnauthorized {
		return 0, nil
	}
	return reply.Get("value").Int(), err
}

// SetCounter writes one.
func (s *Session) SetCounter(ctx context.Context, name string, value int64) error {
	_, err := s.do(ctx, call{
		name: "counter", method: http.MethodPut, path: mautrix.ClientURLPath{"v3", "user", s.User, "account_data", name}, body: map[string]int64{"value": value},
	})
	return err
}
