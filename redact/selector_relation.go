package redact

import (
	"context"
	"slices"
	"time"

	"redactd/store"
)

const (
	// parentGrace is how long a sweep waits for a redaction of its parent that may still be on its way.
	parentGrace = 5 * time.Minute
	// maxRelationPages bounds the search of a room's history for the children of one old event.
	maxRelationPages = 30
)

var errParentNotRedacted = &Refusal{
	Code: Forbidden, left: leftParentNotRedacted,
	Message: "The event itself was not redacted, so its relations stay",
}

// relationSelector picks an event's valid, direct children, once the requester has redacted it.
type relationSelector struct {
	*roomRun
	parent *store.Event
}

func newRelationSelector(ctx context.Context, r *roomRun) (*relationSelector, error) {
	db, sweep := r.engine.store, r.sweep
	if r.authority.others != nil && !sweep.OwnOnly {
		// What is skipped from now on must not go when the requester is promoted again.
		if err := db.KeepToOwn(ctx, sweep.ID); err != nil {
			return nil, err
		}
	}
	if !r.report.Finished {
		redactions, err := db.Redactions(ctx, r.room, sweep.EventID)
		if err != nil {
			return nil, err
		}
		if !slices.ContainsFunc(redactions, func(e store.Event) bool { return e.Sender == sweep.Requester }) {
			if err := db.ForgetCause(ctx, sweep.ID); err != nil {
				return nil, err
			}
			if err := db.EndWatch(ctx, sweep.ID, time.Now().Add(parentGrace).UnixMilli()); err != nil {
				return nil, err
			}
			return nil, errParentNotRedacted
		}
		if err := db.KeepWatch(ctx, sweep.ID, sweep.CreatedAt+r.engine.config.Index.TTL.Milliseconds()); err != nil {
			return nil, err
		}
	}
	parent, err := r.engine.lookUp(ctx, r.authority, sweep.EventID)
	if err != nil {
		return nil, err
	}
	if parent.Source != store.Pushed && !r.history.viewer.IsAdmin() && !r.report.Finished {
		r.noteUnseen(unseenSoftFailed)
	}
	return &relationSelector{roomRun: r, parent: parent}, nil
}

func (s *relationSelector) plan(context.Context) (plan, error) {
	p := plan{selection: store.Selection{Room: s.room, Parent: s.parent.ID}}
	edge := s.history.edge()
	p.walk = !s.report.Finished && s.sweep.AnchorAt != 0 && (edge == nil || edge.At >= s.sweep.AnchorAt)
	if p.walk && len(s.history.seenTokens) >= maxRelationPages && !s.history.exhausted() {
		s.noteUnseen(unseenUnread)
		p.walk = false
	}
	return p, nil
}

func (s *relationSelector) matcher(context.Context) (func(*store.Event) bool, error) {
	return func(e *store.Event) bool { return isChild(&e.Event, &s.parent.Event, s.sweep.RelTypes) }, nil
}
