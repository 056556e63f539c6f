package sweep

import (
	"context"
	"errors"
	"slices"
	"time"

	"redactd/redact/internal/dispatch"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/rules"
	"redactd/redact/internal/timeline"
	"redactd/redact/internal/wait"
	"redactd/store"
)

const (
	// parentGrace is how long a sweep waits for a redaction of its parent that may still be on its way.
	parentGrace = 5 * time.Minute
	// maxRelationReads bounds the search of a room's history for the children of one old event.
	maxRelationReads = 30
)

var errParentNotRedacted = refusal.Forbid("The event itself was not redacted, so its relations stay")

// relationSelector picks an event's valid, direct children.
type relationSelector struct {
	of     subject
	parent *store.Event
	server rules.Server
}

// awaitParent refuses until the requester has redacted the parent, and sets how long the sweep watches.
func awaitParent(ctx context.Context, of subject, watches Watches, ownOnly bool, watchFor time.Duration) error {
	sweep := of.sweep
	if ownOnly && !sweep.OwnOnly {
		// What is skipped from now on must not go when the requester is promoted again.
		if err := watches.KeepToOwn(ctx, sweep.ID); err != nil {
			return err
		}
	}
	if of.report.Finished {
		return nil
	}
	// If the reply was lost, history may not show the redaction yet, and Dendrite may never push it.
	looked := false
	_, redacted, err := wait.For(ctx, dispatch.SentEventLag, func() (_ struct{}, redacted bool, err error) {
		if looked {
			err = of.view.catchUp(ctx)
		}
		if looked = true; err == nil {
			redacted, err = isParentRedacted(ctx, of)
		}
		return struct{}{}, redacted, err
	})
	if err != nil {
		return err
	}
	if redacted {
		return watches.KeepWatch(ctx, sweep.ID, sweep.CreatedAt+watchFor.Milliseconds())
	}
	if err := errors.Join(watches.ForgetCause(ctx, sweep.ID), watches.EndWatch(ctx, sweep.ID, time.Now().Add(parentGrace).UnixMilli())); err != nil {
		return err
	}
	return errParentNotRedacted
}

func isParentRedacted(ctx context.Context, of subject) (bool, error) {
	sweep := of.sweep
	redactions, err := of.index.Redactions(ctx, sweep.RoomID, sweep.EventID)
	if err != nil || slices.ContainsFunc(redactions, func(e store.Event) bool { return e.Sender == sweep.Requester }) {
		return err == nil, err
	}
	// A requester who asked for what a sweep had taken was given that redaction, and has sent none.
	swept, err := of.index.SweptBy(ctx, sweep.RoomID, sweep.EventID)
	return swept != "", err
}

func (s relationSelector) plan(context.Context) (plan, error) {
	p := plan{selection: store.Selection{Room: s.parent.RoomID, Parent: s.parent.ID}}
	if s.of.report.Finished {
		return p, nil
	}
	if s.parent.Source != store.Pushed && !s.of.view.viewer.IsAdmin() {
		p.unseen = []string{unseenSoftFailed}
	}
	if since := s.of.sweep.Terms.ReadFrom; since != 0 {
		p.needs = []timeline.Need{{Since: since, MaxReads: maxRelationReads}}
	}
	return p, nil
}

func (s relationSelector) place(_ context.Context, page []store.Candidate) ([]rules.Placement, error) {
	placements := placeEach(page, func(e *store.Event) bool { return rules.IsChild(&e.Event, &s.parent.Event, s.of.sweep.RelTypes) })
	for i := range page {
		// MSC3912 takes children whenever they come. A request for the children alone has a period.
		if placements[i] == rules.Inside && entryOf(s.of.sweep) == rules.EntryAPI {
			placements[i] = s.of.people.period.Place(timeline.DatesOf(&page[i].Event, s.server), false)
		}
	}
	return placements, nil
}
