package source

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"maunium.net/go/mautrix/id"

	"redactd/internal/homeserver"
	"redactd/redact/internal/authority"
	"redactd/redact/internal/report"
	"redactd/redact/internal/source/internal/timeline"
)

// Close ends the reads that are on their way.
func (r *Room) Close() {
	if r.history != nil {
		r.history.Close()
	}
	r.viewer, r.history = nil, nil
}

func (r *Room) use(viewer *homeserver.Session) {
	if r.viewer != nil && r.viewer.User == viewer.User && r.viewer.IsAdmin() == viewer.IsAdmin() {
		return
	}
	r.Close()
	name := viewer.User
	if viewer.IsAdmin() {
		name = ""
	}
	r.viewer, r.history = viewer, r.source.Open(r.id, viewer, name)
}

// ReadAhead asks for the room's head while the requester's authority is still being checked, through the viewer that
// the sweep will most likely have. The page is dropped unless the check passes soon and the viewer is that one.
func (r *Room) ReadAhead(ctx context.Context) {
	r.use(cmp.Or(r.source.Authority.Admin(), r.source.Authority.As(r.plan.Requester), r.source.Authority.As(r.source.Authority.Bot)))
	r.history.ReadAhead(ctx)
}

// Reach catches up through the admin API, or else the grant's reader.
func (r *Room) Reach(ctx context.Context, grant *authority.Grant) error {
	if grant.Gone {
		r.Close()
		r.limits = append(r.limits, report.RoomGone)
		return nil
	}
	if admin := r.source.Authority.Admin(); admin != nil {
		r.use(admin)
		if err := r.CatchUp(ctx); !r.source.Authority.AdminUnavailable(ctx, err) {
			return err
		}
	}
	if grant.Reader == nil || grant.Reader.IsAdmin() {
		r.Close()
		r.limits = append(r.limits, report.NoReader)
		return nil
	}
	r.use(grant.Reader)
	return r.CatchUp(ctx)
}

// CatchUp indexes what is newer than the last push.
func (r *Room) CatchUp(ctx context.Context) error {
	if r.history == nil {
		return nil
	}
	return r.history.CatchUp(ctx)
}

// advances reports whether there is more to read for a need without waiting on another server.
func (r *Room) advances(need timeline.Need) bool {
	return r.lacks(need) && !r.history.IsWaiting(need)
}

func (r *Room) lacks(need timeline.Need) bool { return r.history != nil && r.history.Wants(need) }

// next returns the need to read for, if any is left: the first that advances, or else the first that waits.
func (r *Room) next(needs []timeline.Need) (timeline.Need, bool) {
	for _, test := range []func(timeline.Need) bool{r.advances, r.lacks} {
		if i := slices.IndexFunc(needs, test); i >= 0 {
			return needs[i], true
		}
	}
	return timeline.Need{}, false
}

// step reads a little more history. AfterInstall says that all that is needed dates from when redactd was being pushed to.
func (r *Room) step(ctx context.Context, grant *authority.Grant, need timeline.Need, afterInstall bool) error {
	if !r.history.HasWalked() && !r.viewer.IsAdmin() {
		err := r.avoidIgnoring(ctx, grant, need.Sender)
		if err == nil && !afterInstall {
			err = r.noteLimits(ctx, grant)
		}
		if err != nil {
			return fmt.Errorf("find out what the viewer can see: %w", err)
		}
	}
	return r.history.Step(ctx, need)
}

// avoidIgnoring changes the viewer if this one ignores the sender, or with no sender anyone.
func (r *Room) avoidIgnoring(ctx context.Context, grant *authority.Grant, sender id.UserID) error {
	if ignores, err := r.viewer.Ignores(ctx, sender); !ignores {
		return err
	}
	others, err := grant.OtherReaders(ctx)
	for _, user := range append([]id.UserID{r.source.Authority.Bot, sender}, others...) {
		var other *homeserver.Session
		found, ignores := false, false
		if err == nil {
			other, found, err = grant.StandIn(ctx, user)
		}
		if found && slices.Contains(others, user) {
			ignores, err = other.Ignores(ctx, sender)
		}
		if err != nil {
			return err
		}
		if found && !ignores {
			r.use(other)
			return r.CatchUp(ctx)
		}
	}
	r.history.MarkPartial()
	r.limits = append(r.limits, report.IgnoredSender)
	return nil
}

// noteLimits notes what a member cannot see of events from before the install.
func (r *Room) noteLimits(ctx context.Context, grant *authority.Grant) error {
	if pushed, err := r.source.Index.PushedFromStart(ctx, r.id); pushed || err != nil {
		return err
	}
	// The pushes of a room that was made since the install may only be on their way.
	if grant.Power.At < r.history.Stream().FirstRunAt && !r.viewer.Traits().HidesSoftFailed {
		r.limits = append(r.limits, report.SoftFailedHistory)
	}
	setting, err := r.viewer.StateEvent(ctx, r.id, "m.room.history_visibility", "")
	visibility := setting.Get("content.history_visibility").Str
	if (visibility == "joined" || visibility == "invited") && !slices.Contains(grant.Power.Creators, r.viewer.User) {
		r.limits = append(r.limits, report.HiddenHistory)
	}
	return err
}

// unseen says what could not be looked at so far. Even an admin relies on pushes to learn of a sender's rooms, and of events that arrive with old dates.
func (r *Room) unseen(ctx context.Context) []report.Code {
	notes := slices.Clone(r.limits)
	if r.history == nil {
		return notes
	}
	for _, why := range r.history.Blind() {
		notes = append(notes, blindNotes[why])
	}
	if r.viewer.Traits().HidesSoftFailed {
		notes = append(notes, report.SoftFailedUnseen)
	} else if restored := r.history.Stream().RestoredAt; restored > max(r.plan.Events.Since, r.grant.Power.At) && !r.viewer.IsAdmin() && r.plan.Events.InHistory {
		notes = append(notes, report.RestoredGap)
	}
	if (r.plan.Events.NeedPushes || !r.viewer.IsAdmin()) && r.history.IsBehind(ctx) {
		notes = append(notes, report.PushesBehind)
	}
	return notes
}

var blindNotes = map[timeline.Blindness]report.Code{
	timeline.Gap: report.Gap, timeline.Hidden: report.HiddenGap, timeline.Unanswered: report.ServerSilent, timeline.Unread: report.UnreadHistory,
}
