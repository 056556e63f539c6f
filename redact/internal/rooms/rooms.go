// Package rooms finds a plan's rooms.
package rooms

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/internal/homeserver"
	"redactd/redact/internal/authority"
	"redactd/redact/internal/plan"
	"redactd/redact/internal/rules"
	"redactd/store"
)

// A glance is the little that is read of a room where the requester has no authority.
const (
	glanceSize = 50
	glanceTime = 2 * time.Second
)

// fewSenders is how many are asked about one by one.
const fewSenders = 4

// Index is what is searched.
type Index interface {
	Candidates(ctx context.Context, selection store.Selection, after *store.Event, limit int) ([]store.Candidate, error)
	Members(ctx context.Context, room id.RoomID, user id.UserID) ([]store.Event, error)
	RoomSenders(ctx context.Context, room id.RoomID) ([]id.UserID, error)
	Senders(ctx context.Context, after id.UserID, limit int) ([]id.UserID, error)
	AuditedRooms(ctx context.Context, senders []id.UserID) ([]id.RoomID, error)
	RoomsOf(ctx context.Context, senders []id.UserID) ([]id.RoomID, error)
	AddressRooms(ctx context.Context, address store.Address) ([]id.RoomID, error)
}

// Records knows where a user has been.
type Records interface {
	OnceJoined(ctx context.Context, user id.UserID, rooms []id.RoomID) ([]id.RoomID, error)
}

// Finder searches the index and the homeserver.
type Finder struct {
	Index      Index
	Records    Records
	Authority  *authority.Checker
	StateTypes []string
}

// Room is one where a plan has to look.
type Room struct {
	ID id.RoomID
	// member is nil where the plan's events are likely to be. Otherwise all that is known is that its user is in the room.
	member *homeserver.Session
}

// Lacks reports whether a few calls show that a plan's senders have never been in the room, which spares all else.
func (r Room) Lacks(ctx context.Context, p *plan.Plan) (bool, error) {
	if r.member == nil || len(p.Senders.Patterns) > 0 || len(p.Senders.Named) > fewSenders {
		return false, nil
	}
	for _, sender := range p.Senders.Named {
		member, err := r.member.Member(ctx, r.ID, sender)
		if homeserver.Refusal(err) != nil {
			return false, nil
		}
		if err != nil || member.ID != "" {
			return false, err
		}
	}
	return true, nil
}

// List returns a plan's rooms, the likely ones first. Of many, it leaves out those that an earlier run has finished.
// Caller is nil in the background.
func (f *Finder) List(ctx context.Context, p *plan.Plan, earlier []store.Report, caller *homeserver.Session) (rooms []Room, failure error) {
	seen, auth := map[id.RoomID]bool{}, f.Authority
	add := func(member *homeserver.Session) func([]id.RoomID, error) {
		return func(found []id.RoomID, err error) {
			// A user who does not exist has no rooms, and a broken admin token is no reason to stop.
			if err != nil && !homeserver.Unavailable(err) {
				failure = fmt.Errorf("list the rooms to search: %w", err)
			}
			for _, room := range found {
				if !seen[room] {
					seen[room], rooms = true, append(rooms, Room{ID: room, member: member})
				}
			}
		}
	}
	for i := range earlier {
		seen[earlier[i].RoomID] = earlier[i].Finished && p.Rooms.Many
		add(nil)([]id.RoomID{earlier[i].RoomID}, nil)
	}
	if p.LookingAgain {
		// A room that a search would find only now was never asked for.
		return rooms, nil
	}
	if add(nil)(p.Rooms.Named, nil); p.Rooms.OfAddress {
		add(nil)(f.Index.AddressRooms(ctx, p.Events.Selection.Address))
	}
	if !p.Rooms.OfSenders {
		return rooms, failure
	}
	senders, err := f.indexedSenders(ctx, p)
	if err != nil {
		return nil, fmt.Errorf("search the index for senders: %w", err)
	}
	likely, err := f.Index.RoomsOf(ctx, senders)
	members := []*homeserver.Session{auth.SessionFor(p.Requester, caller), auth.As(auth.Bot)}
	if !auth.Policy.IsOperator(p.Requester) && err == nil {
		// Anyone else's search costs only what their own rooms do, and tells them of no other.
		member := cmp.Or(members...)
		joined, err := member.JoinedRooms(ctx, member.User)
		add(nil)(slices.DeleteFunc(slices.Clone(joined), func(room id.RoomID) bool { return !slices.Contains(likely, room) }), nil)
		add(nil)(f.Records.OnceJoined(ctx, p.Requester, likely))
		add(member)(joined, err)
		return rooms, failure
	}
	if add(nil)(likely, err); p.Quarantine {
		add(nil)(f.Index.AuditedRooms(ctx, senders))
	}
	for i := 0; i < len(p.Senders.Named) && failure == nil; i++ {
		add(nil)(f.roomsOfUser(ctx, p.Senders.Named[i]))
	}
	for _, session := range members {
		if session != nil {
			add(session)(session.JoinedRooms(ctx, session.User))
		}
	}
	return rooms, failure
}

