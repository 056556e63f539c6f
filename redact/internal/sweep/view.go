package sweep

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"maunium.net/go/mautrix/id"

	"redactd/internal/homeserver"
	"redactd/redact/internal/authority"
	"redactd/redact/internal/timeline"
	"redactd/store"
)

// view is a run's sight of one room's history, through the best viewer that can be had.
type view struct {
	timeline  *timeline.Timeline
	authority *authority.Checker
	index     Index
	room      id.RoomID

	// Both are nil where no one can read the room.
	viewer  *homeserver.Session
	history *timeline.History
	// limits says what this viewer cannot see.
	limits []string
}

func (r *Runner) newView(room id.RoomID) *view {
	return &view{timeline: r.Timeline, authority: r.Authority, index: r.Index, room: room}
}

func (v *view) close() {
	if v.history != nil {
		v.history.Close()
	}
	v.viewer, v.history = nil, nil
}

func (v *view) use(viewer *homeserver.Session) {
	if v.viewer != nil && v.viewer.User == viewer.User && v.viewer.IsAdmin() == viewer.IsAdmin() {
		return
	}
	v.close()
	name := viewer.User
	if viewer.IsAdmin() {
		name = ""
	}
	v.viewer, v.history = viewer, v.timeline.Open(v.room, viewer, name)
}

// readAhead asks for the room's head while the requester's authority is still being checked, through the viewer that
// the sweep will most likely have. The page is dropped unless the check passes soon and the viewer is that one.
func (v *view) readAhead(ctx context.Context, requester id.UserID) {
	v.use(cmp.Or(v.authority.Admin(), v.authority.As(requester), v.authority.As(v.authority.Bot)))
	v.history.ReadAhead(ctx)
}

// open catches up through the admin API, or else the grant's reader.
func (v *view) open(ctx context.Context, grant *authority.Grant) error {
	if admin := v.authority.Admin(); admin != nil {
		v.use(admin)
		if err := v.catchUp(ctx); !v.authority.AdminUnavailable(ctx, err) {
			return err
		}
	}
	if grant.Reader == nil || grant.Reader.IsAdmin() {
		v.close()
		v.limits = append(v.limits, unseenNoViewer)
		return nil
	}
	v.use(grant.Reader)
	return v.catchUp(ctx)
}

func (v *view) catchUp(ctx context.Context) error {
	if v.history == nil {
		return nil
	}
	return v.history.CatchUp(ctx)
}

// advances reports whether there is more to read for a need without waiting on another server.
func (v *view) advances(need timeline.Need) bool {
	return v.wants(need) && !v.history.IsWaiting(need)
}

func (v *view) wants(need timeline.Need) bool { return v.history != nil && v.history.Wants(need) }

// next returns the need to read for, if any is left: the first that advances, or else the first that waits.
func (v *view) next(needs []timeline.Need) (timeline.Need, bool) {
	for _, test := range []func(timeline.Need) bool{v.advances, v.wants} {
		if i := slices.IndexFunc(needs, test); i >= 0 {
			return needs[i], true
		}
	}
	return timeline.Need{}, false
}

// step reads a little more history. AfterInstall says that all that is needed dates from when redactd was being pushed to.
func (v *view) step(ctx context.Context, grant *authority.Grant, need timeline.Need, afterInstall bool) error {
	if !v.history.HasWalked() && !v.viewer.IsAdmin() {
		err := v.avoidIgnoring(ctx, grant, need.Sender)
		if err == nil && !afterInstall {
			err = v.noteLimits(ctx, grant)
		}
		if err != nil {
			return fmt.Errorf("find out what the viewer can see: %w", err)
		}
	}
	return v.history.Step(ctx, need)
}

// avoidIgnoring changes the viewer if this one ignores the sender, or with no sender anyone.
func (v *view) avoidIgnoring(ctx context.Context, grant *authority.Grant, sender id.UserID) error {
	if ignores, err := v.viewer.Ignores(ctx, sender); !ignores {
		return err
	}
	for _, user := range []id.UserID{v.authority.Bot, sender} {
		other, found, err := grant.StandIn(ctx, user)
		if err != nil {
			return err
		}
		if found {
			v.use(other)
			return v.catchUp(ctx)
		}
	}
	v.history.MarkPartial()
	v.limits = append(v.limits, unseenIgnored)
	return nil
}

// noteLimits notes what a member cannot see of events from before the install.
func (v *view) noteLimits(ctx context.Context, grant *authority.Grant) error {
	if pushed, err := v.index.PushedFromStart(ctx, v.room); pushed || err != nil {
		return err
	}
	v.limits = append(v.limits, unseenSoftFailed)
	setting, err := v.viewer.StateEvent(ctx, v.room, "m.room.history_visibility", "")
	visibility := setting.Get("content.history_visibility").Str
	if (visibility == "joined" || visibility == "invited") && !slices.Contains(grant.Power.Creators, v.viewer.User) {
		v.limits = append(v.limits, unseenHidden)
	}
	return err
}

// unseen says what could not be looked at so far. Even an admin relies on pushes to learn of a sender's rooms, and of events that arrive with old dates.
func (v *view) unseen(sweep *store.Sweep) []string {
	notes := slices.Clone(v.limits)
	if v.history == nil {
		return notes
	}
	for _, why := range v.history.Blind() {
		notes = append(notes, blindNotes[why])
	}
	if v.history.IsBehind() && (isGlobal(sweep) || sweep.Since != 0 || !v.viewer.IsAdmin()) {
		notes = append(notes, unseenBehind)
	}
	return notes
}
