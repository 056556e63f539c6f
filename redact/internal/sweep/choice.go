package sweep

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"maunium.net/go/mautrix/id"

	"redactd/redact/internal/authority"
	"redactd/redact/internal/rules"
	"redactd/store"
)

// chooser turns a survey into the senders whom a sweep has selected.
type chooser struct {
	sweep  *store.Sweep
	people *people
	grant  *authority.Grant
}

// choosesByName reports whether the IDs that a sweep names are selected whatever they have sent.
func choosesByName(sweep *store.Sweep) bool {
	return selectorOf(sweep) == rules.BySender && !takesSomeKinds(sweep)
}

// senders returns them in order.
func (c chooser) senders(ctx context.Context, found survey) ([]id.UserID, error) {
	sweep, senders := c.sweep, slices.Collect(maps.Keys(found.selected))
	if named := namedUsers(sweep); choosesByName(sweep) && len(named) > 0 {
		if !sweep.Terms.Ban || isGlobal(sweep) {
			present, err := c.people.named(ctx)
			if err != nil {
				return nil, err
			}
			byID := rules.NewNames(named, nil)
			named = slices.DeleteFunc(slices.Clone(present), func(user id.UserID) bool { return !byID.Match(user) })
		}
		senders = append(senders, named...)
	}
	except := rules.NewExceptions(sweep.Terms.Except)
	slices.Sort(senders)
	return slices.DeleteFunc(slices.Compact(senders), func(user id.UserID) bool {
		return except.Match(user) || c.grant.IsModerator(user) && sparesModerator(sweep, user)
	}), nil
}

// choose also decides which bans carry MSC4293's flag: those where it takes nothing that is there now and was not selected.
func (c chooser) choose(ctx context.Context, found survey) ([]store.Chosen, error) {
	sweep := c.sweep
	senders, err := c.senders(ctx, found)
	if err != nil {
		return nil, err
	}
	joins, err := c.people.joins(ctx, senders)
	var outside []id.UserID
	until := store.Forever
	if sweep.Terms.Ends {
		until = sweep.Until
	}
	if err == nil && sweep.Terms.Ban {
		outside, err = c.people.index.SentOutside(ctx, c.people.room, senders, sweep.Since, until)
	}
	if err != nil {
		return nil, fmt.Errorf("find out what a ban's flag would take: %w", err)
	}
	mayFlag := sweep.Terms.Ban && !takesSomeKinds(sweep) && c.grant.HasPower(sweep.Requester)
	chosen := make([]store.Chosen, len(senders))
	for i, user := range senders {
		whole := (sweep.Since == 0 || joins[user].newcomer) && found.uncertain[user] == 0 && !slices.Contains(outside, user)
		if chosen[i] = (store.Chosen{User: user, Flagged: mayFlag && whole}); sweep.Terms.Ban {
			chosen[i].Ban = store.BanDue
		}
	}
	return chosen, nil
}

// Sender is one in a dry run.
type Sender struct {
	Matched int
	// JoinedAt is the time of their earliest known join, or 0.
	JoinedAt int64
	Newcomer bool
	// Samples are a few of their events, for a sweep of one room.
	Samples []id.EventID
}

// describe returns a dry run's senders, and the counts of the bans that it would make.
func (c chooser) describe(ctx context.Context, found survey) (_ map[id.UserID]Sender, bans store.Counts, err error) {
	sweep, senders := c.sweep, slices.Collect(maps.Keys(found.senders))
	if choosesSenders(sweep) || isList(sweep) {
		if senders, err = c.senders(ctx, found); err != nil {
			return nil, bans, err
		}
	}
	joins, err := c.people.joins(ctx, senders)
	if err != nil {
		return nil, bans, err
	}
	described, own := make(map[id.UserID]Sender, len(senders)), c.grant.Own()
	removed := map[id.UserID]bool{}
	for _, user := range senders {
		sender := Sender{Matched: found.senders[user], JoinedAt: joins[user].at, Newcomer: joins[user].newcomer && sweep.Since != 0}
		if !isGlobal(sweep) {
			sender.Samples = found.samples[user].best()
		}
		described[user] = sender
		switch {
		case !sweep.Terms.Ban:
		case joins[user].banned:
			removed[user] = true
		case own != nil && c.grant.Power.MayBan(sweep.Requester, user):
			bans.Banned, removed[user] = bans.Banned+1, true
		default:
			bans.BansRefused++
		}
	}
	if len(removed) == 0 || own == nil {
		return described, bans, nil
	}
	invites, err := invitesOf(ctx, own, c.people.room, sweep, removed)
	bans.InvitesWithdrawn = len(invites)
	return described, bans, err
}

// samples holds a sender's newest events: those that a client can show, and the others.
type samples struct{ shown, others []id.EventID }

const maxSamples = 3

func (s samples) with(e *store.Event) samples {
	if e.StateKey == nil && !e.SoftFailed && len(s.shown) < maxSamples {
		s.shown = append(s.shown, e.ID)
	} else if len(s.others) < maxSamples {
		s.others = append(s.others, e.ID)
	}
	return s
}

func (s samples) best() []id.EventID {
	if len(s.shown) > 0 {
		return s.shown
	}
	return s.others
}
