package source

import (
	"context"
	"slices"
	"time"

	"redactd/internal/homeserver"
	"redactd/redact/internal/authority"
	"redactd/redact/internal/report"
	"redactd/redact/internal/rules"
	"redactd/redact/internal/source/internal/timeline"
	"redactd/redact/internal/wait"
	"redactd/store"
)

const (
	// collectBudget is how long a request may spend listing an event's children before it redacts the event.
	collectBudget = 10 * time.Second
	// maxRelationReads bounds the search of a room's history for the children of one old event.
	maxRelationReads = 30
)

// relationSelector picks an event's valid, direct children.
type relationSelector struct {
	room   *Room
	parent *store.Event
}

func newRelationSelector(ctx context.Context, r *Room, grant *authority.Grant) (selector, error) {
	parent, err := r.source.Find(ctx, grant, r.id, r.plan.Events.Anchor)
	return relationSelector{room: r, parent: parent}, err
}

func (s relationSelector) want(_ context.Context, w *want) error {
	r := s.room
	if r.earlier.Finished {
		return nil
	}
	if s.parent.Source != store.Pushed && (r.viewer == nil || !r.viewer.IsAdmin() && !r.viewer.Traits().HidesSoftFailed) {
		w.Unseen = []report.Code{report.SoftFailedHistory}
	}
	if since := r.plan.Events.ReadFrom; since != 0 {
		w.needs = []timeline.Need{{Since: since, MaxReads: maxRelationReads}}
	}
	return nil
}

func (s relationSelector) place(_ context.Context, page []store.Candidate) ([]rules.Placement, error) {
	r, placements := s.room, make([]rules.Placement, len(page))
	for i := range page {
		switch e := &page[i].Event; {
		case !rules.IsChild(&e.Event, &s.parent.Event, r.plan.Events.RelTypes):
		case r.plan.Events.Timeless:
			placements[i] = rules.Inside
		default:
			placements[i] = r.period.Place(timeline.DatesOf(e, r.source.Authority.Server), false)
		}
	}
	return placements, nil
}

// FindChildren indexes an event's children, which the homeserver stops listing once it is redacted.
// Where its list may lack some, readFrom is how far back a sweep has to read history for them. Watches says that pushes will bring it the rest.
func (s *Source) FindChildren(ctx context.Context, grant *authority.Grant, parent *store.Event, watches bool) (readFrom int64, err error) {
	complete, ignores := false, false
	if reader := grant.Reader; reader != nil && !reader.IsAdmin() {
		if complete, err = s.collect(ctx, reader, parent); err == nil && (parent.Source != store.Pushed || !watches) {
			ignores, err = reader.Ignores(ctx, "")
		}
	}
	if ignores || parent.Source != store.Pushed && (!complete || parent.Redacted || s.Authority.Admin() != nil) {
		readFrom = max(parent.At, 1)
	}
	return readFrom, err
}

func (s *Source) collect(ctx context.Context, viewer *homeserver.Session, parent *store.Event) (complete bool, err error) {
	for from, began := "", time.Now(); time.Since(began) < collectBudget; {
		page, err := viewer.Relations(ctx, parent.RoomID, parent.ID, from)
		if homeserver.Unavailable(err) {
			// The parent is soft-failed or hidden, or the homeserver lacks the endpoint.
			return false, nil
		}
		if err == nil && len(page.Events) > 0 {
			err = s.Remember(ctx, page.Events...)
		}
		if err != nil || page.Next == "" || page.Next == from {
			return err == nil && !page.Partial, err
		}
		from = page.Next
	}
	return false, nil
}

// IsParentRedacted waits a moment for the requester's redaction of the parent. If its reply was lost, history may not
// show it yet, and Dendrite may never push it.
func (r *Room) IsParentRedacted(ctx context.Context) (bool, error) {
	looked, parent := false, r.plan.Events.Anchor
	_, redacted, err := wait.For(ctx, homeserver.SentEventLag, func() (none struct{}, _ bool, _ error) {
		if looked {
			if err := r.CatchUp(ctx); err != nil {
				return none, false, err
			}
		}
		looked = true
		redactions, err := r.source.Index.Redactions(ctx, r.id, parent)
		if err != nil || slices.ContainsFunc(redactions, func(e store.Event) bool { return e.Sender == r.plan.Requester }) {
			return none, err == nil, err
		}
		// A requester who asked for what a sweep had taken was given that redaction, and has sent none.
		swept, err := r.source.Index.SweptBy(ctx, r.id, parent)
		return none, swept != "", err
	})
	return redacted, err
}
