package timeline

import (
	"context"
	"slices"
	"time"

	"redactd/internal/facts"
	"redactd/internal/homeserver"
	"redactd/store"
)

// How long a page may wait on another server: with no one waiting, in a request, and where it can hardly hold anything of use.
const longPatience, requestPatience, shortPatience = 30 * time.Second, 8 * time.Second, 4 * time.Second

// detour is how far a walk over everyone's events has come one event at a time.
type detour struct {
	edge  store.Edge
	reads int
	// broken says that it has passed a gap, and needsMore one that matters.
	broken, needsMore bool
}

// goRound reads what the homeserver has, while a page waits on another server.
func (h *History) goRound(ctx context.Context, w *walk, need Need) error {
	if w.checks != nil {
		return h.crawlAndCheck(ctx, w, need)
	}
	all, whole, err := h.readForwards(ctx, "", w.sender, 10*maxForwardPages)
	if err != nil {
		return err
	}
	w.detoured = true
	if whole && !h.timeline.server.Has(w.sender) {
		// What another server still has is for the walk over everyone's events to find, or to report.
		w.stop()
	}
	_, err = h.indexBehindHead(ctx, all)
	return err
}

// outwait gives a slow page the rest of its time, and ends the walk if it is stuck.
func (h *History) outwait(ctx context.Context, w *walk) (stuck bool, err error) {
	deadline, inRequest := ctx.Deadline()
	patience := longPatience
	switch {
	case w.sender != "" || slices.Contains(h.blind, Unanswered):
		patience = shortPatience
	case inRequest:
		patience = requestPatience
	}
	left := patience - time.Since(w.slow.askedAt)
	if inRequest {
		left = min(left, time.Until(deadline)-lastRead)
	}
	if left > 0 {
		// The caller gets a turn in between, as pushes may have brought it work.
		w.slow.within(min(left, slowAfter/2))
		return false, nil
	}
	if stuck, err = h.isStuck(ctx, w.slow, w.slow); stuck {
		h.giveUp(w, Unanswered)
	}
	return stuck, err
}

// crawlAndCheck reads a few more events one at a time, below a page that waits on another server.
func (h *History) crawlAndCheck(ctx context.Context, w *walk, need Need) error {
	c := w.checks
	if c.detour == nil {
		c.detour = &detour{edge: w.tail, broken: c.broken}
	}
	d := c.detour
	const atOnce = 50
	reads, reached := 0, false
	page, stuck, err := h.crawl(ctx, w.slow, d.edge.Token, func(page homeserver.Page) (bool, error) {
		reads++
		reached = need.From != nil && slices.ContainsFunc(page.Events, func(e facts.Event) bool { return e.ID == need.From.ID })
		return reached || reads >= atOnce, nil
	})
	if err != nil {
		return err
	}
	// The crawl runs ahead of the walk, so the gaps that it passes are not yet the walk's.
	ahead := gapCheck{intact: c.intact, broken: d.broken}
	found, holes, err := h.indexAndCheck(ctx, &ahead, page, 0, &d.edge)
	if err != nil {
		return err
	}
	d.broken = d.broken || slices.ContainsFunc(holes, func(gap hole) bool { return gap.sure })
	d.needsMore = d.needsMore || c.mustFill || slices.ContainsFunc(holes, func(gap hole) bool { return need.matters(gap, page, found) })
	d.edge.Token, d.reads = page.Next, d.reads+reads
	reached = reached || d.edge.At < need.Since
	w.detoured = stuck || reached || page.Next == "" || d.reads >= maxCrawl
	if reached && !d.needsMore && len(page.Links) > 0 {
		// What the homeserver is waiting for is older than all that is needed.
		w.stop()
	}
	return h.record(ctx, found, nil)
}
