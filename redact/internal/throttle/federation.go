package throttle

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/lane"
	"redactd/redact/internal/wait"
)

const (
	// A replica that waits after another's turn looks again after turnPoll, and after its own after longPoll.
	turnPoll, longPoll = 10 * time.Millisecond, 100 * time.Millisecond
	// Whether a room has other servers is asked for up to askFor. The answer holds for localFor or federatedFor,
	// and in a large room for so much longer that asking takes a hundredth of the time, up to a minute.
	askFor, localFor, federatedFor = 5 * time.Second, 5 * time.Second, 15 * time.Second
	maxRooms                       = 10000
)

// ErrSpent means that an event would have to wait for its turn.
var ErrSpent = errors.New("the room's burst is spent")

// Backlogs is where replicas keep what they know of each room's other servers.
type Backlogs interface {
	// Swap stores next if the room has nothing, or still has was. It returns what the room has then.
	Swap(ctx context.Context, room id.RoomID, was, next string) (string, error)
	// Recent counts up to limit of a room's events since a time, redactions aside.
	Recent(ctx context.Context, room id.RoomID, since time.Time, limit int) (int, error)
}

// Federation gives each room that has other servers one allowance, for all sweeps and replicas: a burst, and then
// one event at a time. Those servers take a room's events one by one, and drop them if they fall far behind.
type Federation struct {
	backlogs Backlogs
	pace     pace
	replica  int64
	// A room's sweeps take turns in its line. Those of a backlog of bans have one place in it between them.
	line, backlogLine *lane.ByKey[id.RoomID]

	mu    sync.Mutex
	rooms map[id.RoomID]*sharedRoom
}

// sharedRoom is what this replica last knew of a room.
type sharedRoom struct {
	id id.RoomID
	// answered is told when one of this replica's events has ended.
	answered chan struct{}

	mu     sync.Mutex
	stored string

	asking sync.Mutex
	known  atomic.Pointer[verdict]
}

// verdict says for a while whether a room has no other server.
type verdict struct {
	local bool
	until time.Time
}

// NewFederation returns allowances that let through up to perSecond events after the burst. With 0 there is no limit.
func NewFederation(backlogs Backlogs, perSecond float64) *Federation {
	f := &Federation{
		backlogs: backlogs, replica: rand.Int64() | 1, //nolint:gosec // Replicas must differ, and need not be secret.
		line: lane.NewByKey[id.RoomID](1, 0), backlogLine: lane.NewByKey[id.RoomID](1, 0), rooms: map[id.RoomID]*sharedRoom{},
	}
	if perSecond > 0 {
		f.pace = pace(max(min(1/perSecond, 86400)*float64(time.Second), 1))
	}
	return f
}

func (f *Federation) room(roomID id.RoomID) *sharedRoom {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.rooms[roomID] == nil {
		if len(f.rooms) >= maxRooms {
			clear(f.rooms)
		}
		f.rooms[roomID] = &sharedRoom{id: roomID, answered: make(chan struct{}, 1)}
	}
	return f.rooms[roomID]
}

// Sender asks for leave to send one event.
type Sender struct {
	Room id.RoomID
	// Backlog says that it is one of many bans' sweeps.
	Backlog bool
	// HasOthers asks the homeserver whether the room has other servers. A failure counts as yes.
	HasOthers func(context.Context) (bool, error)
}

// Permit is leave to send one event. The zero value is for a room that needs none.
type Permit struct {
	// Alone says that the burst is spent.
	Alone bool
	done  func(made bool)
}

// Done must follow when the event has been answered, or will not be sent. Made says that the homeserver made it.
func (p Permit) Done(made bool) {
	if p.done != nil {
		p.done(made)
	}
}

// Try gives a permit only if that needs no wait. Otherwise it returns ErrSpent.
func (f *Federation) Try(ctx context.Context, sender Sender) (Permit, error) {
	if f.pace == 0 {
		return Permit{}, nil
	}
	r := f.room(sender.Room)
	if local, _ := r.isLocal(); local {
		return Permit{}, nil
	}
	raid, err := f.raid(ctx, r)
	if err != nil {
		return Permit{}, err
	}
	var spent bool
	began, err := f.change(ctx, r, func(b *backlog, now time.Time) { spent = !f.pace.spend(b, now, raid) })
	switch {
	case err != nil:
		return Permit{}, err
	case !spent:
		return f.permit(ctx, r, began, false), nil
	case r.askIfLocal(ctx, sender):
		return Permit{}, nil
	}
	return Permit{}, ErrSpent
}

