package authority

import (
	"context"
	"sync"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/homeserver"
	"redactd/redact/internal/rules"
)

const (
	recentFor = time.Minute
	maxRecent = 10000
)

// RecentPowers remembers rooms' power levels for a minute, for views that are polled. Nothing is ever redacted on its word.
type RecentPowers struct {
	mu    sync.Mutex
	rooms map[id.RoomID]recentPower
	// forgotten counts the calls of Forget, so that a read which one overtook is not kept.
	forgotten int
}

type recentPower struct {
	power  rules.Power
	readAt time.Time
}

// Get is Checker.Power for a session whose user is known to be in the room.
func (r *RecentPowers) Get(ctx context.Context, checker *Checker, session *homeserver.Session, room id.RoomID) (_ rules.Power, found bool, err error) {
	r.mu.Lock()
	known, forgotten := r.rooms[room], r.forgotten
	r.mu.Unlock()
	if time.Since(known.readAt) < recentFor {
		return known.power, true, nil
	}
	known.readAt = time.Now()
	if known.power, found, err = checker.Power(ctx, session, room); !found {
		return known.power, false, err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.rooms == nil || len(r.rooms) >= maxRecent {
		r.rooms = map[id.RoomID]recentPower{}
	}
	if forgotten == r.forgotten {
		r.rooms[room] = known
	}
	return known.power, true, nil
}

// Forget says that a room's power levels have changed.
func (r *RecentPowers) Forget(room id.RoomID) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.forgotten++
	delete(r.rooms, room)
}
