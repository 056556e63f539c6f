package timeline

import (
	"context"
	"maps"
	"math"
	"slices"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/internal/homeserver"
	"redactd/redact/internal/rules"
	"redactd/store"
)

const (
	// gapWitnesses is the fewest pushed events that lie above a new gap: a homeserver that is sent an event
	// whose predecessors it lacks fetches ten of them, and leaves the rest.
	gapWitnesses = 10
	// maxDeeper bounds the pages by which a walk looks past its time for a fork.
	maxDeeper = 50
)

// gapCheck follows each event's predecessors, as the pages themselves do not show where the homeserver's copy has a gap.
type gapCheck struct {
	// mustFill has the next read ask the homeserver to fill gaps, and the one after it repeat the page.
	mustFill bool
	asked    map[id.EventID]bool
	// seen holds all that was read, passed what the walk has moved beyond, and intact what lies above the first gap.
	seen, passed, intact map[id.EventID]bool
	broken               bool
	// hidden says that soft-failed events may hide a gap, and that nothing has come out of it yet.
	hidden bool
	// deeper says that events of the needed time are still to be met, below older ones.
	deeper bool
	// onFork says that the last page has such an event, whose predecessor is yet to come.
	onFork      bool
	deeperPages int
	detour      *detour
}

func newGapCheck() *gapCheck {
	return &gapCheck{asked: map[id.EventID]bool{}, seen: map[id.EventID]bool{}, passed: map[id.EventID]bool{}, intact: map[id.EventID]bool{}}
}

// IsIntact reports whether history is known to have no gap from its head down to an event.
func (h *History) IsIntact(event id.EventID) bool {
	w, begun := h.walks[""]
	return begun && w.checks.intact[event]
}

// IsWhole reports whether everyone's events have been read back to the room's start.
func (h *History) IsWhole() bool {
	w, begun := h.walks[""]
	return begun && w.ended && w.tail.Token == "" && len(h.blind) == 0
}

// hole is where an event's predecessor is missing.
type hole struct {
	missing id.EventID
	// child is the index in the page of the event that names it, or -1 for one of the page before.
	child int
	// sure is false where it may yet turn up further down, at the end of a long fork.
	sure bool
}

// findHoles returns a page's holes, and the predecessors that the next page has to bring.
// One that the index has is not missing, although history may not show it.
func (h *History) findHoles(ctx context.Context, page homeserver.Page, carried [][]id.EventID) (holes []hole, loose [][]id.EventID, err error) {
	if len(page.Events) == 0 && page.Next != "" {
		return nil, carried, nil
	}
	elsewhere := slices.Concat(carried...)
	for _, link := range page.Links {
		elsewhere = append(elsewhere, link.Prev...)
	}
	inPage := func(event id.EventID) bool { return page.Links[event].Depth != 0 }
	if elsewhere = slices.DeleteFunc(elsewhere, inPage); len(elsewhere) == 0 {
		return nil, nil, nil
	}
	known, err := h.timeline.index.Events(ctx, h.room, elsewhere)
	isThere := func(event id.EventID) bool { return inPage(event) || known[event].Source != store.LookedUp }
	for _, prev := range carried {
		if !slices.ContainsFunc(prev, isThere) {
			holes = append(holes, hole{missing: prev[0], child: -1, sure: true})
		}
	}
	for i := range page.Events {
		link := page.Links[page.Events[i].ID]
		missing := slices.DeleteFunc(slices.Clone(link.Prev), isThere)
		// An event is one deeper than its deepest predecessor.
		onNextPage := page.Next != "" && link.Depth-page.Links[page.Events[len(page.Events)-1].ID].Depth <= 1
		switch all := len(missing) == len(link.Prev); {
		case len(missing) == 0:
		case !onNextPage:
			holes = append(holes, hole{missing: missing[0], child: i, sure: all || page.Next == ""})
		case all:
			loose = append(loose, missing)
		}
	}
	return holes, loose, err
}

// matters reports whether what a hole hides could be needed.
func (n Need) matters(gap hole, page homeserver.Page, found indexed) bool {
	if gap.child < 0 {
		return true
	}
	child := found.rows[page.Events[gap.child].ID]
	if n.Since != 0 && max(child.At, child.LatestAt) < n.Since {
		return false
	}
	if n.From == nil {
		return true
	}
	if from := slices.IndexFunc(page.Events, func(e facts.Event) bool { return e.ID == n.From.ID }); from >= 0 {
		return gap.child < from
	}
	return page.Links[child.ID].Depth >= n.From.Depth
}

