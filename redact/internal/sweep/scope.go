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

// lead is a room where a sweep has to look.
type lead struct {
	id id.RoomID
	// member is nil where the sweep's events are likely to be. Otherwise all that is known is that its user, the requester or the bot, is in the room.
	member *homeserver.Session
}

// rooms lists a sweep's leads, the likely ones first.
func (r *Runner) rooms(ctx context.Context, this run) ([]lead, error) {
	sweep, auth := this.sweep, r.Authority
	if !isGlobal(sweep) {
		return []lead{{id: sweep.RoomID}}, nil
	}
	var leads []lead
	var failure error
	seen := map[id.RoomID]bool{}
	for i := range sweep.Rooms {
		if seen[sweep.Rooms[i].RoomID] = true; !sweep.Rooms[i].Finished {
			leads = append(leads, lead{id: sweep.Rooms[i].RoomID})
		}
	}
	add := func(member *homeserver.Session) func([]id.RoomID, error) {
		return func(found []id.RoomID, err error) {
			// A user who does not exist has no rooms, and a broken admin token is no reason to stop.
			if err != nil && !homeserver.Unavailable(err) {
				failure = fmt.Errorf("list the rooms to search: %w", err)
			}
			for _, room := range found {
				if !seen[room] {
					seen[room], leads = true, append(leads, lead{id: room, member: member})
				}
			}
		}
	}
	if selectorOf(sweep).UsesAddress() {
		add(nil)(r.Index.AddressRooms(ctx, AddressOf(sweep)))
	}
	if selectorOf(sweep) == rules.ByAddress {
		return leads, failure
	}
	add(nil)(r.Index.SenderRooms(ctx, sweep.UserID))
	for _, session := range []*homeserver.Session{auth.As(sweep.UserID), auth.Admin()} {
		if session != nil && auth.Policy.IsOperator(sweep.Requester) {
			add(nil)(session.JoinedRooms(ctx, sweep.UserID))
		}
	}
	for _, session := range []*homeserver.Session{auth.SessionFor(sweep.Requester, this.caller), auth.As(auth.Bot)} {
		if session != nil {
			add(session)(session.JoinedRooms(ctx, session.User))
		}
	}
	return leads, failure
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
