package redact

import (
	"context"
	"slices"

	"golang.org/x/sync/errgroup"
	"maunium.net/go/mautrix/id"

	"redactd/redact/internal/plan"
	"redactd/redact/internal/rules"
	"redactd/store"
)

const (
	roomsAtOnce = 4
	// maxRounds is how many pages are tried before all of a caller's rooms are asked about.
	maxRounds = 5
)

// powerReader finds a room's power levels, if the caller is in it.
type powerReader func(room id.RoomID) (_ rules.Power, joined bool, err error)

// moderated returns the power levels of those rooms where the caller may redact others now.
func (e *Engine) moderated(ctx context.Context, caller *Caller, rooms []id.RoomID) (map[id.RoomID]rules.Power, error) {
	return moderatedBy(caller.UserID(), rooms, func(room id.RoomID) (rules.Power, bool, error) { return e.authority.Power(ctx, caller.session, room) })
}

func moderatedBy(user id.UserID, rooms []id.RoomID, read powerReader) (map[id.RoomID]rules.Power, error) {
	powers, joined := make([]rules.Power, len(rooms)), make([]bool, len(rooms))
	var group errgroup.Group
	group.SetLimit(roomsAtOnce)
	for i, room := range rooms {
		if plan.CheckRoomID(room) == nil {
			group.Go(func() (err error) {
				powers[i], joined[i], err = read(room)
				return err
			})
		}
	}
	err := group.Wait()
	moderated := map[id.RoomID]rules.Power{}
	for i, p := range powers {
		if joined[i] && p.MayRedactOthers(user) {
			moderated[rooms[i]] = p
		}
	}
	return moderated, err
}

// record is what decides who may see a sweep or an audit entry.
type record struct {
	requester id.UserID
	room      id.RoomID
}

// visible returns a page of records that the caller may see, of one room or else of all: their own, and those of the rooms that they
// moderate. It asks the homeserver only about the rooms that would be on the page, and reads the page again without those that fail.
func visible[T any](ctx context.Context, e *Engine, caller *Caller, room id.RoomID, recordOf func(*T) record, page func(store.Audience) ([]T, error)) ([]T, error) {
	audience := store.Audience{User: caller.UserID(), Everything: e.policy.IsOperator(caller.UserID()), Rooms: []id.RoomID{room}}
	if room == "" && !audience.Everything {
		var err error
		if audience.Rooms, err = caller.session.JoinedRooms(ctx, caller.UserID()); err != nil {
			return nil, err
		}
	}
	asked := map[id.RoomID]bool{}
	for round := 1; ; round++ {
		items, err := page(audience)
		if err != nil || audience.Everything {
			return items, err
		}
		var unknown []id.RoomID
		consider := func(room id.RoomID) {
			if !asked[room] {
				asked[room], unknown = true, append(unknown, room)
			}
		}
		for i := range items {
			if r := recordOf(&items[i]); r.requester != audience.User {
				consider(r.room)
			}
		}
		if round == maxRounds {
			// Busy rooms of other people's could otherwise fill the page one after another.
			onRecord, err := e.store.RoomsOnRecord(ctx, audience.Rooms)
			if err != nil {
				return nil, err
			}
			for _, room := range onRecord {
				consider(room)
			}
		}
		moderated, err := e.moderated(ctx, caller, unknown)
		if err != nil {
			return nil, err
		}
		if len(moderated) == len(unknown) {
			return items, nil
		}
		audience.Rooms = slices.DeleteFunc(audience.Rooms, func(room id.RoomID) bool {
			_, moderates := moderated[room]
			return !moderates && slices.Contains(unknown, room)
		})
	}
}
