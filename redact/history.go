package redact

import (
	"context"
	"slices"
	"sync"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/internal/homeserver"
	"redactd/store"
)

const (
	pageSize = 1000
	// maxForwardPages is where beginning again from the head becomes cheaper than extending old coverage.
	maxForwardPages = 10
)

// catchUpPages are the sizes of the pages by which a catch-up looks for the last pushed event. The first is nearly always enough.
var catchUpPages = []int{8, 200, 1000}

// history closes the index's gaps in one room, through one viewer.
type history struct {
	engine *Engine
	room   id.RoomID
	viewer *homeserver.Session

	// top is the stretch that the last catch-up read.
	top store.Coverage
	// covered is nil until the first step back.
	covered *store.Coverage
	// forget keeps a view that is known to be partial from being remembered.
	forget     bool
	seenTokens map[string]bool
	// headPos and firstRunAt are the stream's, as of the last page.
	headPos, firstRunAt int64
}

// catchUp indexes everything from the room's head back to an event that was pushed, or is from before the install.
func (h *history) catchUp(ctx context.Context) error {
	return h.catchUpFrom(ctx, readHead(ctx, h.viewer, h.room))
}

// headRead is the first page of a catch-up, which may still be on its way. Until it is indexed it has changed nothing.
type headRead struct {
	viewer  *homeserver.Session
	askedAt time.Time
	page    func() (homeserver.Page, error)
}

func readHead(ctx context.Context, viewer *homeserver.Session, room id.RoomID) *headRead {
	return &headRead{viewer: viewer, askedAt: time.Now(), page: sync.OnceValues(func() (homeserver.Page, error) {
		return viewer.Messages(ctx, room, homeserver.Walk{Limit: catchUpPages[0]})
	})}
}

func (h *history) catchUpFrom(ctx context.Context, head *headRead) error {
	page, err := head.page()
	top := store.Coverage{Head: page.Start, HeadAt: head.askedAt.UnixMilli()}
	for i, limit := range catchUpPages {
		if i > 0 {
			page, err = h.viewer.Messages(ctx, h.room, homeserver.Walk{From: top.Tail.Token, Limit: limit})
		}
		if err != nil {
			return err
		}
		metPushed, err := h.index(ctx, stretch{events: page.Events, atHead: true}, &top.Tail)
		if err != nil {
			return err
		}
		if page.Next == top.Tail.Token {
			page.Next = ""
		}
		top.Tail.Token = page.Next
		if metPushed || page.Next == "" || top.Tail.At < h.firstRunAt {
			break
		}
	}
	h.top = top
	return nil
}

// edge is how far back the view is covered, or nil before the first step.
func (h *history) edge() *store.Edge {
	if h.covered == nil {
		return nil
	}
	return &h.covered.Tail
}

// exhausted reports whether the walk has reached the start of the room.
func (h *history) exhausted() bool { return h.covered != nil && h.covered.Tail.Token == "" }

// stepBack extends the coverage of one sender's events, or everyone's: first up to the head, then by a page at a time.
func (h *history) stepBack(ctx context.Context, sender id.UserID) error {
	if h.covered == nil {
		return h.resume(ctx, sender)
	}
	tail := h.covered.Tail
	page, err := h.viewer.Messages(ctx, h.room, homeserver.Walk{From: tail.Token, Sender: sender, Limit: pageSize})
	if err != nil {
		return err
	}
	if _, err := h.index(ctx, stretch{events: page.Events, sender: sender}, &tail); err != nil {
		return err
	}
	h.seenTokens[tail.Token] = true
	if tail.Token = page.Next; h.seenTokens[page.Next] {
		tail.Token = ""
	}
	h.covered.Tail = tail
	return h.engine.store.ExtendCoverage(ctx, h.covered)
}

