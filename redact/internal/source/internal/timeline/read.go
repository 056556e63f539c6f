package timeline

import (
	"context"
	"maps"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/internal/homeserver"
)

// slowAfter is when a page is suspected of waiting on another server. The homeserver holds a backward page
// near a gap until it has asked for what is missing, but not a page of one event, nor a forward one.
const slowAfter = time.Second

// read is a page that may still be on its way.
type read struct {
	request homeserver.Walk
	askedAt time.Time
	cancel  context.CancelFunc
	done    chan struct{}

	page       homeserver.Page
	err        error
	answeredAt int64
}

// start asks for a page. The read ends with ctx, or when the history is closed.
func (h *History) start(ctx context.Context, request homeserver.Walk) *read {
	ctx, cancel := context.WithCancel(ctx)
	r := &read{request: request, askedAt: time.Now(), cancel: cancel, done: make(chan struct{})}
	forget := context.AfterFunc(h.open, cancel)
	h.reading.Go(func() {
		defer close(r.done)
		defer cancel()
		defer forget()
		r.page, r.err = h.pager.Messages(ctx, h.room, request)
		r.answeredAt = time.Now().UnixMilli()
	})
	return r
}

func (r *read) isDone() bool {
	select {
	case <-r.done:
		return true
	default:
		return false
	}
}

// either waits until one of two reads is done, and reports whether that was within the patience. Reads end with their context.
func either(a, b *read, patience time.Duration) bool {
	timer := time.NewTimer(patience)
	defer timer.Stop()
	select {
	case <-a.done:
	case <-b.done:
	case <-timer.C:
	}
	return a.isDone() || b.isDone()
}

func (r *read) within(patience time.Duration) bool { return either(r, r, patience) }

// isStuck tells reads that wait on another server from a homeserver that is slow itself, by a read that never waits.
func (h *History) isStuck(ctx context.Context, a, b *read) (bool, error) {
	control := h.start(ctx, homeserver.Walk{Forward: true, Limit: 1})
	defer control.cancel()
	select {
	case <-a.done:
		return false, nil
	case <-b.done:
		return false, nil
	case <-control.done:
	}
	if control.err != nil {
		return false, control.err
	}
	return !either(a, b, slowAfter/2+time.Since(control.askedAt)), nil
}

// crawl gets round a slow backward read by asking for the same events one at a time, from a token on, until enough says so.
// It stops early if the slow read is answered, and reports whether it was itself stuck, as it is once the homeserver has no more.
func (h *History) crawl(ctx context.Context, slow *read, from string, enough func(page homeserver.Page) (bool, error)) (_ homeserver.Page, stuck bool, err error) {
	all := homeserver.Page{Next: from, Links: map[id.EventID]facts.Link{}}
	for first := true; ; first = false {
		one := h.start(ctx, homeserver.Walk{From: all.Next, Limit: 1, Links: slow.request.Links})
		for !stuck && err == nil && !either(one, slow, slowAfter) {
			// The newest event is always at hand, so a wait for that is the homeserver's own.
			if all.Next != "" {
				stuck, err = h.isStuck(ctx, one, slow)
			}
		}
		if stuck || err != nil || slow.isDone() {
			one.cancel()
			return all, stuck, err
		}
		if one.err != nil {
			return all, false, one.err
		}
		if first {
			all.Start = one.page.Start
		}
		all.Events = append(all.Events, one.page.Events...)
		maps.Copy(all.Links, one.page.Links)
		if one.page.Next == "" || one.page.Next == all.Next {
			all.Next = ""
			return all, false, nil
		}
		all.Next = one.page.Next
		if done, err := enough(all); done || err != nil {
			return all, false, err
		}
	}
}
