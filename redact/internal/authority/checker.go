// Package authority finds out who may redact in a room now, and who sends the redactions.
package authority

import (
	"context"
	"errors"
	"sync"

	"github.com/rs/zerolog"
	"github.com/tidwall/gjson"
	"golang.org/x/sync/errgroup"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/internal/homeserver"
	"redactd/redact/internal/rules"
)

// maxResidents is how many of a room's local members are tried as its reader.
const maxResidents = 10

// Sessions hands out the service's own sessions. Admin is nil without an admin token.
type Sessions interface {
	As(user id.UserID) *homeserver.Session
	Admin() *homeserver.Session
}

// Directory knows some of the users of one server who are in a room.
type Directory interface {
	Residents(ctx context.Context, room id.RoomID, server string, limit int) ([]id.UserID, error)
}

// Checker reads rooms' current state.
type Checker struct {
	Sessions  Sessions
	Directory Directory
	Policy    rules.Policy
	Server    rules.Server
	Bot       id.UserID
	// InNamespace reports whether the registration lets redactd act for a local user.
	InNamespace func(id.UserID) bool

	origins originCache
	// adminWarning keeps a bad admin token from filling the log.
	adminWarning sync.Once
}

// As returns a session that acts for user with the appservice token, or nil if the registration does not allow it.
func (c *Checker) As(user id.UserID) *homeserver.Session {
	if user == c.Bot || c.Server.Has(user) && c.InNamespace(user) {
		return c.Sessions.As(user)
	}
	return nil
}

// SessionFor is As, falling back on the caller's own session, which is nil in the background.
func (c *Checker) SessionFor(user id.UserID, caller *homeserver.Session) *homeserver.Session {
	if session := c.As(user); session != nil {
		return session
	}
	return caller
}

// Admin returns the admin session, or nil.
func (c *Checker) Admin() *homeserver.Session { return c.Sessions.Admin() }

// Power reads a room's current power levels through a session. It finds none if the session's user is not joined,
// as a homeserver shows someone who has left the state of that time.
func (c *Checker) Power(ctx context.Context, session *homeserver.Session, room id.RoomID) (_ rules.Power, found bool, err error) {
	var levels gjson.Result
	member := facts.Event{Membership: facts.Join}
	var origin rules.Origin
	// The calls are not cancelled when one fails, so that their connections can be used again.
	var group errgroup.Group
	group.Go(func() (err error) {
		levels, err = session.StateEvent(ctx, room, facts.TypePowerLevels, "")
		return err
	})
	group.Go(func() (err error) {
		origin, err = c.origins.get(ctx, session, room)
		return err
	})
	if !session.IsAdmin() {
		group.Go(func() (err error) {
			member, err = session.Member(ctx, room, session.User)
			return err
		})
	}
	err = group.Wait()
	switch {
	case homeserver.Refusal(err) != nil, errors.Is(err, errNoCreate), session.IsAdmin() && c.AdminUnavailable(ctx, err):
		return rules.Power{}, false, nil
	case err != nil || member.Membership != facts.Join:
		return rules.Power{}, false, err
	}
	return rules.ReadPower(origin, levels), true, nil
}

func isJoined(ctx context.Context, session *homeserver.Session, room id.RoomID, user id.UserID) (bool, error) {
	member, err := session.Member(ctx, room, user)
	if homeserver.Refusal(err) != nil {
		return false, nil
	}
	return member.Membership == facts.Join, err
}

// AnyReader finds some way to read a room that neither the requester nor the bot is in: the admin API, one of
// the given users, or else another local member. It only ever reads. The session is nil if there is none.
func (c *Checker) AnyReader(ctx context.Context, room id.RoomID, preferred ...id.UserID) (*homeserver.Session, rules.Power, error) {
	if admin := c.Admin(); admin != nil {
		if power, found, err := c.Power(ctx, admin, room); found || err != nil {
			return admin, power, err
		}
	}
	residents, err := c.Directory.Residents(ctx, room, string(c.Server), maxResidents)
	if err != nil {
		return nil, rules.Power{}, err
	}
	for _, user := range append(preferred, residents...) {
		if session := c.As(user); session != nil {
			if power, found, err := c.Power(ctx, session, room); found || err != nil {
				return session, power, err
			}
		}
	}
	return nil, rules.Power{}, nil
}

// AdminUnavailable reports whether err says that the admin API cannot be used, and says so in the log once.
func (c *Checker) AdminUnavailable(ctx context.Context, err error) bool {
	if !homeserver.Unavailable(err) {
		return false
	}
	if refused := homeserver.Refusal(err); refused == nil || refused.Status != 404 {
		c.adminWarning.Do(func() {
			zerolog.Ctx(ctx).Warn().Err(err).Msg("homeserver.admin_token does not work, so sweeps go on without it; run redactd doctor")
		})
	}
	return true
}
