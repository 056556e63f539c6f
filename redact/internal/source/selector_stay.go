package source

import (
	"context"
	"fmt"
	"slices"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/internal/homeserver"
	"redactd/redact/internal/authority"
	"redactd/redact/internal/plan"
	"redactd/redact/internal/rules"
	"redactd/redact/internal/source/internal/timeline"
	"redactd/redact/internal/wait"
	"redactd/store"
)

// lateGapSpan is how far back a watch looks for a gap under a burst of late events.
const lateGapSpan = 24 * time.Hour

// staySelector picks a banned or kicked user's latest stay, and what arrives while that is their membership.
type staySelector struct {
	room     *Room
	sender   id.UserID
	allStays bool
	after    rules.SinceBan
	endWatch bool
	// lateNeeds is what a run for late events has to read.
	lateNeeds []timeline.Need
	// start is where the last look had the selection begin.
	start rules.Start
}

func newStaySelector(ctx context.Context, room *Room, grant *authority.Grant) (selector, error) {
	history, late, settings := room.history, room.earlier.Finished, room.source.Settings
	s := &staySelector{room: room, sender: room.plan.Events.Selection.Sender, allStays: settings.AllStays}
	ban, err := s.ban(ctx)
	if err != nil {
		return nil, err
	}
	head := history.Stream().Head
	// Only a catch-up that follows the ban's push puts all that is newer above it.
	s.after = rules.SinceBan{Ban: ban, HeadAtCheck: head, Order: rules.Order{Provisional: !ban.Pushed || ban.Pos > head}}
	patience := homeserver.SentEventLag
	if late {
		s.allStays, patience = s.room.earlier.FloorPos == store.Unplaced, 0
		since := max(ban.At, time.Now().Add(-lateGapSpan).UnixMilli())
		burst, err := s.room.source.HasBurst(ctx, s.room.id, s.sender, since)
		if err != nil {
			return nil, err
		}
		if burst {
			s.lateNeeds = []timeline.Need{{Since: since, Suspect: s.sender, MaxReads: maxGapReads}}
		}
	}
	member, found, err := wait.For(ctx, patience, func() (facts.Event, bool, error) { return s.memberSinceBan(ctx, grant.Reader) })
	if !found {
		// The watch goes on, as the ban may yet show.
		return s, err
	}
	if s.after.Current = member.ID == ban.ID && !member.Redacted && rules.IsFlagged(&member, settings.BanReasons); s.after.Current {
		return s, nil
	}
	// What ended the ban may be newer than the catch-up.
	if err := s.room.CatchUp(ctx); err != nil {
		return nil, err
	}
	if s.after.Ban, err = s.ban(ctx); err == nil {
		_, err = s.findEnd(ctx)
	}
	s.endWatch = s.after.Over()
	return s, err
}

// ban returns the ban's row. Once that has expired, the sweep's own record of it has to do.
func (s *staySelector) ban(ctx context.Context) (rules.Row, error) {
	anchor := &s.room.plan.Events
	row, err := s.room.source.Index.Event(ctx, s.room.id, anchor.Anchor)
	if err != nil {
		return rules.Row{}, fmt.Errorf("find the ban: %w", err)
	}
	if row != nil && (row.Source == store.Pushed || anchor.AnchorPos == 0) {
		return timeline.RowOf(row), nil
	}
	pushed := anchor.AnchorPos != 0
	return rules.Row{Event: &facts.Event{ID: anchor.Anchor}, Pos: anchor.AnchorPos, At: anchor.AnchorAt, Pushed: pushed, Unplaced: !pushed}, nil
}

// memberSinceBan finds the target's current member event, unless the homeserver shows one from before the ban: its state can lag its pushes.
func (s *staySelector) memberSinceBan(ctx context.Context, reader *homeserver.Session) (_ facts.Event, found bool, err error) {
	ban := s.after.Ban
	member, err := reader.Member(ctx, s.room.id, s.sender)
	if err != nil || member.ID == "" || member.ID == ban.ID {
		return member, member.ID != "", err
	}
	row, err := s.room.source.Index.Event(ctx, s.room.id, member.ID)
	older := row != nil && row.Source != store.LookedUp && row.Replaces != ban.ID && !s.after.Order.After(timeline.RowOf(row), ban)
	return member, err == nil && !older && member.ID != ban.Replaces, err
}

