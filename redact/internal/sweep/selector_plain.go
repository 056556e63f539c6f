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

	// undated says that history which bears on remote events' times is still being read.
	undated bool
	// askedAbout is set once the homeserver has said whether the sender was ever in the room, which is wasMember.
	askedAbout, wasMember bool
}

func newPlainSelector(of subject, reader *homeserver.Session, server rules.Server) *plainSelector {
	return &plainSelector{of: of, reader: reader, server: server, period: periodOf(of.sweep, of.report.CeilingAt)}
}

// periodOf ends a sweep that picks people when it was accepted, and any other at its first look at the room.
func periodOf(sweep *store.Sweep, firstLook int64) rules.Period {
	by := selectorOf(sweep)
	p := rules.Period{Since: sweep.Since, Until: cmp.Or(sweep.Until, math.MaxInt64), Named: by != rules.ByTime, AcceptedAt: sweep.CreatedAt}
	switch {
	case by.PicksPeople():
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

func (s *plainSelector) plan(ctx context.Context) (plan, error) {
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
	if by == rules.ByEvent || by == rules.ByAddress || history == nil {
		return p, nil
	}
	p.afterInstall = sweep.Since >= history.Stream().FirstRunAt
	if sweep.Since != 0 || by == rules.BySender && !s.period.Open {
		// A remote sender's time can be judged only beside everyone else's events.
		p.needs = []timeline.Need{{Since: sweep.Since}}
		s.undated = s.of.view.advances(p.needs[0])
		return p, nil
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
	newcomers := map[id.UserID]bool{}
	for i := range page {
		e := &page[i].Event
		dates := timeline.DatesOf(e, s.server)
		if s.undated && !dates.Local && (e.Source != store.Pushed || dates.Claimed == 0) {
			continue
		}
		placements[i] = s.period.Place(dates, false)
		if s.undated || placements[i] != rules.Uncertain || s.period.Place(dates, true) != rules.Inside {
			continue
		}
		if _, known := newcomers[e.Sender]; !known {
			var err error
			if newcomers[e.Sender], err = s.isNewcomer(ctx, e.Sender); err != nil {
				return nil, err
			}
		}
		placements[i] = s.period.Place(dates, newcomers[e.Sender])
	}
	return placements, nil
}

// isNewcomer reports whether a sender first joined within the period.
func (s *plainSelector) isNewcomer(ctx context.Context, sender id.UserID) (bool, error) {
	members, err := s.of.index.Members(ctx, s.of.report.RoomID, sender)
	join, found := rules.FirstJoin(timeline.RowsOf(members))
	if !found {
		return false, err
	}
	named := s.period
	named.Named = true
	return named.Place(timeline.DatesOf(find(members, join.ID), s.server), false) == rules.Inside, nil
}
