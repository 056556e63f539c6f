package throttle

import (
	"context"
	"sync/atomic"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/lane"
	"redactd/redact/internal/wait"
)

const (
	// This many bans' runs begin at a time, in one room and in all. One that takes longer than gatePatience lets the next in.
	roomBans, allBans = 8, 12
	gatePatience      = time.Second
	giveWayPoll       = 20 * time.Millisecond
)

// Gate lets bans' runs begin a few at a time, and has a backlog of them give way to people.
type Gate struct {
	prompt, pushed banLanes
	people         atomic.Int64
}

type banLanes struct {
	rooms *lane.ByKey[id.RoomID]
	all   *lane.Lane
}

// NewGate returns an open gate.
func NewGate() *Gate {
	lanes := func() banLanes {
		return banLanes{rooms: lane.NewByKey[id.RoomID](roomBans, gatePatience), all: lane.New(allBans, gatePatience)}
	}
	return &Gate{prompt: lanes(), pushed: lanes()}
}

// Person notes that work which someone has asked for is under way, until done is called.
func (g *Gate) Person() (done func()) {
	g.people.Add(1)
	return func() { g.people.Add(-1) }
}

// Ban waits until a ban's run may begin. Prompt is for late events and for bans that came through redactd, which have lanes
// of their own. The place says Waited if the run is part of a backlog.
func (g *Gate) Ban(ctx context.Context, room id.RoomID, prompt bool) (lane.Place, error) {
	lanes := g.pushed
	if prompt {
		lanes = g.prompt
	}
	inRoom, err := lanes.rooms.Enter(ctx, room)
	if err != nil {
		return lane.Place{}, err
	}
	inAll, err := lanes.all.Enter(ctx)
	if err != nil {
		inRoom.Leave()
		return lane.Place{}, err
	}
	place := lane.Place{Waited: inRoom.Waited || inAll.Waited, Leave: func() {
		inAll.Leave()
		inRoom.Leave()
	}}
	for until := time.Now().Add(gatePatience); place.Waited && g.people.Load() > 0 && time.Now().Before(until); {
		if err := wait.Sleep(ctx, giveWayPoll); err != nil {
			place.Leave()
			return lane.Place{}, err
		}
	}
	return place, nil
}
