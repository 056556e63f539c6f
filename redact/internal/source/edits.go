package source

import (
	"context"
	"fmt"
	"slices"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/redact/internal/authority"
	"redactd/redact/internal/rules"
	"redactd/store"
)

// edits is what a scan of a plan that takes them puts aside until it knows which messages go.
type edits struct {
	// parents are the events that it has selected, and held the edits that it has not, with where each lies.
	parents []id.EventID
	held    map[id.EventID]placed
}

type placed struct {
	store.Candidate
	placement rules.Placement
}

// hold takes a page's edits out of it, unless they are selected in their own right.
func (e *edits) hold(page []store.Candidate, placements []rules.Placement) {
	for i := range page {
		if placements[i] != rules.Inside && placements[i] != rules.Outside && page[i].RelType == facts.RelEdit {
			e.held[page[i].ID], placements[i] = placed{page[i], placements[i]}, rules.Outside
		}
	}
}

// placeEdits selects the valid edits of the messages that go or have gone, and gives the others that were held their own place.
func (r *Room) placeEdits(ctx context.Context, grant *authority.Grant, e *edits) (page []store.Candidate, placements []rules.Placement, _ error) {
	index, events := r.source.Index, &r.plan.Events
	selected := make(map[id.EventID]bool, len(e.parents))
	for _, event := range e.parents {
		selected[event] = true
	}
	taken, err := r.source.Records.Taken(ctx, r.plan.ID, r.id)
	ids := slices.Concat([]id.EventID{events.Selection.Event}, e.parents, taken)
	var parents map[id.EventID]store.Event
	if err == nil {
		parents, err = index.Events(ctx, r.id, ids)
	}
	// A message that is named may have been redacted before, by someone who left its edits.
	if named, found := parents[events.Selection.Event]; found && err == nil {
		var own []rules.Placement
		own, err = r.place(ctx, grant, []store.Candidate{{Event: named}})
		if err != nil || own[0] != rules.Inside || events.Types != nil && !slices.Contains(events.Types, named.Type) {
			delete(parents, named.ID)
		}
	}
	for after := (*store.Event)(nil); err == nil; {
		var children []store.Candidate
		children, err = index.Candidates(ctx, store.Selection{Room: r.id, Among: &store.Among{Parents: ids}}, after, scanPage)
		for i := range children {
			c, parent := &children[i], parents[children[i].RelatesTo]
			if !selected[c.ID] && r.plan.Confirms(r.id, c.Sender) && rules.IsChild(&c.Event.Event, &parent.Event, []string{facts.RelEdit}) {
				e.held[c.ID] = placed{*c, rules.Inside}
			}
		}
		if len(children) < scanPage {
			break
		}
		after = &children[len(children)-1].Event
	}
	if err != nil {
		return nil, nil, fmt.Errorf("look for edits: %w", err)
	}
	for _, edit := range e.held {
		page, placements = append(page, edit.Candidate), append(placements, edit.placement)
	}
	return page, placements, nil
}
