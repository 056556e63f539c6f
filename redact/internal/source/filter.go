package source

import (
	"context"
	"maps"
	"slices"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/redact/internal/authority"
	"redactd/redact/internal/rules"
	"redactd/store"
)

// place narrows what the selector picks by the plan's terms, and to the senders that were confirmed and chosen.
func (r *Room) place(ctx context.Context, grant *authority.Grant, page []store.Candidate) ([]rules.Placement, error) {
	placements, err := r.selector.place(ctx, page)
	if err != nil {
		return nil, err
	}
	if err := r.overlookOurs(ctx, page); err != nil {
		return nil, err
	}
	// narrow visits the events that are still in, and leaves out those for which keep says no.
	narrow := func(keep func(e *store.Event, placement *rules.Placement) bool) {
		for i := range page {
			if placements[i] != rules.Outside && !keep(&page[i].Event, &placements[i]) {
				placements[i] = rules.Outside
			}
		}
	}
	var senders []id.UserID
	narrow(func(e *store.Event, _ *rules.Placement) bool {
		senders = append(senders, e.Sender)
		return !r.plan.Senders.Except.Match(e.Sender) && (r.text == nil || r.isSweepable(grant, e))
	})
	if r.plan.Senders.Newcomers {
		joins, err := r.joins(ctx, slices.Compact(slices.Sorted(slices.Values(senders))))
		if err != nil {
			return nil, err
		}
		narrow(func(e *store.Event, _ *rules.Placement) bool { return joins[e.Sender].newcomer || r.chosen[e.Sender] })
	}
	if r.text != nil {
		var events []id.EventID
		narrow(func(e *store.Event, _ *rules.Placement) bool {
			if e.Type != facts.TypeEncrypted {
				events = append(events, e.ID)
			}
			return true
		})
		if err := r.text.search(ctx, events); err != nil {
			return nil, err
		}
	}
	narrow(func(e *store.Event, placement *rules.Placement) bool {
		if r.text != nil && r.text.verdict(e.ID) != rules.Inside {
			*placement = r.text.verdict(e.ID)
		}
		switch {
		case *placement != rules.Inside:
		case !r.plan.Confirms(r.id, e.Sender):
			*placement = rules.Unconfirmed
		case r.chosen == nil || r.chosen[e.Sender] || !r.isSweepable(grant, e):
		case grant.IsModerator(e.Sender):
			*placement = rules.Protected
		default:
			// Anyone who was not chosen stays, whatever has changed since.
			*placement = rules.Unchosen
		}
		return true
	})
	return placements, nil
}

// overlookOurs takes no account of the reasons that redactd itself has sent in a sender's name.
func (r *Room) overlookOurs(ctx context.Context, page []store.Candidate) error {
	reasoned := map[id.EventID]*store.Candidate{}
	for i := range page {
		if c := &page[i]; c.Type == facts.TypeRedaction && c.HasText {
			reasoned[c.ID] = c
		}
	}
	if len(reasoned) == 0 {
		return nil
	}
	ours, err := r.source.Records.SentForOthers(ctx, slices.Collect(maps.Keys(reasoned)))
	for _, redaction := range ours {
		reasoned[redaction].HasText = false
	}
	return err
}

func (r *Room) isSweepable(grant *authority.Grant, e *store.Event) bool {
	return rules.Sweepable(&e.Event, grant.Power.Version, r.plan.Requester, r.source.Settings.StateTypes)
}

func (r *Room) isSpared(grant *authority.Grant, user id.UserID) bool {
	return grant.IsModerator(user) && r.plan.Senders.Spares(user)
}
