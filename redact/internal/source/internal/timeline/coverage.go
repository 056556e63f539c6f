package timeline

import (
	"context"
	"maps"
	"math"
	"slices"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/internal/homeserver"
	"redactd/store"
)

// maxForwardPages is where beginning again from the head becomes cheaper than extending old coverage.
const maxForwardPages = 10

// resume takes up what earlier sweeps covered, or else begins at the catch-up.
func (h *History) resume(ctx context.Context, need Need) (*walk, error) {
	w := &walk{sender: need.Sender, tokens: map[string]bool{}}
	fresh := h.top
	fresh.Tail.Unbounded = nil
	w.ended = fresh.Tail.Token == ""
	if need.Sender == "" {
		// The catch-up did not look for gaps.
		fresh.Tail, w.ended, w.checks = h.aboveHead, false, newGapCheck()
	}
	w.tail = fresh.Tail
	if err := h.lookForHiddenGaps(ctx, w, need); err != nil || h.partial || fresh.Head == "" || w.checks != nil && w.checks.hidden {
		return w, err
	}
	index, view := h.timeline.index, store.View{Room: h.room, Sender: need.Sender, Viewer: h.viewer}
	old, err := index.Coverage(ctx, view)
	bridged := false
	if err == nil && old != nil && old.Checked && !w.ended {
		bridged, err = h.bridge(ctx, old, w)
	}
	switch {
	case err != nil:
		return nil, err
	case bridged:
		if fresh.HeadAt > old.HeadAt {
			old.Head, old.HeadAt = fresh.Head, fresh.HeadAt
		}
		w.covered, w.tail, w.ended = old, old.Tail, old.Tail.Token == ""
		if err = index.ExtendCoverage(ctx, old); err == nil && w.checks != nil && !w.ended && w.tail.At < need.Since {
			// The walk that made the coverage may have stopped on a fork that was older than it needed.
			w.checks.onFork, err = index.ReachesDepth(ctx, h.room, need.Since, w.tail.Depth+1)
		}
		if err != nil {
			return nil, err
		}
		return w, h.lookForForks(ctx, w, need)
	}
	w.covered = &fresh
	return w, index.BeginCoverage(ctx, view, w.covered)
}

// bridge indexes what came after old coverage, and reports whether that now reaches the head.
func (h *History) bridge(ctx context.Context, old *store.Coverage, w *walk) (bool, error) {
	s, whole, err := h.readForwards(ctx, old.Head, w.sender, maxForwardPages)
	if !whole {
		return false, err
	}
	s.arrivedAfter = old.HeadAt
	caught := h.caught
	found, err := h.indexBehindHead(ctx, s)
	if err != nil || w.checks == nil {
		return err == nil, err
	}
	holes, _, err := h.findHoles(ctx, homeserver.Page{Events: s.events, Links: s.links}, nil)
	// Only what a join descends from can show that its date is false, and that lies below the stretch.
	misdated := slices.ContainsFunc(s.events, func(e facts.Event) bool {
		return e.Membership == facts.Join && !h.timeline.server.Has(e.Sender) && (e.Timestamp < old.HeadAt || e.Timestamp > found.at)
	})
	if err != nil || len(holes) > 0 || misdated {
		return false, err
	}
	if forked, err := h.forksBelow(ctx, s, caught); forked || err != nil {
		return false, err
	}
	if err := h.record(ctx, found, s.links); err != nil {
		return false, err
	}
	// A gap can also open below the old head, or under events that history does not show.
	shown, softFailed, err := h.timeline.index.CountUnchecked(ctx, store.Arrivals{Room: h.room, Since: old.HeadAt, Until: math.MaxInt64})
	return shown+softFailed < gapWitnesses, err
}

// forksBelow reports whether a stretch above old coverage descends from a remote event that the coverage never checked, or the
// catch-up met one. That came later on a fork, which history sorts in below the old head, with whatever else lies on it.
func (h *History) forksBelow(ctx context.Context, s stretch, caught []id.EventID) (bool, error) {
	below := slices.Clone(caught)
	for _, link := range s.links {
		below = append(below, link.Prev...)
	}
	below = slices.DeleteFunc(below, func(event id.EventID) bool { return s.links[event].Depth != 0 })
	known, err := h.timeline.index.Events(ctx, h.room, below)
	for _, e := range known {
		if e.ClaimedAt != 0 && e.Depth == 0 && (!e.SoftFailed || h.viewer == "") {
			return true, nil
		}
	}
	return false, err
}

// readForwards reads from a token, or from the room's start, and reports whether it got to the head. That never waits on another server.
func (h *History) readForwards(ctx context.Context, from string, sender id.UserID, maxPages int) (s stretch, whole bool, err error) {
	s = stretch{sender: sender, links: map[id.EventID]facts.Link{}}
	for range maxPages {
		page, err := h.pager.Messages(ctx, h.room, homeserver.Walk{From: from, Forward: true, Sender: sender, Limit: pageSize, Links: sender == ""})
		if homeserver.Refusal(err) != nil {
			// The token has gone stale, as after a purge.
			break
		}
		if err != nil {
			return stretch{}, false, err
		}
		s.events = append(s.events, page.Events...)
		maps.Copy(s.links, page.Links)
		if page.Next == "" || page.Next == from {
			slices.Reverse(s.events)
			return s, true, nil
		}
		from = page.Next
	}
	return stretch{}, false, nil
}

// indexBehindHead catches up first, as the stretch reaches the room's head: then what it alone holds is older than the catch-up.
func (h *History) indexBehindHead(ctx context.Context, s stretch) (indexed, error) {
	if len(s.events) == 0 {
		return indexed{}, nil
	}
	if err := h.CatchUp(ctx); err != nil {
		return indexed{}, err
	}
	return h.index(ctx, s, &store.Edge{Pos: h.top.Tail.Pos, At: h.top.HeadAt})
}
