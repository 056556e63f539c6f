package source

import (
	"context"
	"slices"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/internal/homeserver"
	"redactd/redact/internal/plan"
	"redactd/redact/internal/rules"
	"redactd/redact/internal/source/internal/timeline"
	"redactd/store"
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
	// doubtful are those who may or may not have been in one before the period.
	doubtful map[id.UserID]int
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
		if err != nil {
			return false, err
		}
		if len(indexed) == 0 && r.source.Authority.Server.Has(member.Sender) {
			indexed = []store.Event{{Event: member, At: member.Timestamp}}
		}
		first, found := rules.FirstMembership(timeline.RowsOf(indexed))
		proven := found && (first.Pushed || r.source.Authority.Server.Has(first.Sender)) && r.namesReplaced(find(indexed, first.ID))
		if proven && (r.cameWithin(indexed) || member.ID == first.ID && member.Membership == facts.Invite) {
			continue
		}
		if !proven && member.Timestamp >= r.period.Since && !slices.ContainsFunc(indexed, func(m store.Event) bool { return m.At < r.period.Since }) {
			r.before.doubtful[user] = 0
		}
		return false, nil
	}
	return !r.before.unread, nil
}

func (r *Room) readPredecessors(ctx context.Context) (*predecessors, error) {
	auth, found := r.source.Authority, &predecessors{members: map[id.RoomID]map[id.UserID]facts.Event{}, doubtful: map[id.UserID]int{}}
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
			member.Reason = ""
			found.members[old][member.Target()] = member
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
