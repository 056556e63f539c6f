package source

import (
	"context"
	"errors"
	"slices"

	"maunium.net/go/mautrix/id"

	"redactd/redact/internal/authority"
	"redactd/redact/internal/rules"
	"redactd/redact/internal/source/internal/timeline"
	"redactd/store"
)

// maxGapReads bounds the pages of everyone's events that are read only to look for gaps among one sender's.
const maxGapReads = 50

// ErrMoved means that the index was reordered between Next and Scan, which have to be repeated.
var ErrMoved = errors.New("the index changed during a scan")

// selector says which of a room's events a plan is about.
type selector interface {
	// want is asked before each scan, and completes w.
	want(ctx context.Context, w *want) error
	// place is asked after each page is read from the index.
	place(ctx context.Context, page []store.Candidate) ([]rules.Placement, error)
}

var selectors = map[rules.Selector]func(context.Context, *Room, *authority.Grant) (selector, error){
	rules.ByEvent: newPlainSelector, rules.BySender: newPlainSelector, rules.ByTime: newPlainSelector,
	rules.ByAddress: newAddressSelector, rules.BySenderOrAddress: newAddressSelector,
	rules.ByRelation: newRelationSelector,
	rules.ByStay:     newStaySelector,
}

// want is what a selector wants now.
type want struct {
	Outlook
	selection store.Selection
	// needs is the history that has to be known, in the order in which to read it.
	needs []timeline.Need
	// afterInstall says that all of the selection dates from when redactd was already being pushed to.
	afterInstall bool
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
