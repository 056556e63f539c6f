package timeline

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/internal/homeserver"
	"redactd/store"
)

const (
	// headAge is how old a page that was read ahead may be, and still pass for the room's head.
	headAge = time.Second
	// maxCrawl bounds the events that are read one at a time to get round a page that waits on another server.
	maxCrawl = 500
)

// catchUpPages are the sizes of the pages by which a catch-up looks for the last pushed event. The first is nearly always enough.
var catchUpPages = []int{8, 200, 1000}

// History closes the index's gaps in one room, through one viewer. It is for one goroutine.
type History struct {
	timeline *Timeline
	room     id.RoomID
	pager    Pager
	viewer   id.UserID

	open    context.Context //nolint:containedctx // It ends the reads that outlive a call.
	close   context.CancelFunc
	reading sync.WaitGroup
	ahead   *read

	// top is the stretch that the last catch-up read, and aboveHead the edge above it.
	top       store.Coverage
	aboveHead store.Edge
	stream    store.Stream
	streamAt  int64
	// caught are the events that catch-ups have read and that were not pushed, and linked the member events whose links were read.
	caught []id.EventID
	linked map[id.EventID]bool

	// walks are by sender, with "" for the walk over everyone's events.
	walks map[id.UserID]*walk
	// partial keeps a view that is known to leave events out from being remembered.
	partial       bool
	abandoned     bool
	blind         []Blindness
	tellsReplaced bool
}

// Open reads nothing yet. The viewer is whom the pager reads as, and empty for the admin API.
func (t *Timeline) Open(room id.RoomID, pager Pager, viewer id.UserID) *History {
	h := &History{timeline: t, room: room, pager: pager, viewer: viewer, walks: map[id.UserID]*walk{}, linked: map[id.EventID]bool{}}
	h.open, h.close = context.WithCancel(context.Background())
	return h
}

// Close ends the reads that are still on their way.
func (h *History) Close() {
	h.close()
	h.reading.Wait()
}

// Stream returns the stream as it was before the last page was indexed.
func (h *History) Stream() store.Stream { return h.stream }

// IsBehind reports whether the pushes were then known to lag, or what was then awaited has become overdue since.
func (h *History) IsBehind(ctx context.Context) bool {
	if !pushesOf(h.stream, h.streamAt).AreCurrent() {
		return true
	}
	if pushesOf(h.stream, time.Now().UnixMilli()).AreCurrent() {
		return false
	}
	now, err := h.timeline.Pushes(ctx)
	return err != nil || !now.AreCurrent()
}

// TellsReplaced reports whether the homeserver has shown itself to be one that always names what a member event replaced.
func (h *History) TellsReplaced() bool { return h.tellsReplaced }

// HasLinks reports whether a member event has been read in the federation format, which shows if there was one before it.
func (h *History) HasLinks(member *store.Event) bool { return member.Depth != 0 || h.linked[member.ID] }

// MarkPartial says that the viewer is known not to see all that is needed.
func (h *History) MarkPartial() { h.partial = true }

// ReadAhead asks for the room's head, for a catch-up that follows soon. Until then the page has changed nothing.
func (h *History) ReadAhead(ctx context.Context) {
	h.ahead = h.start(ctx, homeserver.Walk{Limit: catchUpPages[0]})
}

// CatchUp indexes everything from the room's head back to an event that was pushed, or is from before the install.
func (h *History) CatchUp(ctx context.Context) error {
	r := h.ahead
	if h.ahead = nil; r == nil || time.Since(r.askedAt) > headAge {
		r = h.start(ctx, homeserver.Walk{Limit: catchUpPages[0]})
	}
	top := store.Coverage{HeadAt: r.askedAt.UnixMilli(), Checked: true}
	for i := range catchUpPages {
		if i > 0 {
			r = h.start(ctx, homeserver.Walk{From: top.Tail.Token, Limit: catchUpPages[i]})
		}
		page, stuck, err := h.answerOrCrawl(ctx, r)
		if err != nil {
			return fmt.Errorf("catch up with the room: %w", err)
		}
		found, err := h.index(ctx, stretch{events: page.Events, atHead: true}, &top.Tail)
		if err != nil {
			return err
		}
		if i == 0 {
			top.Head, h.aboveHead = page.Start, store.Edge{Token: page.Start, Pos: h.stream.Head + store.Spacing, At: found.at}
		}
		if page.Next == top.Tail.Token && !stuck {
			page.Next = ""
		}
		top.Tail.Token = page.Next
		if found.metPushed || stuck || page.Next == "" || top.Tail.At < h.stream.FirstRunAt {
			break
		}
	}
	h.top = top
	return nil
}

