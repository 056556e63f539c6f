package redact

import (
	"context"

	"maunium.net/go/mautrix/id"

	"redactd/internal/homeserver"
)

// rooms lists where a sweep has to look. The value says that its events are likely to be there,
// where false marks a room that only the requester or the bot is known to be in.
func (r *run) rooms(ctx context.Context) (map[id.RoomID]bool, error) {
	e, sweep := r.engine, r.sweep
	if sweep.Scope == ScopeRoom {
		return map[id.RoomID]bool{sweep.RoomID: true}, nil
	}
	rooms := map[id.RoomID]bool{}
	var failure error
	add := func(likely bool) func([]id.RoomID, error) {
		return func(found []id.RoomID, err error) {
			// A user who does not exist has no rooms, and a broken admin token is no reason to stop.
			if err != nil && !homeserver.Unavailable(err) {
				failure = err
			}
			for _, room := range found {
				rooms[room] = rooms[room] || likely
			}
		}
	}
	if sweep.By != BySender {
		add(true)(e.store.AddressRooms(ctx, addressOf(sweep)))
	}
	if sweep.By != ByAddress {
		add(true)(e.store.SenderRooms(ctx, sweep.UserID))
		if own := e.sessionFor(sweep.Requester, r.caller); own != nil {
			add(false)(own.JoinedRooms(ctx, own.User))
		}
		add(false)(e.as(e.bot).JoinedRooms(ctx, e.bot))
		for _, session := range []*homeserver.Session{e.as(sweep.UserID), e.homeserver.Admin()} {
			if session != nil && e.policy.isOperator(sweep.Requester) {
				add(true)(session.JoinedRooms(ctx, sweep.UserID))
			}
		}
	}
	for i := range sweep.Rooms {
		if rooms[sweep.Rooms[i].RoomID] = true; sweep.Rooms[i].Finished {
			delete(rooms, sweep.Rooms[i].RoomID)
		}
	}
	return rooms, failure
}
