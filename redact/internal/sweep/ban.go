package sweep

import (
	"context"
	"fmt"
	"time"

	"redactd/internal/facts"
	"redactd/redact/internal/rules"
	"redactd/store"
)

// Ban is a flagged ban or kick, with its place in the index. Pos is 0 until it is pushed.
type Ban struct {
	*facts.Event
	Pos, At int64
	// IsFirst says that, by the homeserver's word, its target has had no membership of the room before.
	IsFirst bool
}

// StartBan stores a ban's sweep and its watch, unless it has them. For someone who was never in the room there is only the watch.
func (r *Runner) StartBan(ctx context.Context, w *store.Writer, ban Ban) (err error) {
	sweep := &store.Sweep{
		Entry: string(rules.EntryBan), By: string(rules.ByStay), Scope: string(rules.InRoom), Cause: string(ban.ID),
		Requester: ban.Sender, RoomID: ban.RoomID, UserID: ban.Target(), EventID: ban.ID, AnchorPos: ban.Pos, AnchorAt: ban.At, Reason: ban.Reason,
	}
	known := true
	if ban.IsFirst {
		// The ban may have been made on a fork that had not seen a join.
		if known, err = w.Knows(ctx, sweep.RoomID, sweep.UserID, ban.ID); err != nil {
			return fmt.Errorf("look for the banned user's events: %w", err)
		}
	}
	if known {
		err = w.Create(ctx, sweep, 0)
	} else {
		report := &store.Report{RoomID: sweep.RoomID, CeilingAt: time.Now().UnixMilli(), FloorPos: store.Unplaced + 1}
		if r.Settings.AllStays {
			report.FloorPos = store.Unplaced
		}
		err = w.CreateDone(ctx, sweep, report)
	}
	if err != nil || sweep.ID == 0 {
		return err
	}
	return w.Watch(ctx, sweep, store.Forever, string(sweep.UserID), string(sweep.EventID))
}

// wokeForNothing reports whether a ban that has been dealt with was woken only by its own push.
func (r *Runner) wokeForNothing(ctx context.Context, sweep *store.Sweep) (bool, error) {
	if entryOf(sweep) != rules.EntryBan || len(sweep.Rooms) != 1 || !sweep.Rooms[0].Finished || sweep.Rooms[0].Matched > 0 {
		return false, nil
	}
	known, err := r.Index.Knows(ctx, sweep.RoomID, sweep.UserID, sweep.EventID)
	return !known, err
}

// takeTurn waits until a sweep may begin, and reports whether it is part of a backlog.
func (r *Runner) takeTurn(ctx context.Context, sweep *store.Sweep) (backlog bool, done func(), err error) {
	if entryOf(sweep) != rules.EntryBan {
		return false, r.Gate.Person(), nil
	}
	place, err := r.Gate.Ban(ctx, sweep.RoomID, sweep.Wakes > 0 || sweep.AnchorPos == 0)
	return place.Waited, place.Leave, err
}
