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
	"redactd/redact/internal/report"
	"redactd/redact/internal/source/internal/timeline"
	"redactd/store"
)

// Up to firstBans go before any redaction: all of a list that is no longer, or else of those who have sent within sendingSpan.
const firstBans, sendingSpan = 30, time.Minute

// Choose turns a scan into the senders whom the plan selects, in order, and once those are fixed into the ones who were found late.
// A ban carries MSC4293's flag where that takes nothing that is there now and was not selected.
func (r *Room) Choose(ctx context.Context, grant *authority.Grant, found Scan) (_ []store.Chosen, err error) {
	p, senders := r.plan, slices.Sorted(maps.Keys(found.late))
	if r.chosen == nil {
		if senders, err = r.selected(ctx, found); err != nil {
			return nil, err
		}
	}
	senders = slices.DeleteFunc(senders, func(user id.UserID) bool {
		return p.Senders.Except.Match(user) || r.isSpared(grant, user) || !p.Confirms(r.id, user)
	})
	seen := r.HasReadPastEnd() && (p.Events.Until == 0 || !slices.ContainsFunc(r.want.Unseen, func(code report.Code) bool {
		return code != report.PushesBehind && report.MayFindMore(code)
	}))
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
		sender.JoinedAt, sender.Newcomer, sender.Banned = j.at, j.newcomer, j.banned
		if chosen[i].User = user; p.Ban {
			whole := seen && p.Senders.Whole && (p.Events.Since == 0 || j.first) && found.Uncertain[user] == 0 && !slices.Contains(outside, user)
			chosen[i].Ban, chosen[i].Flagged = store.BanDue, whole && grant.HasPower(p.Requester)
		}
	}
	return chosen, nil
}

// HasReadPastEnd reports whether history is known from the plan's end on, if it has one. Only that can show what a flag would take.
func (r *Room) HasReadPastEnd() bool {
	return r.plan.Events.Until == 0 || !r.lacks(timeline.Need{Since: r.plan.Events.Until})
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
	if s.ByName && r.plan.Ban && len(s.Patterns) > 0 && r.viewer != nil {
		invites, err := r.viewer.Members(ctx, r.id, facts.Invite)
		if err != nil {
			return nil, fmt.Errorf("list who is invited: %w", err)
		}
		for i := range invites {
			if e := &invites[i]; s.Names.Match(e.Target()) && e.Timestamp >= r.period.Since && e.Timestamp <= r.period.Until {
				senders = append(senders, e.Target())
			}
		}
	}
	slices.Sort(senders)
	return slices.Compact(senders), nil
}

// noteSender takes note of a selected event's sender if they are spared, or have not been chosen although the event
// provably was there when the plan was accepted.
func (r *Room) noteSender(grant *authority.Grant, e *store.Event, found *Scan) {
	switch _, decided := r.chosen[e.Sender]; {
	case !r.plan.Senders.Fixed || decided:
	case r.isSpared(grant, e.Sender):
		found.moderators[e.Sender] = true
	case r.chosen != nil && max(e.At, e.LatestAt) <= r.plan.AcceptedAt() && (r.isSweepable(grant, e) || e.Membership == facts.Join || e.Membership == facts.Knock):
		found.late[e.Sender] = true
	}
}

// HasLate reports whether a scan has found senders who are still to be chosen.
func (s Scan) HasLate() bool { return len(s.late) > 0 }

// Moderators returns those whom a scan has passed over, as they are to be stored beside the chosen.
func (s Scan) Moderators() (spared []store.Chosen) {
	for user := range s.moderators {
		spared = append(spared, store.Chosen{User: user, Ban: store.BanSpared})
	}
	return spared
}

// KeepTo has later scans leave everyone but these, and those whom it was given before.
func (r *Room) KeepTo(chosen []store.Chosen) {
	if r.chosen == nil {
		r.chosen = make(map[id.UserID]bool, len(chosen))
	}
	for _, c := range chosen {
		r.chosen[c.User] = c.Ban != store.BanSpared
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
		} else if c.Ban != store.BanSpared {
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
