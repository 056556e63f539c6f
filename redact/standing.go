package redact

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
)

// standing reads a room's current power levels through a session. It returns nil if the session's user is not joined,
// as a homeserver shows someone who has left the state of that time.
func (e *Engine) standing(ctx context.Context, session *homeserver.Session, room id.RoomID) (*power, error) {
	var levels gjson.Result
	member := facts.Event{Membership: facts.Join}
	var o origin
	// The calls are not cancelled when one fails, so that their connections can be used again.
	var group errgroup.Group
	group.Go(func() (err error) {
		levels, err = session.StateEvent(ctx, room, "m.room.power_levels", "")
		return err
	})
	group.Go(func() (err error) {
		o, err = e.origins.get(ctx, session, room)
		return err
	})
	if !session.IsAdmin() {
		group.Go(func() (err error) {
			member, err = session.Member(ctx, room, session.User)
			return err
		})
	}
	err := group.Wait()
	switch {
	case homeserver.Refusal(err) != nil, errors.Is(err, errNoCreate), session.IsAdmin() && e.adminUnavailable(ctx, err):
		return nil, nil
	case err != nil || member.Membership != facts.Join:
		return nil, err
	}
	return new(readPower(o, levels)), nil
}

func isJoined(ctx context.Context, session *homeserver.Session, room id.RoomID, user id.UserID) (bool, error) {
	member, err := session.Member(ctx, room, user)
	if homeserver.Refusal(err) != nil {
		return false, nil
	}
	return member.Membership == facts.Join, err
}

// anyReader finds some way to read a room that neither the requester nor the bot is in: the admin API, one of
// the given users, or else another local member. It only ever reads. It returns nil if there is none.
func (e *Engine) anyReader(ctx context.Context, room id.RoomID, preferred ...id.UserID) (*homeserver.Session, *power, error) {
	if admin := e.homeserver.Admin(); admin != nil {
		if p, err := e.standing(ctx, admin, room); p != nil || err != nil {
			return admin, p, err
		}
	}
	residents, err := e.store.Residents(ctx, room, e.config.Homeserver.ServerName, 10)
	if err != nil {
		return nil, nil, err
	}
	for _, user := range append(preferred, residents...) {
		if session := e.as(user); session != nil {
			if p, err := e.standing(ctx, session, room); p != nil || err != nil {
				return session, p, err
			}
		}
	}
	return nil, nil, nil
}

// adminUnavailable reports whether err says that the admin API cannot be used, and says so in the log once.
func (e *Engine) adminUnavailable(ctx context.Context, err error) bool {
	if !homeserver.Unavailable(err) {
		return false
	}
	if refusal := homeserver.Refusal(err); refusal == nil || refusal.Status != 404 {
		e.adminWarning.Do(func() {
			zerolog.Ctx(ctx).Warn().Err(err).Msg("homeserver.admin_token does not work, so sweeps go on without it; run redactd doctor")
		})
	}
	return true
}

var errNoCreate = errors.New("the room has no create event")

// originCache spares a call for each check, as a create event never changes.
type originCache struct {
	mu    sync.Mutex
	rooms map[id.RoomID]origin
}

const maxCachedOrigins = 10000

func (c *originCache) get(ctx context.Context, session *homeserver.Session, room id.RoomID) (origin, error) {
	c.mu.Lock()
	o, ok := c.rooms[room]
	c.mu.Unlock()
	if ok {
		return o, nil
	}
	create, err := session.StateEvent(ctx, room, "m.room.create", "")
	if err != nil {
		return o, err
	}
	if !create.Exists() {
		return o, errNoCreate
	}
	o = readOrigin(create)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.rooms == nil || len(c.rooms) >= maxCachedOrigins {
		c.rooms = map[id.RoomID]origin{}
	}
	c.rooms[room] = o
	return o, nil
}
