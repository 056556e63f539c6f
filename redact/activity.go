package redact

import (
	"context"
	"maps"
	"slices"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/redact/internal/rules"
	"redactd/store"
)

const (
	activityBuckets = 30
	activitySenders = 20
)

// Activity counts recent events in the rooms that a caller moderates.
type Activity struct {
	Since, Until, BucketWidth int64
	Buckets                   []store.Tally
	Senders                   []ActiveSender
}

// ActiveSender is one of the busiest senders.
type ActiveSender struct {
	store.SenderTally
	Moderator bool
}

// Activity returns who has been sending during the last span, soft-failed events included.
func (e *Engine) Activity(ctx context.Context, caller *Caller, span time.Duration) (*Activity, error) {
	now := time.Now().UnixMilli()
	activity := &Activity{Since: now - span.Milliseconds(), Until: now, BucketWidth: span.Milliseconds() / activityBuckets}
	rooms, err := caller.session.JoinedRooms(ctx, caller.UserID())
	if err != nil {
		return nil, err
	}
	if rooms, err = e.store.RoomsWithTraffic(ctx, rooms, activity.Since, caller.UserID()); err != nil {
		return nil, err
	}
	moderated, err := moderatedBy(caller.UserID(), rooms, func(room id.RoomID) (rules.Power, bool, error) {
		return e.powers.Get(ctx, e.authority, caller.session, room)
	})
	if err != nil {
		return nil, err
	}
	rooms = slices.Collect(maps.Keys(moderated))
	if activity.Buckets, err = e.store.Timeline(ctx, rooms, activity.Since, activity.BucketWidth, activityBuckets); err != nil {
		return nil, err
	}
	senders, err := e.store.BusiestSenders(ctx, rooms, activity.Since, activitySenders)
	for _, sender := range senders {
		moderator := e.policy.IsOperator(sender.Sender) || moderated[sender.Room].MayRedactOthers(sender.Sender)
		activity.Senders = append(activity.Senders, ActiveSender{SenderTally: sender, Moderator: moderator})
	}
	return activity, err
}
