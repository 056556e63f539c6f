package redact

import (
	"context"

	"redactd/internal/facts"
	"redactd/store"
)

// staySelector picks a banned or kicked user's latest stay, and what arrives while that is their membership.
type staySelector struct {
	*roomRun
	after aftermath
}

func newStaySelector(ctx context.Context, r *roomRun) (*staySelector, error) {
	s := &staySelector{roomRun: r, after: aftermath{banPos: r.sweep.AnchorPos, banAt: r.sweep.AnchorAt, askedPos: r.history.headPos}}
	patience := sentEventLag
	if r.report.Finished {
		patience = 0
	}
	member, err := await(ctx, patience, func() (*facts.Event, error) { return s.memberSinceBan(ctx) })
	if member == nil {
		// The watch goes on, as the ban may yet show.
		return s, err
	}
	s.after.current = member.ID == r.sweep.EventID && !member.Redacted && isFlagged(member, r.engine.banReasons)
	if s.after.current {
		return s, nil
	}
	// What ended the ban may be newer than the catch-up.
	if err := r.history.catchUp(ctx); err != nil {
		return nil, err
	}
	if err := s.findEnd(ctx); err != nil {
		return nil, err
	}
	r.endWatch = s.after.over()
	return s, nil
}

// memberSinceBan returns the target's current member event, or nil if the homeserver shows one from before the ban: its state can lag its pushes.
func (s *staySelector) memberSinceBan(ctx context.Context) (*facts.Event, error) {
	member, err := s.authority.reader.Member(ctx, s.room, s.sweep.UserID)
	if err != nil || member.ID == "" {
		return nil, err
	}
	if member.ID != s.sweep.EventID {
		if row, err := s.engine.store.Event(ctx, s.room, member.ID); err != nil || row != nil && row.Source != store.LookedUp && row.Pos < s.after.banPos {
			return nil, err
		}
	}
	return &member, nil
}

func (s *staySelector) plan(ctx context.Context) (plan, error) {
	p := plan{selection: store.Selection{Room: s.room, Sender: s.sweep.UserID, FromPos: &s.report.FloorPos}, walkSender: s.sweep.UserID}
	if s.report.Finished {
		return p, nil
	}
	if s.engine.config.Bans.Scope == "all" {
		s.report.FloorPos, p.walk = store.Unplaced, true
		return p, nil
	}
	members, err := s.engine.store.Members(ctx, s.room, s.sweep.UserID)
	if err != nil {
		return p, err
	}
	stay := latestStay(members, s.sweep.EventID, s.sweep.AnchorPos)
	s.report.FloorPos = store.Unplaced + 1
	if stay.join != nil {
		s.report.FloorPos, p.afterInstall = stay.join.Pos, stay.join.Source == store.Pushed
	}
	edge := s.history.edge()
	p.walk = !stay.begun || edge == nil || edge.Pos > stay.join.Pos
	// With a member event missing, what looks like one stay could be two.
	p.wait = p.walk && !s.history.exhausted() && (stay.join == nil || !stay.linked)
	return p, nil
}

// matcher looks for the end of the ban after the page was read, so that no event of a new stay can be on the page without it.
func (s *staySelector) matcher(ctx context.Context) (func(*store.Event) bool, error) {
	err := s.findEnd(ctx)
	return s.after.takes, err
}

func (s *staySelector) findEnd(ctx context.Context) error {
	later, err := s.engine.store.Members(ctx, s.room, s.sweep.UserID)
	if err != nil {
		return err
	}
	redactions, err := s.engine.store.Redactions(ctx, s.room, s.sweep.EventID)
	if err != nil {
		return err
	}
	for i := range redactions {
		// One that the homeserver already had, and left the ban standing, was not applied.
		if !s.after.current || redactions[i].Pos > s.after.askedPos {
			later = append(later, redactions[i])
		}
	}
	s.after.end = nil
	for i := range later {
		e := &later[i]
		if e.ID != s.sweep.EventID && e.Pos > s.after.banPos && (s.after.end == nil || e.Pos < s.after.end.Pos) {
			s.after.end = e
		}
	}
	return nil
}