// check indexes a page of everyone's events. While it has holes that the homeserver may yet fill, the walk stays on it.
func (h *History) check(ctx context.Context, w *walk, need Need, r *read) error {
	c, page := w.checks, r.page
	if c.mustFill {
		c.mustFill = false
		w.reads--
		return nil
	}
	tail := w.tail
	found, holes, err := h.indexAndCheck(ctx, c, page, r.answeredAt, &tail)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(found.news, func(e store.Event) bool { return e.Sender == need.Suspect }) {
		w.reads, c.hidden = max(w.reads-1, 1), false
	}
	grown := false
	for i := range page.Events {
		grown = grown || !c.seen[page.Events[i].ID]
		c.seen[page.Events[i].ID] = true
	}
	open, lasting := false, false
	for _, gap := range holes {
		if lasting = lasting || gap.sure; need.matters(gap, page, found) {
			c.mustFill = c.mustFill || w.tail.Token != "" && (grown || !c.asked[gap.missing])
			c.asked[gap.missing], open = true, open || gap.sure
		}
	}
	if c.mustFill {
		return h.record(ctx, found, nil)
	}
	if open {
		h.noteBlind(Gap)
	}
	if c.hidden && !slices.ContainsFunc(found.news, func(e store.Event) bool { return e.ClaimedAt != 0 && need.Suspect == "" }) {
		h.noteBlind(Hidden)
	}
	c.hidden = false
	if c.broken = c.broken || lasting; lasting {
		w.covered = nil
	}
	for i := range page.Events {
		c.passed[page.Events[i].ID] = true
	}
	c.onFork = slices.ContainsFunc(page.Events, func(e facts.Event) bool {
		return e.Timestamp >= need.Since && slices.ContainsFunc(page.Links[e.ID].Prev, func(prev id.EventID) bool { return !c.seen[prev] })
	})
	if w.covered == nil {
		page.Links = nil
	}
	if err := h.record(ctx, found, page.Links); err != nil {
		return err
	}
	if err := h.advance(ctx, w, tail, page.Next); err != nil {
		return err
	}
	return h.lookForForks(ctx, w, need)
}

func (h *History) indexAndCheck(ctx context.Context, c *gapCheck, page homeserver.Page, readAt int64, edge *store.Edge) (indexed, []hole, error) {
	if edge.Token == "" {
		// With no token, the page begins at the room's head as it is now, which an earlier catch-up does not bound.
		*edge = store.Edge{}
	}
	found, err := h.index(ctx, stretch{events: page.Events, links: page.Links, readAt: readAt}, edge)
	if err != nil {
		return found, nil, err
	}
	var holes []hole
	holes, edge.Loose, err = h.findHoles(ctx, page, edge.Loose)
	whole := len(page.Events)
	if i := slices.IndexFunc(holes, func(gap hole) bool { return gap.sure }); i >= 0 {
		whole = holes[i].child + 1
	}
	for i := range page.Events {
		link, linked := page.Links[page.Events[i].ID]
		if edge.Depth = link.Depth; linked && i < whole && !c.broken {
			c.intact[page.Events[i].ID] = true
		}
	}
	return found, holes, err
}

// record wakes the watches on what the homeserver has backfilled, which it never pushes.
// It marks the events in checked, as far as a later walk may ask about them.
func (h *History) record(ctx context.Context, found indexed, checked map[id.EventID]facts.Link) error {
	var ids []id.EventID
	var depths []int64
	for event, link := range checked {
		if row := found.rows[event]; row.ClaimedAt != 0 || row.IsMember() {
			ids, depths = append(ids, event), append(depths, link.Depth)
		}
	}
	backfilled := slices.DeleteFunc(slices.Clone(found.news), func(e store.Event) bool { return e.ClaimedAt == 0 })
	if len(ids)+len(backfilled) == 0 {
		return nil
	}
	return h.timeline.index.Write(ctx, func(w *store.Writer) error {
		if err := w.MarkChecked(ctx, h.room, ids, depths); err != nil || len(backfilled) == 0 {
			return err
		}
		return w.Wake(ctx, backfilled)
	})
}

// lookForForks keeps a walk going that has reached its time, but has not met all that was pushed or backfilled since then.
func (h *History) lookForForks(ctx context.Context, w *walk, need Need) error {
	c := w.checks
	if c == nil {
		return nil
	}
	if c.deeper = false; w.ended || w.tail.Depth == 0 || w.tail.At >= need.Since || c.deeperPages >= maxDeeper || h.partial {
		return nil
	}
	c.deeperPages++
	shown, _, err := h.timeline.index.CountUnchecked(ctx, store.Arrivals{
		Room: h.room, Since: need.Since, Until: h.aboveHead.At, Except: slices.Collect(maps.Keys(c.passed)),
	})
	c.deeper = c.onFork || shown >= gapWitnesses
	return err
}

// lookForHiddenGaps has a new walk begin by filling gaps, if there may be one under soft-failed events, which only an admin is shown.
func (h *History) lookForHiddenGaps(ctx context.Context, w *walk, need Need) error {
	if w.checks == nil || h.viewer == "" {
		return nil
	}
	since := need.Since
	if need.From != nil {
		since = need.From.EarliestAt
	}
	burst, err := h.timeline.index.SoftFailedBurst(ctx, h.room, rules.ServerOf(need.Suspect), since, gapWitnesses)
	w.checks.mustFill, w.checks.hidden = burst, burst
	return err
}

// HasBurst reports whether a sender's events have arrived unchecked since a time among so many, anyone's, that a gap may lie below.
func (t *Timeline) HasBurst(ctx context.Context, room id.RoomID, sender id.UserID, since int64) (bool, error) {
	if t.server.Has(sender) {
		return false, nil
	}
	shown, softFailed, err := t.index.CountUnchecked(ctx, store.Arrivals{Room: room, Sender: sender, Since: since, Until: math.MaxInt64})
	if unchecked := shown + softFailed; err != nil || unchecked == 0 || unchecked >= gapWitnesses {
		return unchecked > 0, err
	}
	return t.index.InBurst(ctx, room, sender, since, gapWitnesses)
}
