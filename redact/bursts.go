package redact

import (
	"context"
	"maps"
	"sync"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/store"
)

// A homeserver that is sent an event whose predecessors it lacks fetches ten of them, and leaves a gap below.
const burstSize, burstSpan = 10, 10 * time.Second

// bursts counts the remote events that have lately been pushed for each room.
type bursts struct {
	mu    sync.Mutex
	rooms map[id.RoomID]burst
}

type burst struct {
	events int
	lastAt time.Time
}

func (b *bursts) add(events []*store.Event) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.rooms == nil {
		b.rooms = map[id.RoomID]burst{}
	}
	for _, e := range events {
		// A soft-failed event wakes its own sender's watch.
		if e.ClaimedAt != 0 && !e.SoftFailed {
			b.rooms[e.RoomID] = burst{events: b.rooms[e.RoomID].events + 1, lastAt: time.Now()}
		}
	}
}

// take returns the rooms that have had a burst, and forgets those and the ones that have paused.
func (b *bursts) take() map[id.RoomID]time.Time {
	b.mu.Lock()
	defer b.mu.Unlock()
	full := map[id.RoomID]time.Time{}
	maps.DeleteFunc(b.rooms, func(room id.RoomID, seen burst) bool {
		if seen.events >= burstSize {
			full[room] = seen.lastAt
		}
		return seen.events >= burstSize || time.Since(seen.lastAt) > burstSpan
	})
	return full
}

// lookForGaps has a ban's watch look below each burst, as the banned user's late spam may lie there with none of it pushed.
func (e *Engine) lookForGaps(ctx context.Context) (err error) {
	for room, at := range e.bursts.take() {
		if err == nil {
			err = e.store.Internal().LookForGap(ctx, room, e.config.Homeserver.ServerName, at)
		}
	}
	return err
}
