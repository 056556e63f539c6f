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
	// roomReads bounds all of one room's reads, so that a room whose calls hang leaves places for the others.
	roomReads = 32
)

// readLanes bound the reads that are on their way.
type readLanes struct {
	quick, all   *lane.Lane
	pages, rooms *lane.ByKey[id.RoomID]
}

func newReadLanes() readLanes {
	return readLanes{
		quick: lane.New(quickReads, slowRead), all: lane.New(maxReads, 0),
		pages: lane.NewByKey[id.RoomID](roomPages, 0), rooms: lane.NewByKey[id.RoomID](roomReads, 0),
	}
}

// room returns the room that a call's path names, or "".
func (c call) room() id.RoomID {
	for _, part := range c.path.FullPath() {
		if room, ok := part.(id.RoomID); ok {
			return room
		}
	}
	return ""
}

// enter waits until a read may be sent. PageOf is the room, if it asks for a page that may wait on another server.
func (l readLanes) enter(ctx context.Context, room, pageOf id.RoomID) (leave func(), err error) {
	var held []lane.Place
	leave = func() {
		for _, place := range held {
			place.Leave()
		}
	}
	lanes := []func(context.Context) (lane.Place, error){
		func(ctx context.Context) (lane.Place, error) { return l.pages.Enter(ctx, pageOf) },
		func(ctx context.Context) (lane.Place, error) { return l.rooms.Enter(ctx, room) }, l.all.Enter, l.quick.Enter,
	}
	if room == "" {
		lanes = lanes[2:]
	} else if pageOf == "" {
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
