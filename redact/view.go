package redact

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/homeserver"
)

// headAge is how old a page that was read ahead may be, and still pass for the room's head.
const headAge = time.Second

// What a report says where a sweep could not see everything.
const (
	unseenSoftFailed = "Soft-failed events from before redactd was installed can be seen only with homeserver.admin_token."
	unseenHidden     = "The room hides the history from before one joined, so older events may have been missed."
	unseenIgnored    = "History was read as someone who ignores a sender, so that sender's events from before redactd was installed may have been missed."
	unseenNoViewer   = "No one who redactd can act for is in the room, so only its index was searched."
	unseenSpared     = "The sender is a moderator here, so their events were spared. A sweep that names this room takes them."
	unseenUnread     = "Older history was not read to its end."
)

func (r *roomRun) noteUnseen(what string) {
	if !slices.Contains(r.report.Unseen, what) {
		r.report.Unseen = append(r.report.Unseen, what)
	}
}

// openView catches up through the best view of the room: the admin API, or else the authority's reader.
func (r *roomRun) openView(ctx context.Context) error {
	if admin := r.engine.homeserver.Admin(); admin != nil {
		err := r.viewAs(ctx, admin)
		if !r.engine.adminUnavailable(ctx, err) {
			return err
		}
	}
	if reader := r.authority.reader; reader != nil && !reader.IsAdmin() {
		return r.viewAs(ctx, reader)
	}
	r.history = nil
	r.noteUnseen(unseenNoViewer)
	return nil
}

func (r *roomRun) viewAs(ctx context.Context, viewer *homeserver.Session) error {
	r.history = &history{engine: r.engine, room: r.room, viewer: viewer}
	if head := r.headAhead; head != nil && head.viewer.User == viewer.User && time.Since(head.askedAt) < headAge {
		r.headAhead = nil
		return r.history.catchUpFrom(ctx, head)
	}
	return r.history.catchUp(ctx)
}

// readAhead asks for the room's head while the requester's authority is still being checked, through the view that
// the sweep will most likely have. The page is dropped unless the check passes soon and the view is that one.
func (r *roomRun) readAhead(ctx context.Context) (stop func()) {
	e := r.engine
	viewer := cmp.Or(e.homeserver.Admin(), e.as(r.sweep.Requester), e.as(e.bot))
	ctx, cancel := context.WithCancel(ctx)
	head := readHead(ctx, viewer, r.room)
	r.headAhead = head
	var reading sync.WaitGroup
	reading.Go(func() { _, _ = head.page() }) // Whoever uses the page gets its error.
	return func() {
		cancel()
		reading.Wait()
	}
}

// checkView comes before the first step into history. It changes the viewer if this one ignores the sender,
// and notes what the view cannot show of events from before the install.
func (r *roomRun) checkView(ctx context.Context, p plan) error {
	if r.history.viewer.IsAdmin() {
		return nil
	}
	if err := r.avoidIgnoring(ctx, p.walkSender); err != nil {
		return err
	}
	if p.afterInstall {
		return nil
	}
	if pushed, err := r.engine.store.PushedFromStart(ctx, r.room); pushed || err != nil {
		return err
	}
	r.noteUnseen(unseenSoftFailed)
	viewer := r.history.viewer
	setting, err := viewer.StateEvent(ctx, r.room, "m.room.history_visibility", "")
	visibility := setting.Get("content.history_visibility").Str
	if (visibility == "joined" || visibility == "invited") && !slices.Contains(r.authority.power.creators, viewer.User) {
		r.noteUnseen(unseenHidden)
	}
	return err
}

func (r *roomRun) avoidIgnoring(ctx context.Context, sender id.UserID) error {
	if ignores, err := r.history.viewer.Ignores(ctx, sender); !ignores {
		return err
	}
	for _, user := range []id.UserID{r.engine.bot, sender} {
		other, err := r.authority.standIn(ctx, user)
		if err != nil {
			return err
		}
		if other != nil {
			return r.viewAs(ctx, other)
		}
	}
	r.history.forget = true
	r.noteUnseen(unseenIgnored)
	return nil
}