// answerOrCrawl returns a catch-up's page, or as much of it as the homeserver has without another server.
func (h *History) answerOrCrawl(ctx context.Context, r *read) (_ homeserver.Page, stuck bool, err error) {
	defer r.cancel()
	if r.within(slowAfter) {
		return r.page, false, r.err
	}
	page, stuck, err := h.crawl(ctx, r, r.request.From, func(page homeserver.Page) (bool, error) {
		if len(page.Events) == 0 || len(page.Events) >= min(r.request.Limit, maxCrawl) {
			return true, nil
		}
		last := page.Events[len(page.Events)-1].ID
		known, err := h.timeline.index.Events(ctx, h.room, []id.EventID{last})
		return known[last].Source == store.Pushed, err
	})
	if r.isDone() {
		return r.page, false, r.err
	}
	return page, stuck, err
}

// stretch is a run of history, newest first.
type stretch struct {
	events []facts.Event
	links  map[id.EventID]facts.Link
	// sender is set if other people's events were filtered out.
	sender id.UserID
	// arrivedAfter is a time that all of it is known to follow, or 0.
	arrivedAfter int64
	// readAt is when the homeserver served it, if that was not just now.
	readAt int64
	// atHead says that no pushed event is newer.
	atHead bool
}

// indexed is what indexing a stretch showed.
type indexed struct {
	at        int64
	metPushed bool
	// rows are the stretch's events as they are now dated, and news those that the index lacked.
	rows map[id.EventID]store.Event
	news []store.Event
}

// index stores a stretch below the edge, and moves the edge on. A zero edge is the room's head.
func (h *History) index(ctx context.Context, s stretch, edge *store.Edge) (found indexed, err error) {
	var members []store.Event
	if s.sender != "" && len(s.events) > 0 {
		members, err = h.timeline.index.Members(ctx, h.room, s.sender)
	}
	if err == nil {
		err = h.timeline.index.Write(ctx, func(w *store.Writer) (err error) {
			found, err = h.write(ctx, w, s, members, edge)
			return err
		})
	}
	if err != nil {
		return found, fmt.Errorf("index a page of history: %w", err)
	}
	return found, nil
}

func (h *History) write(ctx context.Context, w *store.Writer, s stretch, members []store.Event, edge *store.Edge) (indexed, error) {
	clock := h.timeline.clock()
	found := indexed{at: clock.now, rows: make(map[id.EventID]store.Event, len(s.events))}
	known, err := w.Known(ctx, h.room, s.events)
	if err != nil {
		return found, err
	}
	if edge.At == 0 {
		edge.Pos, edge.At = w.Head+store.Spacing, clock.now
	}
	rows := make([]store.Event, len(s.events))
	for i := range rows {
		rows[i] = store.Event{Event: s.events[i], Source: store.Walked}
		h.tellsReplaced = h.tellsReplaced || s.events[i].SynapseFormat
		if s.readAt != 0 && rows[i].Age > 0 {
			rows[i].Age += clock.now - s.readAt
		}
	}
	carried := edge.Unbounded
	afterOfCarried := clock.dateWalked(rows, known, s, edge)
	for _, row := range rows {
		before, had := known[row.ID]
		if !had {
			found.news = append(found.news, row)
		}
		if s.atHead && h.tellsReplaced && before.Source != store.Pushed && row.ClaimedAt != 0 && len(h.caught) < pageSize {
			h.caught = append(h.caught, row.ID)
		}
		if _, linked := s.links[row.ID]; linked && row.IsMember() {
			h.linked[row.ID] = true
		}
		found.rows[row.ID] = row
	}
	// A backlog that is being pushed overtakes what was walked ahead of it, so that is placed anew.
	ahead := 0
	for ; s.atHead && ahead < len(rows) && known[rows[ahead].ID].Source != store.Pushed; ahead++ {
		delete(known, rows[ahead].ID)
	}
	clock.await(&w.Stream, s.events[:ahead])
	h.stream, h.streamAt = w.Stream, clock.now
	rows = withMembers(rows, known, members)
	place(rows, known, edge)

	// What is left is often nothing, and then the transaction writes nothing.
	rows = slices.DeleteFunc(rows, func(row store.Event) bool {
		before := known[row.ID]
		found.metPushed = found.metPushed || before.Source == store.Pushed
		return before.Source == store.Pushed && (before.Redacted || !row.Redacted) &&
			(before.PrevMembership != "" || row.PrevMembership == "") && (before.ClaimedAt != 0 || row.ClaimedAt == 0)
	})
	if len(rows) > 0 {
		w.NextPos()
		if _, err := w.Put(ctx, rows); err != nil {
			return found, err
		}
	}
	for join, at := range clock.backdatedJoins(s) {
		if err := w.Descends(ctx, h.room, join, at); err != nil {
			return found, err
		}
	}
	if len(carried) > 0 && afterOfCarried != 0 {
		err = w.NoEarlierThan(ctx, h.room, carried, afterOfCarried)
	}
	return found, err
}
