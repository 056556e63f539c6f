package sweep

import (
	"context"
	"slices"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/redact/internal/authority"
	"redactd/redact/internal/rules"
	"redactd/store"
)

// filter narrows a selector by a sweep's terms, and to the senders that it has chosen.
type filter struct {
	selector
	sweep  *store.Sweep
	people *people
	except rules.Names
	// text is nil unless the sweep searches for some.
	text *textSearch
	// chosen is nil until the sweep has fixed whom it has selected.
	chosen map[id.UserID]bool

	isModerator func(id.UserID) bool
	isSweepable func(*facts.Event) bool
}

func newFilter(base selector, of subject, grant *authority.Grant, settings Settings) (*filter, error) {
	sweep := of.sweep
	f := &filter{
		selector: base, sweep: sweep, people: of.people, except: rules.NewExceptions(sweep.Terms.Except), isModerator: grant.IsModerator,
		isSweepable: func(e *facts.Event) bool {
			return rules.Sweepable(e, grant.Power.Version, sweep.Requester, settings.StateTypes)
		},
	}
	if sweep.Terms.SealedText == nil {
		return f, nil
	}
	phrase, err := settings.unseal(sweep.Terms.SealedText)
	f.text = &textSearch{phrase: rules.NewPhrase(phrase), room: of.report.RoomID, reader: grant.Own(), verdicts: map[id.EventID]rules.Placement{}}
	return f, err
}

func (f *filter) keepTo(chosen []store.Chosen) {
	f.chosen = make(map[id.UserID]bool, len(chosen))
	for _, c := range chosen {
		f.chosen[c.User] = true
	}
}

// selects reports whether a user is known to be among the sweep's senders.
func (f *filter) selects(user id.UserID) bool {
	if f.chosen != nil {
		return f.chosen[user]
	}
	return slices.Contains(namedUsers(f.sweep), user) && !f.except.Match(user) && !f.isModerator(user)
}

// hurry has no more text be read.
func (f *filter) hurry() {
	if f.text != nil {
		f.text.reader = nil
	}
}

func (f *filter) plan(ctx context.Context) (plan, error) {
	p, err := f.selector.plan(ctx)
	p.selection.Among = &store.Among{Senders: p.senders, Types: f.sweep.Terms.Types}
	return p, err
}

func (f *filter) place(ctx context.Context, page []store.Candidate) ([]rules.Placement, error) {
	placements, err := f.selector.place(ctx, page)
	if err != nil {
		return nil, err
	}
	// narrow has the last word on the events that are still in.
	narrow := func(decide func(e *store.Event, was rules.Placement) rules.Placement) {
		for i := range page {
			if placements[i] != rules.Outside {
				placements[i] = decide(&page[i].Event, placements[i])
			}
		}
	}
	var senders []id.UserID
	narrow(func(e *store.Event, was rules.Placement) rules.Placement {
		out := f.except.Match(e.Sender) || f.text != nil && !f.isSweepable(&e.Event)
		if !out {
			senders = append(senders, e.Sender)
		}
		return unless(out, was)
	})
	if f.sweep.Terms.Newcomers {
		slices.Sort(senders)
		joins, err := f.people.joins(ctx, slices.Compact(senders))
		if err != nil {
			return nil, err
		}
		narrow(func(e *store.Event, was rules.Placement) rules.Placement {
			return unless(!joins[e.Sender].newcomer && !f.chosen[e.Sender], was)
		})
	}
	if f.text != nil {
		var events []id.EventID
		narrow(func(e *store.Event, was rules.Placement) rules.Placement {
			if e.Type != facts.TypeEncrypted {
				events = append(events, e.ID)
			}
			return was
		})
		if err := f.text.search(ctx, events); err != nil {
			return nil, err
		}
		narrow(f.byText)
	}
	if f.chosen != nil {
		narrow(f.byChoice)
	}
	return placements, nil
}

func unless(out bool, placement rules.Placement) rules.Placement {
	if out {
		return rules.Outside
	}
	return placement
}

func (f *filter) byText(e *store.Event, was rules.Placement) rules.Placement {
	if verdict := f.text.verdict(e.ID); verdict != rules.Inside {
		return verdict
	}
	return was
}

// byChoice leaves anyone who was not chosen, whatever has changed since.
func (f *filter) byChoice(e *store.Event, was rules.Placement) rules.Placement {
	switch {
	case was != rules.Inside || f.chosen[e.Sender] || !f.isSweepable(&e.Event):
		return was
	case f.isModerator(e.Sender):
		return rules.Protected
	}
	return rules.Outside
}
