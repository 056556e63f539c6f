package source

import (
	"context"
	"fmt"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/internal/homeserver"
	"redactd/redact/internal/authority"
	"redactd/redact/internal/rules"
	"redactd/redact/internal/source/internal/timeline"
	"redactd/store"
)

// plainSelector picks by event, sender, address or time.
type plainSelector struct {
	room   *Room
	reader *homeserver.Session

	// undated says that history which bears on remote events' times is still being read.
	undated bool
	// askedAbout is set once the homeserver has said whether the sender was ever in the room, which is wasMember.
	askedAbout, wasMember bool
}

func newPlainSelector(_ context.Context, room *Room, grant *authority.Grant) (selector, error) {
	return &plainSelector{room: room, reader: grant.Reader}, nil
}

// newAddressSelector first looks up the events that were sent from the address, and never pushed.
func newAddressSelector(ctx context.Context, r *Room, grant *authority.Grant) (selector, error) {
	missing, err := r.source.Index.Unindexed(ctx, r.id, r.plan.Events.Selection.Address)
	for i := 0; i < len(missing) && err == nil && r.viewer != nil; i++ {
		var event *facts.Event
		if event, err = r.viewer.Event(ctx, r.id, missing[i]); event != nil {
			err = r.source.Remember(ctx, *event)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("look up an address's events: %w", err)
	}
	return newPlainSelector(ctx, r, grant)
}

func (s *plainSelector) want(ctx context.Context, w *want) (err error) {
	r, events, senders := s.room, &s.room.plan.Events, &s.room.plan.Senders
	among, sender := w.selection.Among, w.selection.Sender
	w.selection.Since, w.selection.Until, w.selection.Doubtful = r.period.Since, r.period.Until, true
	if senders.Many && events.Since == 0 {
		if among.Senders, err = r.namedMembers(ctx); err != nil || len(among.Senders) == 0 {
			return err
		}
	} else if senders.Many && len(senders.Patterns) == 0 {
		among.Senders = senders.Named
	}
	if !events.InHistory || r.history == nil {
		if events.WithEdits && events.ReadFrom != 0 {
			w.needs = []timeline.Need{{Sender: r.plan.Subject, Since: events.ReadFrom}}
		}
		return nil
	}
	w.afterInstall = events.Since >= r.history.Stream().FirstRunAt
	if events.Since != 0 || events.By == rules.BySender && !r.period.Open {
		// A remote sender's time can be judged only beside everyone else's events.
		w.needs = []timeline.Need{{Since: events.Since}}
		s.undated = r.advances(w.needs[0])
		all := senders.Newcomers || r.plan.Ban
		if all {
			all, err = r.needsAllHistory(ctx, w.selection)
		}
		if all {
			w.needs = append(w.needs, timeline.Need{})
		}
		return err
	}
	if senders.Many {
		need, err := r.historyOf(ctx, among.Senders)
		w.needs, w.afterInstall = []timeline.Need{need}, need.From != nil && need.From.Source == store.Pushed
		return err
	}
	if w.needs = []timeline.Need{{Sender: sender}}; r.advances(w.needs[0]) {
		return nil
	}
	members, err := r.source.Index.Members(ctx, r.id, sender)
	if err == nil && len(members) == 0 && !s.askedAbout && s.reader != nil && ctx.Err() == nil {
		var member facts.Event
		member, err = s.reader.Member(ctx, r.id, sender)
		s.askedAbout, s.wasMember = err == nil, member.ID != ""
	}
	if need, needed := gapNeed(sender, r.source.Authority.Server.Has(sender), members, nil); needed && (len(members) > 0 || s.wasMember) {
		w.needs = append(w.needs, need)
	}
	return err
}

func (s *plainSelector) place(ctx context.Context, page []store.Candidate) ([]rules.Placement, error) {
	r, placements := s.room, make([]rules.Placement, len(page))
	// The events in doubt that would be in if their senders were newcomers.
	var doubtful []int
	var senders []id.UserID
	for i := range page {
		e := &page[i].Event
		dates := timeline.DatesOf(e, r.source.Authority.Server)
		if s.undated && !dates.Local && (e.Source != store.Pushed || dates.Claimed == 0) || r.plan.Senders.Many && !r.plan.Senders.Names.Match(e.Sender) {
			continue
		}
		placements[i] = r.period.Place(dates, false)
		if !s.undated && placements[i] == rules.Uncertain && r.period.Place(dates, true) == rules.Inside {
			doubtful, senders = append(doubtful, i), append(senders, e.Sender)
		}
	}
	joins, err := r.joins(ctx, senders)
	for _, i := range doubtful {
		if joins[page[i].Sender].first {
			placements[i] = rules.Inside
		}
	}
	return placements, err
}
