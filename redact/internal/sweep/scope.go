package sweep

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/internal/homeserver"
	"redactd/redact/internal/rules"
	"redactd/redact/internal/timeline"
	"redactd/store"
)

// A glance is the little that is read of a room where the requester has no authority.
const (
	glanceSize = 50
	glanceTime = 2 * time.Second
)

// fewSenders is how many are asked about one by one.
const fewSenders = 4

// lead is a room where a sweep has to look.
type lead struct {
	id id.RoomID
	// member is nil where the sweep's events are likely to be. Otherwise all that is known is that its user, the requester or the bot, is in the room.
	member *homeserver.Session
}

// lacks reports whether a few calls show that a sweep's senders have never been in the room, which spares all else.
func (l lead) lacks(ctx context.Context, sweep *store.Sweep) (bool, error) {
	senders := namedUsers(sweep)
	if l.member == nil || len(sweep.Terms.Globs) > 0 || len(senders) > fewSenders {
		return false, nil
	}
	for _, sender := range senders {
		member, err := l.member.Member(ctx, l.id, sender)
		if homeserver.Refusal(err) != nil {
			return false, nil
		}
		if err != nil || member.ID != "" {
			return false, err
		}
	}
	return true, nil
}

// indexedSenders returns whom a sweep of all rooms names. Only an operator's has the whole index searched for its patterns.
func (r *Runner) indexedSenders(ctx context.Context, sweep *store.Sweep) ([]id.UserID, error) {
	const pageSize = 5000
	senders, names := slices.Clone(namedUsers(sweep)), rules.NewNames(nil, sweep.Terms.Globs)
	if len(sweep.Terms.Globs) == 0 || !r.Authority.Policy.IsOperator(sweep.Requester) {
		return senders, nil
	}
	for after := id.UserID(""); ; {
		page, err := r.Index.Senders(ctx, after, pageSize)
		for _, after = range page {
			if names.Match(after) {
				senders = append(senders, after)
			}
		}
		if err != nil || len(page) < pageSize {
			return senders, err
		}
	}
}

// unseenAnywhere says what a sweep of all rooms may have missed without knowing where.
func (r *Runner) unseenAnywhere(ctx context.Context, sweep *store.Sweep) ([]string, error) {
	if !isGlobal(sweep) || selectorOf(sweep) == rules.ByAddress || entryOf(sweep) == rules.EntryAdmin {
		return nil, nil
	}
	pushes, err := r.Timeline.Pushes(ctx)
	if err != nil || pushes.State == timeline.Current {
		return nil, err
	}
	return []string{unseenRooms}, nil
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
	if entryOf(sweep) == rules.EntryAdmin {
		add(nil)(sweep.Terms.Rooms, nil)
		return leads, nil
	}
	if selectorOf(sweep).UsesAddress() {
		add(nil)(r.Index.AddressRooms(ctx, AddressOf(sweep)))
	}
	if selectorOf(sweep) == rules.ByAddress {
		return leads, failure
	}
	senders, err := r.indexedSenders(ctx, sweep)
	if err != nil {
		return nil, fmt.Errorf("search the index for senders: %w", err)
	}
	add(nil)(r.Index.RoomsOf(ctx, senders))
	if sweep.Quarantine {
		add(nil)(r.Index.AuditedRooms(ctx, senders))
	}
	for _, sender := range namedUsers(sweep) {
		if auth.Policy.IsOperator(sweep.Requester) && failure == nil {
			add(nil)(r.roomsOfUser(ctx, sender))
		}
	}
	for _, session := range []*homeserver.Session{auth.SessionFor(sweep.Requester, this.caller), auth.As(auth.Bot)} {
		if session != nil {
			add(session)(session.JoinedRooms(ctx, session.User))
		}
	}
	return leads, failure
}

// roomsOfUser asks the homeserver. Only a recent Synapse's admin API also knows the rooms that they have left.
func (r *Runner) roomsOfUser(ctx context.Context, user id.UserID) ([]id.RoomID, error) {
	if admin := r.Authority.Admin(); admin != nil {
		memberships, err := admin.Memberships(ctx, user)
		if !homeserver.Unavailable(err) {
			return slices.Sorted(maps.Keys(memberships)), err
		}
		if rooms, err := admin.JoinedRooms(ctx, user); !homeserver.Unavailable(err) {
			return rooms, err
		}
	}
	if own := r.Authority.As(user); own != nil {
		return own.JoinedRooms(ctx, user)
	}
	return nil, nil
}

// canListRooms is false for a sweep of all rooms that has outlived the token that it needs.
func (r *Runner) canListRooms(this run) bool {
	requester := this.sweep.Requester
	return !isGlobal(this.sweep) || entryOf(this.sweep) == rules.EntryAdmin || r.Authority.SessionFor(requester, this.caller) != nil || r.Authority.Policy.IsOperator(requester)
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
	names, except := rules.NewNames(namedUsers(sweep), sweep.Terms.Globs), rules.NewExceptions(sweep.Terms.Except)
	senders := namedUsers(sweep)
	if len(sweep.Terms.Globs) > 0 {
		if senders, err = index.RoomSenders(ctx, room); err != nil {
			return false, err
		}
		senders = slices.DeleteFunc(senders, func(user id.UserID) bool { return !names.Match(user) })
	}
	wouldGo := func(e facts.Event) bool {
		return names.Match(e.Sender) && !except.Match(e.Sender) && !e.Redacted && rules.Sweepable(&e, rules.Version{}, sweep.Requester, r.Settings.StateTypes)
	}
	among := &store.Among{Senders: senders, Types: sweep.Terms.Types}
	indexed, err := index.Candidates(ctx, store.Selection{Room: room, Among: among, Since: sweep.Since, Until: sweep.Until}, nil, glanceSize)
	found := slices.ContainsFunc(indexed, func(c store.Candidate) bool { return wouldGo(c.Event.Event) && len(c.Redactors) == 0 })
	if found || err != nil || !joined || isList(sweep) {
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
