package source

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/redact/internal/authority"
	"redactd/store"
)

// Up to firstBans go before any redaction: all of a list that is no longer, or else of those who have sent within sendingSpan.
const firstBans, sendingSpan = 30, time.Minute

// Choose turns a scan into the senders whom the plan selects, in order. A ban carries MSC4293's flag where that takes
// nothing that is there now and was not selected.
func (r *Room) Choose(ctx context.Context, grant *authority.Grant, found Scan) ([]store.Chosen, error) {
	p := r.plan
	senders, err := r.selected(ctx, found)
	if err != nil {
		return nil, err
	}
	senders = slices.DeleteFunc(senders, func(user id.UserID) bool {
		return p.Senders.Except.Match(user) || r.isSpared(grant, user) || !p.Confirms(r.id, user)
	})
	joins, err := r.joins(ctx, senders)
	var outside []id.UserID
	if err == nil && p.Ban {
		outside, err = r.source.Index.SentOutside(ctx, r.id, senders, p.Events.Since, cmp.Or(p.Events.Until, store.Forever))
	}
	if err != nil {
		return nil, fmt.Errorf("find out what a ban's flag would take: %w", err)
	}
	chosen := make([]store.Chosen, len(senders))
	for i, user := range senders {
		sender, j := found.selects(user), joins[user]
		sender.JoinedAt, sender.Newcomer, sender.Banned = j.at, j.newcomer && p.Events.Since != 0, j.banned
		if chosen[i].User = user; p.Ban {
			whole := p.Senders.Whole && (p.Events.Since == 0 || j.newcomer) && found.Uncertain[user] == 0 && !slices.Contains(outside, user)
			chosen[i].Ban, chosen[i].Flagged = store.BanDue, whole && grant.HasPower(p.Requester)
		}
	}
	return chosen, nil
}

// selected returns who has an event in the selection, and who is selected whatever they have sent.
func (r *Room) selected(ctx context.Context, found Scan) ([]id.UserID, error) {
	s, senders := &r.plan.Senders, slices.Collect(maps.Keys(found.Senders))
	switch {
	case !s.Fixed && !s.Many:
		senders = slices.DeleteFunc(senders, func(user id.UserID) bool { return found.Senders[user].Matched == 0 })
	case s.ByName && s.Strangers:
		senders = append(senders, s.Named...)
	case s.ByName && len(s.Named) > 0:
		members, err := r.namedMembers(ctx)
		if err != nil {
			return nil, err
		}
		for _, user := range s.Named {
			if _, was := slices.BinarySearch(members, user); was {
				senders = append(senders, user)
			}
		}
	case s.Newcomers && s.Whole:
		// Someone else may have redacted all that showed a newcomer to the preview.
		joins, err := r.joins(ctx, r.plan.Confirmed())
		if err != nil {
			return nil, err
		}
		maps.DeleteFunc(joins, func(_ id.UserID, j join) bool { return !j.newcomer })
		senders = slices.AppendSeq(senders, maps.Keys(joins))
	}
	slices.Sort(senders)
	return slices.Compact(senders), nil
}

// KeepTo has later scans leave everyone else.
func (r *Room) KeepTo(chosen []store.Chosen) {
	r.chosen = make(map[id.UserID]bool, len(chosen))
	for _, c := range chosen {
		r.chosen[c.User] = true
	}
}

// Selects reports whether a user is known to be among the plan's senders.
func (r *Room) Selects(grant *authority.Grant, user id.UserID) bool {
	if r.chosen != nil {
		return r.chosen[user]
	}
	return slices.Contains(r.plan.Senders.Named, user) && !r.plan.Senders.Except.Match(user) && !grant.IsModerator(user)
}

// ByUrgency divides the chosen by how soon they have to be banned. Of a long list, those who are still sending come first,
// the latest at the head, and those who were never in the room last.
func (r *Room) ByUrgency(ctx context.Context, chosen []store.Chosen) (first, present, strangers []store.Chosen, err error) {
	due := map[id.UserID]store.Chosen{}
	for _, c := range chosen {
		if c.Ban == store.BanDue {
			due[c.User] = c
		} else {
			// A ban that was on its way has to be looked for, and invites may still be open.
			first = append(first, c)
		}
	}
	among, short := &store.Among{Senders: slices.AppendSeq([]id.UserID{}, maps.Keys(due))}, len(due) <= firstBans
	recent, err := r.source.Index.Candidates(ctx, store.Selection{Room: r.id, Among: among, Since: time.Now().Add(-sendingSpan).UnixMilli()}, nil, scanPage)
	for i, places := 0, firstBans; i < len(recent) && places > 0; i++ {
		if c, found := due[recent[i].Sender]; found && (recent[i].Membership != facts.Join || recent[i].PrevMembership == facts.Join) {
			first, places = append(first, c), places-1
			delete(due, c.User)
		}
	}
	var members []id.UserID
	if err == nil && !short && r.plan.Senders.Many {
		members, err = r.namedMembers(ctx)
	}
	for _, c := range chosen {
		_, wasMember := slices.BinarySearch(members, c.User)
		switch _, left := due[c.User]; {
		case !left:
		case short:
			first = append(first, c)
		case wasMember || !r.plan.Senders.Many:
			present = append(present, c)
		default:
			strangers = append(strangers, c)
		}
	}
	return first, present, strangers, err
}
