package timeline

import (
	"context"
	"fmt"
	"slices"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/homeserver"
	"redactd/redact/internal/wait"
	"redactd/store"
)

const (
	firstPageSize, pageSize = 200, 1000
	// lastRead is how long before a request's deadline a walk stops waiting, so that the request is answered.
	lastRead = 3 * time.Second
)

// Need says how much of a room's history a sweep has to know. With neither Since nor From, it is all of it.
type Need struct {
	// Sender has the homeserver leave out other people's events. That is quick, but passes over gaps in its own copy.
	Sender id.UserID
	Since  int64
	// From is the oldest event that matters.
	From *store.Event
	// MaxReads, if set, bounds the walk. Reads that bring news of Suspect do not count.
	MaxReads int
	Suspect  id.UserID
}

// Blindness is a reason why some of the history that was needed is not known.
type Blindness int

// The reasons.
const (
	// Gap means that the homeserver lacks events, and could not get them.
	Gap Blindness = iota
	// Hidden means that there may be such a gap below soft-failed events, which the viewer is not shown.
	Hidden
	// Unanswered means that a page waited too long on another server.
	Unanswered
	// Unread means that the walk was stopped.
	Unread
)

// Blind returns the reasons that the walks have met.
func (h *History) Blind() []Blindness { return h.blind }

func (h *History) noteBlind(why Blindness) {
	if !slices.Contains(h.blind, why) {
		h.blind = append(h.blind, why)
	}
}

// Abandon stops all walks.
func (h *History) Abandon() {
	h.abandoned = true
	h.noteBlind(Unread)
}

// walk is one way back through history.
type walk struct {
	sender id.UserID
	tail   store.Edge
	// covered is what is remembered of it. It is nil once the walk has passed something that a later one must look at again.
	covered *store.Coverage
	tokens  map[string]bool
	reads   int
	ended   bool

	// slow is a read that was not answered at once, and detoured says that what the homeserver has was read another way.
	slow     *read
	detoured bool
	// checks is for the walk over everyone's events.
	checks *gapCheck
}

// Wants reports whether there is more to read for a need.
func (h *History) Wants(need Need) bool {
	w, begun := h.walks[need.Sender]
	return !h.abandoned && (!begun || !w.ended && !w.reached(need))
}

// IsWaiting reports whether all that the homeserver has for a need is known, and only another server could add to it.
func (h *History) IsWaiting(need Need) bool {
	w, begun := h.walks[need.Sender]
	return begun && w.slow != nil && w.detoured
}

// HasWalked reports whether Step has been called.
func (h *History) HasWalked() bool { return len(h.walks) > 0 }

func (w *walk) reached(need Need) bool {
	switch {
	case w.checks != nil && w.checks.mustFill:
		return false
	case need.Since != 0 && w.tail.At < need.Since && (w.checks == nil || !w.checks.deeper):
		return true
	case need.From == nil:
		return false
	case w.checks == nil:
		return w.tail.Pos <= need.From.Pos
	case w.tail.Depth == 0:
		// Until the walk has moved past a page, the edge is only where some catch-up began, and later ones place events above that.
		return len(w.tokens) > 0 && w.tail.Pos <= need.From.Pos
	}
	// On a fork, what was pushed first can lie on top.
	return w.checks.passed[need.From.ID] || w.tail.Depth <= need.From.Depth && w.tail.Pos <= need.From.Pos
}

// Step reads a little more for a need. No step waits long unless all that the homeserver has is in the index.
func (h *History) Step(ctx context.Context, need Need) error {
	w, begun := h.walks[need.Sender]
	if !begun {
		if need.Sender == "" {
			defer h.timeline.takeTurn(ctx, h.room)()
		}
		var err error
		if w, err = h.resume(ctx, need); err != nil {
			return fmt.Errorf("take up what was read of the history: %w", err)
		}
		if h.walks[need.Sender] = w; need.Sender != "" || !h.Wants(need) {
			return nil
		}
	}
	if need.MaxReads > 0 && (w.reads >= need.MaxReads || wait.EndsWithin(ctx, lastRead)) {
		why := Unread
		if w.slow != nil && w.detoured {
			why = Unanswered
		}
		h.giveUp(w, why)
		return nil
	}
	if err := h.step(ctx, w, need); err != nil {
		return fmt.Errorf("read the room's history: %w", err)
	}
	return nil
}

func (h *History) step(ctx context.Context, w *walk, need Need) error {
	r := w.slow
	switch {
	case r == nil:
		if r = h.start(ctx, w.nextRequest()); !r.within(slowAfter) {
			w.slow = r
			return nil
		}
	case r.isDone():
	case !w.detoured:
		return h.goRound(ctx, w, need)
	default:
		if stuck, err := h.outwait(ctx, w); stuck || err != nil || !r.isDone() {
			return err
		}
	}
	w.slow = nil
	w.reads++
	if r.err != nil {
		return r.err
	}
	if w.checks != nil {
		return h.check(ctx, w, need, r)
	}
	tail := w.tail
	if _, err := h.index(ctx, stretch{events: r.page.Events, sender: w.sender, readAt: r.answeredAt}, &tail); err != nil {
		return err
	}
	return h.advance(ctx, w, tail, r.page.Next)
}

func (w *walk) nextRequest() homeserver.Walk {
	request := homeserver.Walk{From: w.tail.Token, Sender: w.sender, Limit: pageSize, Links: w.checks != nil}
	switch {
	case w.checks == nil:
	case w.checks.mustFill:
		// An empty page has the homeserver ask other servers for what it lacks nearby, and wait for their answer.
		request.To = request.From
	case w.reads == 0:
		request.Limit = firstPageSize
	}
	return request
}

// advance moves a walk past a page. A token that repeats ends it.
func (h *History) advance(ctx context.Context, w *walk, tail store.Edge, next string) error {
	w.tokens[w.tail.Token] = true
	if tail.Token = next; w.tokens[next] {
		tail.Token = ""
	}
	if w.tail, w.ended = tail, tail.Token == ""; w.covered == nil {
		return nil
	}
	w.covered.Tail = tail
	return h.timeline.index.ExtendCoverage(ctx, w.covered)
}

func (h *History) giveUp(w *walk, why Blindness) {
	w.stop()
	h.noteBlind(why)
}

func (w *walk) stop() {
	if w.ended = true; w.slow != nil {
		w.slow.cancel()
		w.slow = nil
	}
}
