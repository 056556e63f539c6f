package homeserver

import (
	"context"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/lane"
)

const (
	// Up to quickReads are sent at once. One that takes longer than slowRead is waiting for something, and lets another go, up to maxReads.
	quickReads, maxReads = 24, 192
	slowRead             = time.Second
	// roomPages bounds one room's backward pages, each of which can wait a minute for a silent server.
	roomPages = 16
)

// readLanes bound the reads that are on their way.
type readLanes struct {
	quick, all *lane.Lane
	pages      *lane.ByKey[id.RoomID]
}

func newReadLanes() readLanes {
	return readLanes{quick: lane.New(quickReads, slowRead), all: lane.New(maxReads, 0), pages: lane.NewByKey[id.RoomID](roomPages, 0)}
}

// enter waits until a read may be sent. PageOf is the room, if it asks for a page that may wait on another server.
func (l readLanes) enter(ctx context.Context, pageOf id.RoomID) (leave func(), err error) {
	var held []lane.Place
	leave = func() {
		for _, place := range held {
			place.Leave()
		}
	}
	lanes := []func(context.Context) (lane.Place, error){
		func(ctx context.Context) (lane.Place, error) { return l.pages.Enter(ctx, pageOf) }, l.all.Enter, l.quick.Enter,
	}
	if pageOf == "" {
		lanes = lanes[1:]
	}
	for _, enter := range lanes {
		place, err := enter(ctx)
		if err != nil {
			leave()
			return nil, err
		}
		held = append(held, place)
	}
	return leave, nil
}
