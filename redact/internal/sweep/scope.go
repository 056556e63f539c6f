package sweep

import (
	"context"
	"fmt"
	"slices"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/internal/homeserver"
	"redactd/redact/internal/rules"
	"redactd/store"
)

// A glance is the little that is read of a room where the requester has no authority.
const (
	glanceSize = 50
	glanceTime = 2 * time.Second
)

// rooms lists where a sweep has to look. The value says that its events are likely to be there,
// where false marks a room that only the requester or the bot is known to be in.
func (r *Runner) rooms(ctx context.Context, this run) (map[id.RoomID]bool, error) {
	sweep, auth := this.sweep, r.Authority
	if !isGlobal(sweep) {
		return map[id.RoomID]bool{sweep.RoomID: true}, nil
	}
	rooms := map[id.RoomID]bool{}
	var failure error
	add := func(likely bool) func([]id.RoomID, error) {
		return func(found []id.RoomID, err error) {
			// A user who does not exist has no rooms, and a broken admin token is no reason to stop.
			if err != nil && !homeserver.Unavailable(err) {
				failure = fmt.Errorf("list the rooms to search: %w", err)
			}
			for _, room := range found {
				rooms[room] = rooms[room] || likely
			}
		}
	}
	if selectorOf(sweep).UsesAddress() {
		add(true)(r.Index.AddressRooms(ctx, AddressOf(sweep)))
	}
	if selectorOf(sweep) != rules.ByAddress {
		add(true)(r.Index.SenderRooms(ctx, sweep.UserID))
		if own := auth.SessionFor(sweep.Requester, this.caller); own != nil {
			add(false)(own.JoinedRooms(ctx, own.User))
		}
		add(false)(auth.As(auth.Bot).JoinedRooms(ctx, auth.Bot))
		for _, session := range []*homeserver.Session{auth.As(sweep.UserID), auth.Admin()} {
			if session != nil && auth.Policy.IsOperator(sweep.Requester) {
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

// canListRooms is false for a sweep of all rooms that has outlived the token that it needs.
func (r *Runner) canListRooms(this run) bool {
	requester := this.sweep.Requester
	return !isGlobal(this.sweep) || r.Authority.SessionFor(requester, this.caller) != nil || r.Authority.Policy.IsOperator(requester)
}

// leavesSomething reports whether a room where the requester has no authority is theirs to know of, and holds something of the sender's to take.
func (r *Runner) leavesSomething(ctx context.Context, this run, room id.RoomID) (bool, error) {
	sweep, index, own := this.sweep, r.Index, r.Authority.SessionFor(this.sweep.Requester, this.caller)
	memberships, err := index.Members(ctx, room, sweep.Requester)
	if err != nil {
		return false, err
	}
	joined := false
	if own != nil {
		member, err := own.Member(ctx, room, sweep.Requester)
		if err != nil && homeserver.Refusal(err) == nil {
			return false, err
		}
		joined = member.Membership == facts.Join
	}
	if !joined && !slices.ContainsFunc(memberships, func(m store.Event) bool { return m.Membership == facts.Join }) {
		return false, nil
	}
	wouldGo := func(e facts.Event) bool {
		return e.Sender == sweep.UserID && !e.Redacted && rules.Sweepable(&e, rules.Version{}, sweep.Requester, r.Settings.StateTypes)
	}
	indexed, err := index.Candidates(ctx, store.Selection{Room: room, Sender: sweep.UserID, Since: sweep.Since, Until: sweep.Until}, nil, glanceSize)
	found := slices.ContainsFunc(indexed, func(c store.Candidate) bool { return wouldGo(c.Event.Event) && len(c.Redactors) == 0 })
	if found || err != nil || !joined {
		return found, err
	}
	if member, err := own.Member(ctx, room, sweep.UserID); err != nil || member.ID == "" {
		return false, err
	}
	glance, cancel := context.WithTimeout(ctx, glanceTime)
	defer cancel()
	page, err := own.Messages(glance, room, homeserver.Walk{Sender: sweep.UserID, Limit: glanceSize})
	if err != nil {
		// The sender has been here, so it is better to name the room than to fail the sweep for it.
		return true, ctx.Err()
	}
	return slices.ContainsFunc(page.Events, func(e facts.Event) bool {
		return wouldGo(e) && e.Timestamp >= sweep.Since && (sweep.Until == 0 || e.Timestamp <= sweep.Until)
	}), nil
}
