package sweep

import (
	"context"
	"fmt"
	"slices"
	"time"

	"redactd/internal/facts"
	"redactd/internal/homeserver"
	"redactd/redact/internal/dispatch"
	"redactd/redact/internal/rules"
	"redactd/redact/internal/timeline"
	"redactd/redact/internal/wait"
	"redactd/store"
)

// lateGapSpan is how far back a watch looks for a gap under a burst of late events.
const lateGapSpan = 24 * time.Hour

// staySelector picks a banned or kicked user's latest stay, and what arrives while that is their membership.
type staySelector struct {
	of       subject
	local    bool
	allStays bool
	after    rules.Aftermath
	endWatch bool
	// lateNeeds is what a run for late events has to read.
	lateNeeds []timeline.Need
	// start is where the last plan had the selection begin.
	start rules.Start
}

func newStaySelector(ctx context.Context, of subject, reader *homeserver.Session, server rules.Server, settings Settings) (*staySelector, error) {
	sweep, history, late := of.sweep, of.view.history, of.report.Finished
	s := &staySelector{of: of, local: server.Has(sweep.UserID), allStays: settings.AllStays}
	ban, err := s.ban(ctx)
	if err != nil {
		return nil, err
	}
	head := history.Stream().Head
	// Only a catch-up that follows the ban's push puts all that is newer above it.
	s.after = rules.Aftermath{Ban: ban, AskedPos: head, Order: rules.Order{Provisional: !ban.Pushed || ban.Pos > head}}
	patience := dispatch.SentEventLag
	if late {
		s.allStays, patience = of.report.FloorPos == store.Unplaced, 0
		since := max(ban.At, time.Now().Add(-lateGapSpan).UnixMilli())
		burst, err := of.view.timeline.HasBurst(ctx, sweep.RoomID, sweep.UserID, since)
		if err != nil {
			return nil, err
		}
		if burst {
			s.lateNeeds = []timeline.Need{{Since: since, Suspect: sweep.UserID, MaxReads: maxGapReads}}
		}
	}
	member, found, err := wait.For(ctx, patience, func() (facts.Event, bool, error) { return s.memberSinceBan(ctx, reader) })
	if !found {
		// The watch goes on, as the ban may yet show.
		return s, err
	}
	if s.after.Current = member.ID == ban.ID && !member.Redacted && rules.IsFlagged(&member, settings.BanReasons); s.after.Current {
		return s, nil
	}
	// What ended the ban may be newer than the catch-up.
	if err := of.view.catchUp(ctx); err != nil {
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
	sweep := s.of.sweep
	row, err := s.of.index.Event(ctx, sweep.RoomID, sweep.EventID)
	if err != nil {
		return rules.Row{}, fmt.Errorf("find the ban: %w", err)
	}
	if row != nil && (row.Source == store.Pushed || sweep.AnchorPos == 0) {
		return timeline.RowOf(row), nil
	}
	pushed := sweep.AnchorPos != 0
	return rules.Row{Event: &facts.Event{ID: sweep.EventID}, Pos: sweep.AnchorPos, At: sweep.AnchorAt, Pushed: pushed, Unplaced: !pushed}, nil
}

// memberSinceBan finds the target's current member event, unless the homeserver shows one from before the ban: its state can lag its pushes.
func (s *staySelector) memberSinceBan(ctx context.Context, reader *homeserver.Session) (_ facts.Event, found bool, err error) {
	sweep, ban := s.of.sweep, s.after.Ban
	member, err := reader.Member(ctx, sweep.RoomID, sweep.UserID)
	if err != nil || member.ID == "" || member.ID == ban.ID {
		return member, member.ID != "", err
	}
	row, err := s.of.index.Event(ctx, sweep.RoomID, member.ID)
	older := row != nil && row.Source != store.LookedUp && row.Replaces != ban.ID && !s.after.Order.After(timeline.RowOf(row), ban)
	return member, err == nil && !older && member.ID != ban.Replaces, err
}

func (s *staySelector) plan(ctx context.Context) (_ plan, err error) {
	sweep := s.of.sweep
	p := plan{selection: store.Selection{Room: sweep.RoomID, Sender: sweep.UserID}, endWatch: s.endWatch, needs: s.lateNeeds}
	if s.after.Ban, err = s.ban(ctx); err != nil {
		return p, err
	}
	members, err := s.of.index.Members(ctx, sweep.RoomID, sweep.UserID)
	if err != nil {
		return p, err
	}
	var stay rules.Stay
	if !s.allStays {
		stay = rules.LatestStay(timeline.RowsOf(members), s.after.Ban, s.after.Order)
	}
	if !s.of.report.Finished {
		p.needs = s.needs(members, stay)
	}
	if s.allStays {
		p.stayFrom, s.after.StayKnown = store.Unplaced, true
		return p, nil
	}
	_, reading := s.of.view.next(p.needs)
	reading = reading && !s.of.report.Finished
	lacking := s.of.report.Finished || len(s.of.view.history.Blind()) > 0
	s.start = stay.Start(s.after.Ban, reading || lacking && stay.Break != nil)
	s.after.StayKnown = s.start.Sure == nil
	if p.stayFrom = store.Unplaced + 1; s.start.Join != nil {
		p.stayFrom, p.afterInstall = s.start.Join.Pos, s.start.Join.Pushed
	}
	if !s.of.report.Finished && !reading && hasEarlierStay(members, s.start.Join) {
		// They stay, but the report counts them.
		p.needs = append(p.needs, timeline.Need{Sender: sweep.UserID})
	}
	return p, nil
}

func (s *staySelector) needs(members []store.Event, stay rules.Stay) []timeline.Need {
	var from *store.Event
	if stay.Begun {
		from = find(members, stay.Join.ID)
	}
	needs := []timeline.Need{{Sender: s.of.sweep.UserID, From: from}}
	if need, needed := gapNeed(s.of.sweep.UserID, s.local, members, from); needed && !s.of.view.advances(needs[0]) {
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
		return nil, errMoved
	}
	placements := make([]rules.Placement, len(page))
	for i := range page {
		switch row := timeline.RowOf(&page[i].Event); {
		case (s.allStays || s.start.Admits(row, s.after.Order, s.of.view.history.IsIntact(row.ID))) && s.after.Takes(row):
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
	sweep := s.of.sweep
	members, err := s.of.index.Members(ctx, sweep.RoomID, sweep.UserID)
	if err != nil {
		return nil, err
	}
	redactions, err := s.of.index.Redactions(ctx, sweep.RoomID, sweep.EventID)
	rows := timeline.RowsOf(members)
	s.after.End = s.after.FindEnd(rows, timeline.RowsOf(redactions))
	return rows, err
}