// resume takes up what earlier sweeps covered, or else begins where the catch-up ended.
func (h *history) resume(ctx context.Context, sender id.UserID) error {
	h.seenTokens = map[string]bool{}
	fresh := h.top
	if h.forget || fresh.Head == "" {
		h.covered = &fresh
		return nil
	}
	view := store.View{Room: h.room, Sender: sender, Viewer: h.viewer.User}
	old, err := h.engine.store.Coverage(ctx, view)
	if err != nil {
		return err
	}
	if old != nil && fresh.Tail.Token != "" {
		bridged, err := h.bridge(ctx, old, sender)
		if err != nil {
			return err
		}
		if bridged {
			old.Head, old.HeadAt = fresh.Head, fresh.HeadAt
			h.covered = old
			return h.engine.store.ExtendCoverage(ctx, old)
		}
	}
	h.covered = &fresh
	return h.engine.store.BeginCoverage(ctx, view, h.covered)
}

// bridge indexes what came after old coverage, and reports whether it got to the end. It goes forwards, which never waits on federation.
func (h *history) bridge(ctx context.Context, old *store.Coverage, sender id.UserID) (bool, error) {
	var events []facts.Event
	from := old.Head
	for range maxForwardPages {
		page, err := h.viewer.Messages(ctx, h.room, homeserver.Walk{From: from, Forward: true, Sender: sender, Limit: pageSize})
		if homeserver.Refusal(err) != nil {
			// The token has gone stale, as after a purge.
			return false, nil
		}
		if err != nil {
			return false, err
		}
		events = append(events, page.Events...)
		if page.Next == "" || page.Next == from {
			slices.Reverse(events)
			return true, h.indexBehindHead(ctx, stretch{events: events, sender: sender, floor: old.HeadAt})
		}
		from = page.Next
	}
	return false, nil
}

// indexBehindHead catches up first, as the stretch reaches the room's head: then what it alone holds is older than the catch-up.
func (h *history) indexBehindHead(ctx context.Context, s stretch) error {
	if len(s.events) == 0 {
		return nil
	}
	if err := h.catchUp(ctx); err != nil {
		return err
	}
	_, err := h.index(ctx, s, &store.Edge{Pos: h.top.Tail.Pos, At: h.top.HeadAt})
	return err
}

// stretch is a run of history, newest first.
type stretch struct {
	events []facts.Event
	// sender is set if other people's events were filtered out.
	sender id.UserID
	// floor is a time that all of it is known to follow, or 0.
	floor int64
	// atHead says that no pushed event is newer.
	atHead bool
}

// index stores a stretch below the edge, and moves the edge on. A zero edge is the room's head.
// It reports whether any of the events had been pushed.
func (h *history) index(ctx context.Context, s stretch, edge *store.Edge) (metPushed bool, err error) {
	events := s.events
	var members []store.Event
	if s.sender != "" && len(events) > 0 {
		if members, err = h.engine.store.Members(ctx, h.room, s.sender); err != nil {
			return false, err
		}
	}
	err = h.engine.store.Write(ctx, func(w *store.Writer) error {
		clock := h.engine.clock()
		h.headPos, h.firstRunAt = w.Head, w.FirstRunAt
		known, err := w.Known(ctx, h.room, events)
		if err != nil {
			return err
		}
		if edge.At == 0 {
			edge.Pos, edge.At = w.Head+store.Spacing, clock.now
		}
		rows := make([]store.Event, len(events))
		for i := range events {
			rows[i] = store.Event{Event: events[i], Source: store.Walked}
		}
		carried := edge.Unbounded
		floorOfCarried := clock.dateWalked(rows, known, edge, s.floor)
		// A backlog that is being pushed overtakes what was walked ahead of it, so that is placed anew.
		for i := 0; s.atHead && i < len(rows) && known[rows[i].ID].Source != store.Pushed; i++ {
			delete(known, rows[i].ID)
		}
		rows = withMembers(rows, known, members)
		place(rows, known, edge)

		// What is left is often nothing, and then the transaction writes nothing.
		rows = slices.DeleteFunc(rows, func(row store.Event) bool {
			before := known[row.ID]
			metPushed = metPushed || before.Source == store.Pushed
			return before.Source == store.Pushed && (before.Redacted || !row.Redacted) && (before.PrevMembership != "" || row.PrevMembership == "")
		})
		if len(rows) > 0 {
			w.NextPos()
			if _, err := w.Put(ctx, rows); err != nil {
				return err
			}
		}
		if len(carried) == 0 || floorOfCarried == 0 {
			return nil
		}
		return w.NoEarlierThan(ctx, h.room, carried, floorOfCarried)
	})
	return metPushed, err
}