// indexedSenders returns whom a plan names. Only an operator's has the whole index searched for its patterns.
func (f *Finder) indexedSenders(ctx context.Context, p *plan.Plan) ([]id.UserID, error) {
	const pageSize = 5000
	senders := slices.Clone(p.Senders.Named)
	if len(p.Senders.Patterns) == 0 || !f.Authority.Policy.IsOperator(p.Requester) {
		return senders, nil
	}
	for after := id.UserID(""); ; {
		page, err := f.Index.Senders(ctx, after, pageSize)
		for _, after = range page {
			if p.Senders.Names.Match(after) {
				senders = append(senders, after)
			}
		}
		if err != nil || len(page) < pageSize {
			return senders, err
		}
	}
}

// roomsOfUser asks the homeserver. Only a recent Synapse's admin API also knows the rooms that they have left.
func (f *Finder) roomsOfUser(ctx context.Context, user id.UserID) ([]id.RoomID, error) {
	if admin := f.Authority.Admin(); admin != nil {
		memberships, err := admin.Memberships(ctx, user)
		if !homeserver.Unavailable(err) {
			return slices.Sorted(maps.Keys(memberships)), err
		}
		if rooms, err := admin.JoinedRooms(ctx, user); !homeserver.Unavailable(err) {
			return rooms, err
		}
	}
	if own := f.Authority.As(user); own != nil {
		return own.JoinedRooms(ctx, user)
	}
	return nil, nil
}

// CanList is false for a search that has outlived the token that it needs.
func (f *Finder) CanList(p *plan.Plan, caller *homeserver.Session) bool {
	return !p.Rooms.OfSenders || f.Authority.SessionFor(p.Requester, caller) != nil || f.Authority.Policy.IsOperator(p.Requester)
}

// Leaves reports whether a room where the requester has no authority is theirs to know of, and holds something of the senders' to take.
func (f *Finder) Leaves(ctx context.Context, p *plan.Plan, room id.RoomID, caller *homeserver.Session) (bool, error) {
	if p.Rooms.OfAddress {
		return false, nil
	}
	index, own, senders := f.Index, f.Authority.SessionFor(p.Requester, caller), p.Senders.Named
	names, except, since, until := p.Senders.Names, p.Senders.Except, p.Events.Since, p.Events.Until
	memberships, err := index.Members(ctx, room, p.Requester)
	if err != nil {
		return false, err
	}
	joined := false
	if own != nil {
		member, err := own.Member(ctx, room, p.Requester)
		if err != nil && homeserver.Refusal(err) == nil {
			return false, err
		}
		joined = member.Membership == facts.Join
	}
	if !joined && !slices.ContainsFunc(memberships, func(m store.Event) bool { return m.Membership == facts.Join }) {
		return false, nil
	}
	if len(p.Senders.Patterns) > 0 {
		if senders, err = index.RoomSenders(ctx, room); err != nil {
			return false, err
		}
		senders = slices.DeleteFunc(senders, func(user id.UserID) bool { return !names.Match(user) })
	}
	wouldGo := func(e facts.Event) bool {
		return names.Match(e.Sender) && !except.Match(e.Sender) && !e.Redacted && rules.Sweepable(&e, rules.Version{}, p.Requester, f.StateTypes)
	}
	among := &store.Among{Senders: senders, Types: p.Events.Types}
	indexed, err := index.Candidates(ctx, store.Selection{Room: room, Among: among, Since: since, Until: until, Doubtful: true}, nil, glanceSize)
	found := slices.ContainsFunc(indexed, func(c store.Candidate) bool { return wouldGo(c.Event.Event) && len(c.Redactors) == 0 })
	if found || err != nil || !joined || p.Senders.Many {
		return found, err
	}
	if member, err := own.Member(ctx, room, senders[0]); err != nil || member.ID == "" {
		return false, err
	}
	glance, cancel := context.WithTimeout(ctx, glanceTime)
	defer cancel()
	page, err := own.Messages(glance, room, homeserver.Walk{Sender: senders[0], Limit: glanceSize})
	if err != nil {
		// The sender has been here, so it is better to name the room than to fail the sweep for it.
		return true, ctx.Err()
	}
	return slices.ContainsFunc(page.Events, func(e facts.Event) bool {
		// An event with a false date may lie anywhere.
		return wouldGo(e) && (e.Timestamp >= since && (until == 0 || e.Timestamp <= until) || rules.IsFalseDate(e.Timestamp, time.Now().UnixMilli()))
	}), nil
}
