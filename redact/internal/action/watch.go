package action

import (
	"context"
	"fmt"
	"time"

	"redactd/internal/facts"
	"redactd/redact/internal/plan"
	"redactd/store"
)

// Flagged is a flagged ban or kick, with its place in the index. Pos is 0 until it is pushed.
type Flagged struct {
	*facts.Event
	Pos, At int64
	// IsFirst says that, by the homeserver's word, its target has had no membership of the room before.
	IsFirst bool
}

// Watch stores a ban's sweep and its watch, unless it has them. For someone who was never in the room there is only the watch,
// as there is for a ban that a sweep made.
func (s *Sender) Watch(ctx context.Context, w *store.Writer, ban Flagged) error {
	sweep := plan.ForBan(ban.Event, ban.Pos, ban.At)
	parent, err := w.SweepOfBan(ctx, ban.Event, true)
	known := true
	if err == nil && parent == nil && ban.IsFirst {
		// The ban may have been made on a fork that had not seen a join.
		known, err = w.Knows(ctx, sweep.RoomID, sweep.UserID, ban.ID)
	}
	if err != nil {
		return fmt.Errorf("look for what is known of a ban: %w", err)
	}
	// With this report, a sweep takes the room's history for dealt with.
	report := &store.Report{RoomID: sweep.RoomID, CeilingAt: time.Now().UnixMilli(), FloorPos: store.Unplaced + 1}
	if s.Config.Bans.Scope == "all" {
		report.FloorPos = store.Unplaced
	}
	switch {
	case parent != nil:
		err = w.CreateChild(ctx, sweep, parent, report)
	case known:
		err = w.Create(ctx, sweep, 0)
	default:
		err = w.CreateDone(ctx, sweep, report)
	}
	if err != nil || sweep.ID == 0 || sweep.State == store.Cancelled {
		return err
	}
	return w.Watch(ctx, sweep, store.Forever, string(sweep.UserID), string(sweep.EventID))
}

// ConfirmBan records a pushed ban for the sweep that was sending it, which may never get the reply or run again. It comes after Watch.
func ConfirmBan(ctx context.Context, w *store.Writer, ban *facts.Event, flagged bool) error {
	sweep, err := w.SweepOfBan(ctx, ban, flagged)
	if sweep == nil {
		return err
	}
	entry := plan.AuditOf(sweep)
	entry.RoomID, entry.Actor, entry.Sender, entry.EventID, entry.Outcome = ban.RoomID, sweep.Requester, ban.Target(), ban.ID, store.OutcomeBanned
	return w.EndBan(ctx, store.BanMade, entry)
}
