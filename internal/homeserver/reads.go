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
	// These bound backward pages, in one room and in all. Each can wait a minute for a silent server, which may be in many rooms.
	roomPages, allPages = 16, 128
	// roomlessReads has places of their own for reads such as who is calling, which no room's trouble may hold up.
	roomlessReads = 64
	// roomReads bounds all of one room's reads, so that a room whose calls hang leaves places for the others.
	roomReads = 32
)

// readLanes bound the reads that are on their way.
type readLanes struct {
	quick, all, allPages, roomless *lane.Lane
	pages, rooms                   *lane.ByKey[id.RoomID]
}

func newReadLanes() readLanes {
	return readLanes{
		quick: lane.New(quickReads, slowRead), all: lane.New(maxReads, 0), allPages: lane.New(allPages, 0), roomless: lane.New(roomlessReads, 0),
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
	roomsPages := func(ctx context.Context) (lane.Place, error) { return l.pages.Enter(ctx, pageOf) }
	roomsReads := func(ctx context.Context) (lane.Place, error) { return l.rooms.Enter(ctx, room) }
	var lanes []func(context.Context) (lane.Place, error)
	switch {
	case room == "":
		lanes = append(lanes, l.roomless.Enter, l.quick.Enter)
	case pageOf == "":
		lanes = append(lanes, roomsReads, l.all.Enter, l.quick.Enter)
	default:
		lanes = append(lanes, roomsPages, l.allPages.Enter, roomsReads, l.all.Enter, l.quick.Enter)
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
