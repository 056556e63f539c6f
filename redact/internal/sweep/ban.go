package sweep

import (
	"context"
	"fmt"
	"slices"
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

// StartBan stores a ban's sweep and its watch, unless it has them. For someone who was never in the room there is only the watch,
// as there is for a ban that a sweep made.
func (s Settings) StartBan(ctx context.Context, w *store.Writer, ban Ban) (err error) {
	sweep := &store.Sweep{
		Entry: string(rules.EntryBan), By: string(rules.ByStay), Scope: string(rules.InRoom), Cause: string(ban.ID),
		Requester: ban.Sender, RoomID: ban.RoomID, UserID: ban.Target(), EventID: ban.ID, AnchorPos: ban.Pos, AnchorAt: ban.At, Reason: ban.Reason,
	}
	parent, err := w.Banner(ctx, ban.Event, true)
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
	if s.AllStays {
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

// ConfirmBan records a pushed ban for the sweep that was sending it, which may never get the reply or run again. It comes after StartBan.
func ConfirmBan(ctx context.Context, w *store.Writer, ban *facts.Event, flagged bool) error {
	sweep, err := w.Banner(ctx, ban, flagged)
	if sweep == nil {
		return err
	}
	entry := removalEntry(sweep, ban.RoomID, ban.Target(), store.OutcomeBanned)
	entry.EventID = ban.ID
	return w.EndBan(ctx, store.BanMade, entry)
}

// wokeForNothing reports whether a ban's watch has no need to ask the homeserver: by the index, the ban stands and has nothing to take.
func (r *Runner) wokeForNothing(ctx context.Context, sweep *store.Sweep) (bool, error) {
	if entryOf(sweep) != rules.EntryBan || len(sweep.Rooms) != 1 {
		return false, nil
	}
	if report := sweep.Rooms[0]; !report.Finished || report.Matched > report.Redacted || report.LeftCode != "" || len(report.Unseen) > 0 {
		return false, nil
	}
	members, err := r.Index.Members(ctx, sweep.RoomID, sweep.UserID)
	if err != nil || len(members) > 0 && members[0].ID != sweep.EventID {
		return false, err
	}
	redactions, err := r.Index.Redactions(ctx, sweep.RoomID, sweep.EventID)
	if err != nil || len(redactions) > 0 {
		return false, err
	}
	if burst, err := r.Timeline.HasBurst(ctx, sweep.RoomID, sweep.UserID, max(sweep.AnchorAt, time.Now().Add(-lateGapSpan).UnixMilli())); burst || err != nil {
		return false, err
	}
	left, err := r.Index.Candidates(ctx, store.Selection{Room: sweep.RoomID, Sender: sweep.UserID}, nil, glanceSize)
	// A join with no name is never swept.
	return err == nil && len(left) < glanceSize && !slices.ContainsFunc(left, func(c store.Candidate) bool {
		return !c.IsMember() || c.HasText || c.SoftFailed
	}), err
}

// takeTurn waits until a sweep may begin, and reports whether it is part of a backlog.
func (r *Runner) takeTurn(ctx context.Context, sweep *store.Sweep) (backlog bool, done func(), err error) {
	if entryOf(sweep) != rules.EntryBan {
		return false, r.Gate.Person(), nil
	}
	place, err := r.Gate.Ban(ctx, sweep.RoomID, sweep.Wakes > 0 || sweep.AnchorPos == 0)
	return place.Waited, place.Leave, err
}
