package sweep

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/redact/internal/rules"
	"redactd/redact/internal/timeline"
	"redactd/store"
)

// people knows who a sweep's senders are in one room, and when they came.
type people struct {
	sweep  *store.Sweep
	room   id.RoomID
	index  Index
	view   *view
	server rules.Server
	period rules.Period

	// members are those whom a list or a pattern names and who have been in the room. It is nil until that was asked.
	members []id.UserID
}

// join is what is known of a sender's coming.
type join struct {
	// at is the time of their earliest known join, or 0.
	at int64
	// newcomer says that they provably first joined within the sweep's period.
	newcomer bool
	banned   bool
}

// showsFirsts reports whether a member event that names none before it is known to be a user's first.
func (p *people) showsFirsts() bool {
	history := p.view.history
	return history != nil && (history.TellsReplaced() || history.IsWhole())
}

// firstsNeed is what has to be read for that.
func (p *people) firstsNeed() []timeline.Need {
	if history := p.view.history; history == nil || history.TellsReplaced() {
		return nil
	}
	return []timeline.Need{{}}
}

func (p *people) joins(ctx context.Context, senders []id.UserID) (map[id.UserID]join, error) {
	members, err := p.index.MembersOf(ctx, p.room, senders)
	if err != nil {
		return nil, fmt.Errorf("look up when the senders joined: %w", err)
	}
	joins := make(map[id.UserID]join, len(members))
	for sender, events := range members {
		j := join{banned: events[0].Membership == facts.Ban}
		for i := range events {
			if e := &events[i]; e.Membership == facts.Join && e.PrevMembership != facts.Join {
				j.at = e.At
			}
		}
		if first, found := rules.FirstJoin(timeline.RowsOf(events)); found && p.showsFirsts() {
			j.newcomer = p.period.HoldsJoin(timeline.DatesOf(find(events, first.ID), p.server))
		}
		joins[sender] = j
	}
	return joins, nil
}

// named returns those of a list's or a pattern's users who have been in the room.
func (p *people) named(ctx context.Context) ([]id.UserID, error) {
	if p.members != nil {
		return p.members, nil
	}
	users, globs := namedUsers(p.sweep), p.sweep.Terms.Globs
	known, err := p.index.MembersOf(ctx, p.room, users)
	if err != nil {
		return nil, err
	}
	found := slices.Collect(maps.Keys(known))
	if len(found) < len(users) || len(globs) > 0 {
		// One whose join was soft-failed is in the index, and not in the room's state.
		if found, err = p.index.RoomSenders(ctx, p.room); err != nil {
			return nil, err
		}
		if viewer := p.view.viewer; viewer != nil {
			listed, err := viewer.Members(ctx, p.room, "")
			if err != nil {
				return nil, fmt.Errorf("list the room's members: %w", err)
			}
			for i := range listed {
				found = append(found, listed[i].Target())
			}
		}
	}
	names := rules.NewNames(users, globs)
	slices.Sort(found)
	p.members = append([]id.UserID{}, slices.DeleteFunc(slices.Compact(found), func(user id.UserID) bool { return !names.Match(user) })...)
	return p.members, nil
}

// historyOf returns how far back everyone's events have to be read to have all of some senders'.
func (p *people) historyOf(ctx context.Context, senders []id.UserID) (timeline.Need, error) {
	if !p.view.history.TellsReplaced() {
		return timeline.Need{}, nil
	}
	members, err := p.index.MembersOf(ctx, p.room, senders)
	if err != nil {
		return timeline.Need{}, err
	}
	var oldest *store.Event
	for _, sender := range senders {
		first, found := rules.FirstMembership(timeline.RowsOf(members[sender]))
		if !found {
			return timeline.Need{}, nil
		}
		if oldest == nil || first.Pos < oldest.Pos {
			oldest = find(members[sender], first.ID)
		}
	}
	return timeline.Need{From: oldest}, nil
}

const (
	// Up to firstBans go before any redaction: all of a list that is no longer, or else of those who have sent within sendingSpan.
	firstBans   = 30
	sendingSpan = time.Minute
	// onScreens is how many of the newest events go before the rest of a longer list.
	onScreens = 60
)

// banOrder divides a sweep's senders by how soon they have to be banned.
type banOrder struct{ sending, present, strangers []store.Chosen }

func (p *people) order(ctx context.Context, chosen []store.Chosen) (order banOrder, err error) {
	due := map[id.UserID]store.Chosen{}
	for _, c := range chosen {
		if isDue(c) {
			due[c.User] = c
		} else {
			// Their invites may still be open.
			order.sending = append(order.sending, c)
		}
	}
	recent, err := p.index.Candidates(ctx, store.Selection{
		Room: p.room, Among: &store.Among{Senders: slices.Collect(maps.Keys(due))}, Since: time.Now().Add(-sendingSpan).UnixMilli(),
	}, nil, surveyPage)
	if err != nil {
		return order, fmt.Errorf("look who is still sending: %w", err)
	}
	short, places := len(due) <= firstBans, firstBans
	for i := 0; i < len(recent) && places > 0; i++ {
		if c, found := due[recent[i].Sender]; found && (recent[i].Membership != facts.Join || recent[i].PrevMembership == facts.Join) {
			order.sending, places = append(order.sending, c), places-1
			delete(due, c.User)
		}
	}
	var members []id.UserID
	if !short && isList(p.sweep) {
		if members, err = p.named(ctx); err != nil {
			return order, err
		}
	}
	for _, c := range chosen {
		_, wasMember := slices.BinarySearch(members, c.User)
		switch _, left := due[c.User]; {
		case !left:
		case short:
			order.sending = append(order.sending, c)
		case wasMember || !isList(p.sweep):
			order.present = append(order.present, c)
		default:
			order.strangers = append(order.strangers, c)
		}
	}
	return order, nil
}
