package source

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/internal/homeserver"
	"redactd/redact/internal/rules"
)

const (
	// A page of history costs the homeserver about as much as this many single events.
	eventsPerPage = 30
	// pagePatience is how long a page may wait on another server before events are read one by one.
	pagePatience = 3 * time.Second
	textsAtOnce  = 6
)

// textSearch finds out which events hold a phrase. It keeps its verdicts, and none of the text.
type textSearch struct {
	phrase rules.Phrase
	room   id.RoomID
	// reader is the requester, or nil if they are not in the room. No one else's sight is used.
	reader *homeserver.Session

	verdicts map[id.EventID]rules.Placement
	// from continues the pages, unless paged says that they are of no more use.
	from  string
	paged bool
}

// search gives each of the events a verdict. Those that it cannot read get none, or Unreadable.
func (t *textSearch) search(ctx context.Context, events []id.EventID) error {
	judged := func(event id.EventID) bool {
		_, known := t.verdicts[event]
		return known
	}
	if t.reader == nil {
		return nil
	}
	events = slices.DeleteFunc(events, judged)
	for pages := len(events) / eventsPerPage; pages > 0 && !t.paged && len(events) >= eventsPerPage; pages-- {
		t.readPage(ctx, min(2*len(events), 1000))
		events = slices.DeleteFunc(events, judged)
	}
	var mu sync.Mutex
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(textsAtOnce)
	for _, event := range events {
		group.Go(func() error {
			text, err := t.reader.Text(ctx, t.room, event)
			if err != nil {
				return fmt.Errorf("read an event's text: %w", err)
			}
			mu.Lock()
			defer mu.Unlock()
			t.verdicts[event] = t.phrase.Place(text)
			return nil
		})
	}
	return group.Wait()
}

// readPage only saves calls, so a failure just ends the pages.
func (t *textSearch) readPage(ctx context.Context, size int) {
	ctx, cancel := context.WithTimeout(ctx, pagePatience)
	defer cancel()
	next, err := t.reader.Texts(ctx, t.room, t.from, size, func(event id.EventID, text facts.Text) { t.verdicts[event] = t.phrase.Place(text) })
	t.from, t.paged = next, err != nil || next == "" || next == t.from
}

func (t *textSearch) verdict(event id.EventID) rules.Placement {
	if verdict, known := t.verdicts[event]; known {
		return verdict
	}
	return rules.Unreadable
}
