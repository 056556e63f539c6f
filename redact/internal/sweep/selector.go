package sweep

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/redact/internal/authority"
	"redactd/redact/internal/rules"
	"redactd/redact/internal/timeline"
	"redactd/store"
)

// maxGapReads bounds the pages of everyone's events that are read only to look for gaps among one sender's.
const maxGapReads = 50

// errMoved means that the index was reordered between a plan and its survey, which have to be made again.
var errMoved = errors.New("the index changed during a survey")

// selector says which of a room's events a sweep is about.
type selector interface {
	// plan is asked before each survey.
	plan(ctx context.Context) (plan, error)
	// place is asked after each page is read from the index, and has the last word on its events.
	place(ctx context.Context, page []store.Candidate) ([]rules.Placement, error)
}

// plan is what a selector wants now.
type plan struct {
	selection store.Selection
	// senders narrow the selection unless they are nil.
	senders []id.UserID
	// needs is the history that has to be known, in the order in which to read it.
	needs []timeline.Need
	// afterInstall says that all of the selection dates from when redactd was already being pushed to.
	afterInstall bool
	// stayFrom is the position at which a ban's selection begins.
	stayFrom int64
	endWatch bool
	unseen   []string
}

// subject is what every selector works from.
type subject struct {
	sweep *store.Sweep
	// report is the room's, as this run found it.
	report store.Report
	index  Index
	view   *view
	people *people
}

func (r *Runner) newSelector(ctx context.Context, grant *authority.Grant, of subject) (selector, error) {
	by := selectorOf(of.sweep)
	switch {
	case by == rules.ByStay:
		return newStaySelector(ctx, of, grant.Reader, r.Authority.Server, r.Settings)
	case by.UsesAddress():
		if err := r.indexAddressed(ctx, of); err != nil {
			return nil, fmt.Errorf("look up events that were sent from the address, and never pushed: %w", err)
		}
	case entryOf(of.sweep) == rules.EntryRelations:
		if err := awaitParent(ctx, of, r.Watches, grant.NotOthers != nil, r.Settings.WatchFor); err != nil {
			return nil, err
		}
	}
	if by != rules.ByRelation {
		return newPlainSelector(of, grant.Reader, r.Authority.Server), nil
	}
	parent, err := r.LookUp(ctx, grant, of.sweep)
	return relationSelector{of: of, parent: parent, server: r.Authority.Server}, err
}

func (r *Runner) indexAddressed(ctx context.Context, of subject) error {
	room := of.report.RoomID
	missing, err := r.Index.Unindexed(ctx, room, AddressOf(of.sweep))
	for i := 0; i < len(missing) && err == nil && of.view.viewer != nil; i++ {
		var event *facts.Event
		if event, err = of.view.viewer.Event(ctx, room, missing[i]); event != nil {
			err = r.Timeline.Remember(ctx, *event)
		}
	}
	return err
}

// placeEach is place, for a selector that has no doubts.
func placeEach(page []store.Candidate, takes func(*store.Event) bool) []rules.Placement {
	placements := make([]rules.Placement, len(page))
	for i := range page {
		if takes(&page[i].Event) {
			placements[i] = rules.Inside
		}
	}
	return placements
}

// gapNeed asks for everyone's events back to one of a sender's member events, or with none to their first.
// A walk that is filtered by sender passes over the homeserver's gaps, which can hide all but a local sender's own events.
func gapNeed(sender id.UserID, local bool, members []store.Event, from *store.Event) (_ timeline.Need, needed bool) {
	if first, found := rules.FirstMembership(timeline.RowsOf(members)); from == nil && found {
		from = find(members, first.ID)
	}
	return timeline.Need{From: from, MaxReads: maxGapReads, Suspect: sender}, !local || from == nil
}

// find returns one of the events, or nil.
func find(events []store.Event, event id.EventID) *store.Event {
	if i := slices.IndexFunc(events, func(e store.Event) bool { return e.ID == event }); i >= 0 {
		return &events[i]
	}
	return nil
}
