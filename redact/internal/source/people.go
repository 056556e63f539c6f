package source

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/redact/internal/rules"
	"redactd/redact/internal/source/internal/timeline"
	"redactd/store"
)

// join is what is known of a sender's coming.
type join struct {
	// at is the time of their earliest known join or knock, or 0.
	at int64
	// first says that they provably first came within the plan's period, and newcomer that they were in no room before this one either.
	first, newcomer, banned bool
}

func (r *Room) joins(ctx context.Context, senders []id.UserID) (map[id.UserID]join, error) {
	joins := map[id.UserID]join{}
	if len(senders) == 0 {
		return joins, nil
	}
	members, err := r.source.Index.MembersOf(ctx, r.id, senders)
	if err != nil {
		return nil, fmt.Errorf("look up when the senders joined: %w", err)
	}
	for sender, events := range members {
		j := join{banned: events[0].Membership == facts.Ban}
		for i := range events {
			if e := &events[i]; e.Membership == facts.Join && e.PrevMembership != facts.Join || e.Membership == facts.Knock && j.at == 0 {
				j.at = e.At
			}
		}
		if first, found := rules.FirstMembership(timeline.RowsOf(events)); found && r.isProvenFirst(find(events, first.ID)) {
			j.first = r.cameWithin(events)
		}
		if j.first && r.plan.Events.Since != 0 {
			if j.newcomer, err = r.isNewToPredecessors(ctx, sender); err != nil {
				return nil, fmt.Errorf("read the room that this one replaces: %w", err)
			}
		}
		joins[sender] = j
	}
	return joins, nil
}

// cameWithin reports whether the first join among a user's member events, or a knock before it, is within the period.
func (r *Room) cameWithin(members []store.Event) bool {
	return slices.ContainsFunc([]func([]rules.Row) (rules.Row, bool){rules.FirstJoin, rules.FirstArrival}, func(firstOf func([]rules.Row) (rules.Row, bool)) bool {
		first, found := firstOf(timeline.RowsOf(members))
		return found && r.period.HoldsJoin(timeline.DatesOf(find(members, first.ID), r.source.Authority.Server))
	})
}

// isProvenFirst reports whether a member event that names none before it is known to have none. No homeserver keeps that word
// for the state that it was given when it joined.
func (r *Room) isProvenFirst(member *store.Event) bool {
	if r.history == nil {
		return false
	}
	live := member.Source == store.Pushed || r.source.Authority.Server.Has(member.Sender)
	return r.history.IsWhole() || live && r.namesReplaced(member) || r.history.TellsReplaced() && r.history.HasLinks(member)
}

// namesReplaced reports whether the homeserver would name the event before a member event that it made or was sent itself.
func (r *Room) namesReplaced(member *store.Event) bool {
	return r.history.TellsReplaced() || r.viewer.Traits().NamesReplaced && (member.Source == store.Pushed || !member.Redacted)
}

// needsAllHistory reports whether only that can show which of the selection's member events are their users' first.
func (r *Room) needsAllHistory(ctx context.Context, selection store.Selection) (bool, error) {
	if tells := r.history.TellsReplaced(); tells || !r.viewer.Traits().NamesReplaced {
		return !tells, nil
	}
	selection.Among = &store.Among{Senders: selection.Among.Senders, Types: []string{facts.TypeMember}}
	members, err := r.source.Index.Candidates(ctx, selection, nil, scanPage)
	return slices.ContainsFunc(members, func(m store.Candidate) bool {
		return m.NamesNoneBefore() && !r.isProvenFirst(&m.Event)
	}), err
}

// known returns who has had a membership of the room: of the users if the index has them all, and otherwise, or with all, of everyone.
// The value is false for someone who has had nothing but a ban.
func (r *Room) known(ctx context.Context, users []id.UserID, all bool) (map[id.UserID]bool, error) {
	known := map[id.UserID]bool{}
	note := func(m *facts.Event) {
		known[m.Target()] = known[m.Target()] || m.Membership != facts.Ban || m.PrevMembership != facts.Ban && m.PrevMembership+string(m.Replaces) != ""
	}
	indexed, err := r.source.Index.MembersOf(ctx, r.id, users)
	maps.Copy(known, r.everyone)
	for _, members := range indexed {
		for i := range members {
			note(&members[i].Event)
		}
	}
	if err != nil || r.everyone != nil || len(indexed) == len(users) && !all {
		return known, err
	}
	// One whose join was soft-failed is in the index, and not in the room's state.
	senders, err := r.source.Index.RoomSenders(ctx, r.id)
	for _, sender := range senders {
		known[sender] = true
	}
	var listed []facts.Event
	if err == nil && r.viewer != nil {
		listed, err = r.viewer.Members(ctx, r.id, "")
	}
	if err != nil {
		return nil, fmt.Errorf("list the room's members: %w", err)
	}
	for i := range listed {
		note(&listed[i])
	}
	r.everyone = known
	return known, nil
}

// namedMembers returns, in order, those of the plan's names and patterns who have had a membership of the room.
func (r *Room) namedMembers(ctx context.Context) ([]id.UserID, error) {
	if senders := &r.plan.Senders; r.named == nil {
		known, err := r.known(ctx, senders.Named, len(senders.Patterns) > 0)
		if err != nil {
			return nil, err
		}
		r.named = append([]id.UserID{}, slices.DeleteFunc(slices.Sorted(maps.Keys(known)), func(user id.UserID) bool { return !senders.Names.Match(user) })...)
	}
	return r.named, nil
}

// WhoWasHere returns enough of those who have been in the room to tell which of some names and patterns match anyone.
// It is not sure where no one can read the room.
func (r *Room) WhoWasHere(ctx context.Context, names []id.UserID) (users []id.UserID, sure bool) {
	known, err := r.known(ctx, names, false)
	maps.DeleteFunc(known, func(_ id.UserID, was bool) bool { return !was })
	return slices.Collect(maps.Keys(known)), err == nil && r.viewer != nil
}

// historyOf returns how far back everyone's events have to be read to have all of some senders'.
func (r *Room) historyOf(ctx context.Context, senders []id.UserID) (timeline.Need, error) {
	if !r.history.TellsReplaced() {
		return timeline.Need{}, nil
	}
	members, err := r.source.Index.MembersOf(ctx, r.id, senders)
	var oldest *store.Event
	for _, sender := range senders {
		first, found := rules.FirstMembership(timeline.RowsOf(members[sender]))
		if !found {
			return timeline.Need{}, err
		}
		if oldest == nil || first.Pos < oldest.Pos {
			oldest = find(members[sender], first.ID)
		}
	}
	return timeline.Need{From: oldest}, err
}
