package sweep

import (
	"cmp"
	"context"
	"math"

	"maunium.net/go/mautrix/id"

	"redactd/internal/homeserver"
	"redactd/redact/internal/rules"
	"redactd/redact/internal/timeline"
	"redactd/store"
)

// plainSelector picks by event, sender, address or time.
type plainSelector struct {
	of     subject
	reader *homeserver.Session
	server rules.Server
	period rules.Period
	names  rules.Names

	// undated says that history which bears on remote events' times is still being read.
	undated bool
	// askedAbout is set once the homeserver has said whether the sender was ever in the room, which is wasMember.
	askedAbout, wasMember bool
}

func newPlainSelector(of subject, reader *homeserver.Session, server rules.Server) *plainSelector {
	return &plainSelector{of: of, reader: reader, server: server, period: of.people.period, names: rules.NewNames(of.sweep.Terms.Users, of.sweep.Terms.Globs)}
}

// periodOf ends a sweep of named senders at its first look at the room, and any other when it was accepted.
func periodOf(sweep *store.Sweep, firstLook int64, dry bool) rules.Period {
	by := selectorOf(sweep)
	p := rules.Period{
		Since: sweep.Since, Until: cmp.Or(sweep.Until, math.MaxInt64), Named: by.UsesAddress() || !picksPeople(sweep),
		AcceptedAt: min(sweep.CreatedAt, cmp.Or(sweep.Terms.PreviewedAt, math.MaxInt64)), Previewed: sweep.Terms.PreviewedAt != 0,
	}
	if dry && !p.Previewed {
		// A dry run counts as accepted at its last survey, so that it shows all that a sweep which confirms it will take.
		p.AcceptedAt = math.MaxInt64
	}
	if by == rules.ByRelation || len(sweep.Terms.Globs) > 0 {
		firstLook = sweep.CreatedAt
	}
	switch {
	case picksPeople(sweep):
		p.Until = min(p.Until, sweep.CreatedAt)
	case p.Until > firstLook:
		p.Until, p.Open = firstLook, true
	}
	return p
}

// AddressOf names the address that a sweep goes by.
func AddressOf(sweep *store.Sweep) store.Address {
	return store.Address{Room: sweep.RoomID, Event: sweep.EventID, User: sweep.UserID}
}

func (s *plainSelector) plan(ctx context.Context) (_ plan, err error) {
	sweep, by, history := s.of.sweep, selectorOf(s.of.sweep), s.of.view.history
	p := plan{selection: store.Selection{Room: s.of.report.RoomID, Since: s.period.Since, Until: s.period.Until, Doubtful: true}}
	if by.UsesAddress() {
		p.selection.Address = AddressOf(sweep)
	}
	if by == rules.BySender || by == rules.BySenderOrAddress {
		p.selection.Sender = sweep.UserID
	}
	if by == rules.ByEvent {
		p.selection.Event = sweep.EventID
	}
	if p.senders = sweep.Terms.Users; len(sweep.Terms.Globs) > 0 {
		p.senders = nil
	}
	if isList(sweep) && sweep.Since == 0 {
		if p.senders, err = s.of.people.named(ctx); err != nil || len(p.senders) == 0 {
			return p, err
		}
	}
	if by == rules.ByEvent || by == rules.ByAddress || history == nil {
		return p, nil
	}
	p.afterInstall = sweep.Since >= history.Stream().FirstRunAt
	if sweep.Since != 0 || by == rules.BySender && !s.period.Open {
		// A remote sender's time can be judged only beside everyone else's events.
		p.needs = []timeline.Need{{Since: sweep.Since}}
		s.undated = s.of.view.advances(p.needs[0])
		if sweep.Terms.Newcomers || sweep.Terms.Ban {
			p.needs = append(p.needs, s.of.people.firstsNeed()...)
		}
		return p, nil
	}
	if isList(sweep) {
		need, err := s.of.people.historyOf(ctx, p.senders)
		p.needs, p.afterInstall = []timeline.Need{need}, need.From != nil && need.From.Source == store.Pushed
		return p, err
	}
	if p.needs = []timeline.Need{{Sender: sweep.UserID}}; s.of.view.advances(p.needs[0]) {
		return p, nil
	}
	need, needed, err := s.gapNeed(ctx)
	if needed {
		p.needs = append(p.needs, need)
	}
	return p, err
}

func (s *plainSelector) gapNeed(ctx context.Context) (_ timeline.Need, needed bool, err error) {
	room, sender := s.of.report.RoomID, s.of.sweep.UserID
	members, err := s.of.index.Members(ctx, room, sender)
	if err != nil {
		return timeline.Need{}, false, err
	}
	if len(members) == 0 && !s.askedAbout && s.reader != nil && ctx.Err() == nil {
		member, err := s.reader.Member(ctx, room, sender)
		if err != nil {
			return timeline.Need{}, false, err
		}
		s.askedAbout, s.wasMember = true, member.ID != ""
	}
	need, needed := gapNeed(sender, s.server.Has(sender), members, nil)
	return need, needed && (len(members) > 0 || s.wasMember), nil
}

func (s *plainSelector) place(ctx context.Context, page []store.Candidate) ([]rules.Placement, error) {
	placements := make([]rules.Placement, len(page))
	// The events in doubt that would be in if their senders were newcomers.
	var doubtful []int
	var senders []id.UserID
	for i := range page {
		e := &page[i].Event
		dates := timeline.DatesOf(e, s.server)
		if s.undated && !dates.Local && (e.Source != store.Pushed || dates.Claimed == 0) || isList(s.of.sweep) && !s.names.Match(e.Sender) {
			continue
		}
		placements[i] = s.period.Place(dates, false)
		if !s.undated && placements[i] == rules.Uncertain && s.period.Place(dates, true) == rules.Inside {
			doubtful, senders = append(doubtful, i), append(senders, e.Sender)
		}
	}
	if len(doubtful) == 0 {
		return placements, nil
	}
	joins, err := s.of.people.joins(ctx, senders)
	for _, i := range doubtful {
		if joins[page[i].Sender].newcomer {
			placements[i] = rules.Inside
		}
	}
	return placements, err
}