func (s *staySelector) want(ctx context.Context, p *want) (err error) {
	p.EndWatch, p.needs = s.endWatch, s.lateNeeds
	if s.after.Ban, err = s.ban(ctx); err != nil {
		return err
	}
	members, err := s.room.source.Index.Members(ctx, s.room.id, s.sender)
	if err != nil {
		return err
	}
	for i := range members {
		// Where nothing can ever show that such a join was the first, it may be a change of name.
		if m := &members[i]; m.NamesNoneBefore() && s.room.viewer.Traits().NamesReplaced && !s.room.isProvenFirst(m) {
			m.Replaces = facts.Unnamed
		}
	}
	var stay rules.Stay
	if !s.allStays {
		stay = rules.LatestStay(timeline.RowsOf(members), s.after.Ban, s.after.Order)
	}
	if !s.room.earlier.Finished {
		p.needs = s.needs(members, stay)
	}
	if s.allStays {
		p.StayFrom, s.after.StayKnown = store.Unplaced, true
		return nil
	}
	_, reading := s.room.next(p.needs)
	reading = reading && !s.room.earlier.Finished
	lacking := s.room.earlier.Finished || len(s.room.history.Blind()) > 0
	s.start = stay.Start(s.after.Ban, reading || lacking && stay.Break != nil)
	s.after.StayKnown = s.start.Sure == nil
	s.start.First = s.start.First && s.room.isProvenFirst(find(members, s.start.Join.ID))
	if p.StayFrom = store.Unplaced + 1; s.start.Join != nil {
		p.StayFrom, p.afterInstall = s.start.Join.Pos, s.start.Join.Pushed
	}
	if !s.room.earlier.Finished && !reading && hasEarlierStay(members, s.start.Join) {
		// They stay, but the report counts them.
		p.needs = append(p.needs, timeline.Need{Sender: s.sender})
	}
	return nil
}

func (s *staySelector) needs(members []store.Event, stay rules.Stay) []timeline.Need {
	var from *store.Event
	if stay.Begun {
		from = find(members, stay.Join.ID)
	}
	needs := []timeline.Need{{Sender: s.sender, From: from}}
	if need, needed := gapNeed(s.sender, s.room.source.Authority.Server.Has(s.sender), members, from); needed && !s.room.advances(needs[0]) {
		needs = append(needs, need)
	}
	return needs
}

// place looks for the end of the ban after the page was read, so that no event of a new stay can be on the page without it.
func (s *staySelector) place(ctx context.Context, page []store.Candidate) ([]rules.Placement, error) {
	members, err := s.findEnd(ctx)
	if err != nil {
		return nil, err
	}
	// Each catch-up gives what has not been pushed new positions.
	if slices.ContainsFunc(members, func(m rules.Row) bool { return m.HasMoved(&s.after.Ban) || m.HasMoved(s.start.Join) }) {
		return nil, ErrMoved
	}
	placements := make([]rules.Placement, len(page))
	for i := range page {
		switch row := timeline.RowOf(&page[i].Event); {
		case (s.allStays || s.start.Admits(row, s.after.Order, s.room.history.IsIntact(row.ID))) && s.after.Takes(row):
			placements[i] = rules.Inside
		case !s.allStays && s.start.Precedes(row, s.after.Order):
			placements[i] = rules.EarlierStay
		}
	}
	return placements, nil
}

// hasEarlierStay reports whether a user may have been in the room before a join.
func hasEarlierStay(members []store.Event, join *rules.Row) bool {
	first, found := rules.FirstJoin(timeline.RowsOf(members))
	return join != nil && join.PrevMembership != "" && (!found || first.ID != join.ID)
}

// findEnd looks for what ended the ban, and returns the member events that it read.
func (s *staySelector) findEnd(ctx context.Context) ([]rules.Row, error) {
	members, err := s.room.source.Index.Members(ctx, s.room.id, s.sender)
	if err != nil {
		return nil, err
	}
	redactions, err := s.room.source.Index.Redactions(ctx, s.room.id, s.room.plan.Events.Anchor)
	rows := timeline.RowsOf(members)
	s.after.End = s.after.FindEnd(rows, timeline.RowsOf(redactions))
	return rows, err
}

// IsQuiet reports whether a ban's watch has no need to ask the homeserver: by the index, the ban stands and has nothing to take.
func (s *Source) IsQuiet(ctx context.Context, p *plan.Plan, earlier []store.Report) (bool, error) {
	const glance = 50
	if p.Events.By != rules.ByStay || len(earlier) != 1 {
		return false, nil
	}
	r, sender := earlier[0], p.Events.Selection.Sender
	if !r.Finished || r.Matched > r.Redacted || r.LeftCode != "" || len(r.Unseen) > 0 {
		return false, nil
	}
	members, err := s.Index.Members(ctx, r.RoomID, sender)
	if err != nil || len(members) > 0 && members[0].ID != p.Events.Anchor {
		return false, err
	}
	if redactions, err := s.Index.Redactions(ctx, r.RoomID, p.Events.Anchor); err != nil || len(redactions) > 0 {
		return false, err
	}
	if burst, err := s.HasBurst(ctx, r.RoomID, sender, max(p.Events.AnchorAt, time.Now().Add(-lateGapSpan).UnixMilli())); burst || err != nil {
		return false, err
	}
	left, err := s.Index.Candidates(ctx, store.Selection{Room: r.RoomID, Sender: sender}, nil, glance)
	// A join with no name is never swept.
	return err == nil && len(left) < glance && !slices.ContainsFunc(left, func(c store.Candidate) bool {
		return !c.IsMember() || c.HasText || c.SoftFailed
	}), err
}