// raid counts the places of the burst that other people's events need now.
func (f *Federation) raid(ctx context.Context, r *sharedRoom) (int, error) {
	r.mu.Lock()
	b := decode(r.stored)
	r.mu.Unlock()
	if f.pace.advance(&b, time.Now()); b.Events+raidShare+1 <= burst || b.At.After(time.Now()) {
		return 0, nil
	}
	return f.backlogs.Recent(ctx, r.id, time.Now().Add(-raidSpan), raidShare)
}

// Await waits for a permit.
func (f *Federation) Await(ctx context.Context, sender Sender) (Permit, error) {
	if permit, err := f.Try(ctx, sender); !errors.Is(err, ErrSpent) {
		return permit, err
	}
	lines := []*lane.ByKey[id.RoomID]{f.backlogLine, f.line}
	if !sender.Backlog {
		lines = lines[1:]
	}
	for _, line := range lines {
		place, err := line.Enter(ctx, sender.Room)
		if err != nil {
			return Permit{}, err
		}
		defer place.Leave()
	}
	for r := f.room(sender.Room); !r.askIfLocal(ctx, sender); {
		var pause time.Duration
		began, err := f.change(ctx, r, func(b *backlog, now time.Time) {
			if pause = min(f.pace.takeTurn(b, now, f.replica), longPoll); b.Holder != f.replica {
				pause = min(pause, turnPoll)
			}
		})
		if err != nil {
			return Permit{}, err
		}
		if pause == 0 {
			return f.permit(ctx, r, began, true), nil
		}
		select {
		case <-ctx.Done():
			return Permit{}, context.Cause(ctx)
		case <-r.answered:
		case <-time.After(pause):
		}
	}
	return Permit{}, nil
}

func (f *Federation) permit(ctx context.Context, r *sharedRoom, began time.Time, alone bool) Permit {
	var once sync.Once
	return Permit{Alone: alone, done: func(made bool) {
		once.Do(func() {
			ctx, cancel := wait.Detach(ctx)
			defer cancel()
			// If this fails, the turn runs out by itself.
			_, _ = f.change(ctx, r, func(b *backlog, now time.Time) { f.pace.answered(b, began, now, made) })
			select {
			case r.answered <- struct{}{}:
			default:
			}
		})
	}}
}

// Count charges a room for an event that was sent without a permit.
func (f *Federation) Count(ctx context.Context, roomID id.RoomID) error {
	if f.pace == 0 {
		return nil
	}
	_, err := f.change(ctx, f.room(roomID), f.pace.count)
	return err
}

// Joined says that someone from another server has joined a room.
func (f *Federation) Joined(roomID id.RoomID) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if r := f.rooms[roomID]; r != nil {
		r.known.Store(&verdict{until: time.Now().Add(federatedFor)})
	}
}

// change applies an edit to the room's stored backlog, again if another replica came first, and returns the edit's time.
func (f *Federation) change(ctx context.Context, r *sharedRoom, edit func(*backlog, time.Time)) (time.Time, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for {
		b, now := decode(r.stored), time.Now().Round(0)
		edit(&b, now)
		b.Writer = f.replica
		next, err := json.Marshal(b)
		if err != nil {
			return now, err
		}
		stored, err := f.backlogs.Swap(ctx, r.id, r.stored, string(next))
		if err != nil {
			return now, fmt.Errorf("draw on the room's allowance: %w", err)
		}
		if r.stored = stored; stored == string(next) {
			return now, nil
		}
	}
}

// decode takes what it cannot read for an empty backlog.
func decode(stored string) (b backlog) {
	_ = json.Unmarshal([]byte(stored), &b)
	return b
}

func (r *sharedRoom) isLocal() (local, known bool) {
	v := r.known.Load()
	known = v != nil && time.Now().Before(v.until)
	return known && v.local, known
}

// askIfLocal is put off until the burst is spent, so that a small sweep makes no call for it.
func (r *sharedRoom) askIfLocal(ctx context.Context, sender Sender) bool {
	r.asking.Lock()
	defer r.asking.Unlock()
	if local, known := r.isLocal(); known {
		return local
	}
	askCtx, cancel := context.WithTimeout(ctx, askFor)
	defer cancel()
	before, began := r.known.Load(), time.Now()
	others, err := sender.HasOthers(askCtx)
	if ctx.Err() != nil {
		return false
	}
	local, holds := err == nil && !others, federatedFor
	if local {
		holds = localFor
	}
	// A join that was pushed meanwhile is the newer word.
	return r.known.CompareAndSwap(before, &verdict{local: local, until: time.Now().Add(max(holds, min(100*time.Since(began), time.Minute)))}) && local
}
