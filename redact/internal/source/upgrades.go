package source

import (
	"context"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/internal/homeserver"
	"redactd/redact/internal/plan"
	"redactd/redact/internal/rules"
	"redactd/redact/internal/source/internal/timeline"
)

const (
	maxPredecessors = 3
	// followSpan is how long after an upgrade the old room's members are taken to be still following.
	followSpan = 30 * 24 * time.Hour
)

// predecessors are the rooms that one has replaced.
type predecessors struct {
	members map[id.RoomID]map[id.UserID]facts.Event
	// unread says that one whose members may still be following could not be read.
	unread bool
}

// isNewToPredecessors reports whether a user was provably in none of those rooms before the period.
func (r *Room) isNewToPredecessors(ctx context.Context, user id.UserID) (_ bool, err error) {
	if r.before == nil {
		if r.before, err = r.readPredecessors(ctx); err != nil {
			return false, err
		}
	}
	for room, members := range r.before.members {
		member, was := members[user]
		if !was {
			continue
		}
		indexed, err := r.source.Index.Members(ctx, room, user)
		first, found := rules.FirstMembership(timeline.RowsOf(indexed))
		onlyAsked := member.Membership == facts.Invite && member.ID == first.ID
		if err != nil || !found || !first.Pushed || !r.isProvenFirst(find(indexed, first.ID)) || !onlyAsked && !r.cameWithin(indexed) {
			return false, err
		}
	}
	return !r.before.unread, nil
}

func (r *Room) readPredecessors(ctx context.Context) (*predecessors, error) {
	auth, found := r.source.Authority, &predecessors{members: map[id.RoomID]map[id.UserID]facts.Event{}}
	for room, origin := r.id, r.grant.Power.Origin; plan.CheckRoomID(origin.Predecessor) == nil && len(found.members) < maxPredecessors; {
		old := origin.Predecessor
		reader, power, err := auth.AnyReader(ctx, old, r.plan.Requester, auth.Bot)
		if own := r.grant.Own(); reader == nil && err == nil && own != nil && own.IsCaller() {
			var joined bool
			if power, joined, err = auth.Power(ctx, own, old); joined {
				reader = own
			}
		}
		if err != nil {
			return nil, err
		}
		if reader == nil {
			found.unread = time.Since(time.UnixMilli(origin.At)) < followSpan
			break
		}
		// Anyone can name any room as a predecessor, and would learn who is in it.
		successor, err := successorOf(ctx, reader, old)
		if err == nil && (successor != room || found.members[old] != nil) {
			break
		}
		var members []facts.Event
		if err == nil {
			members, err = reader.Members(ctx, old, "")
		}
		if err != nil {
			return nil, err
		}
		found.members[old] = make(map[id.UserID]facts.Event, len(members))
		for _, member := range members {
			found.members[old][member.Target()] = facts.Event{ID: member.ID, Membership: member.Membership}
		}
		room, origin = old, power.Origin
	}
	return found, nil
}

// successorOf returns the room that has replaced one, or "".
// https://spec.matrix.org/v1.16/client-server-api/#room-upgrades
func successorOf(ctx context.Context, reader *homeserver.Session, room id.RoomID) (id.RoomID, error) {
	tombstone, err := reader.StateEvent(ctx, room, "m.room.tombstone", "")
	if successor := id.RoomID(tombstone.Get("content.replacement_room").Str); plan.CheckRoomID(successor) == nil {
		return id.RoomID(facts.Storable(string(successor))), err
	}
	return "", err
}
