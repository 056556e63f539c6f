package authority

import (
	"context"
	"errors"
	"sync"

	"maunium.net/go/mautrix/id"

	"redactd/internal/homeserver"
	"redactd/redact/internal/rules"
)

const maxCachedOrigins = 10000

var errNoCreate = errors.New("the room has no create event")

// originCache spares a call for each check, as a create event never changes.
type originCache struct {
	mu    sync.Mutex
	rooms map[id.RoomID]rules.Origin
}

func (c *originCache) get(ctx context.Context, session *homeserver.Session, room id.RoomID) (rules.Origin, error) {
	c.mu.Lock()
	origin, ok := c.rooms[room]
	c.mu.Unlock()
	if ok {
		return origin, nil
	}
	create, err := session.StateEvent(ctx, room, "m.room.create", "")
	if err != nil {
		return origin, err
	}
	if !create.Exists() {
		return origin, errNoCreate
	}
	origin = rules.ReadOrigin(create)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.rooms == nil || len(c.rooms) >= maxCachedOrigins {
		c.rooms = map[id.RoomID]rules.Origin{}
	}
	c.rooms[room] = origin
	return origin, nil
}
