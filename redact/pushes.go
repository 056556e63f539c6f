package redact

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"
	"maunium.net/go/mautrix/id"

	"redactd/internal/homeserver"
)

// While no push arrives, the newest events of a few rooms show whether any is due.
const (
	probedRooms     = 20
	probedEachTime  = 2
	probeBudget     = 3 * time.Second
	probedResidents = 3
)

// Pushes says how far behind the homeserver's pushes are.
type Pushes struct {
	// State is current, draining, replaying or stalled.
	State  string
	Behind time.Duration
	// LastPushAt is 0 if there has been none.
	LastPushAt int64
}

// Pushes measures them. If none has come for a while, it looks at the rooms that were last active, and at the caller's.
func (e *Engine) Pushes(ctx context.Context, caller *Caller) (Pushes, error) {
	p, err := e.source.Pushes(ctx)
	if err == nil && p.InDoubt && p.AreCurrent() {
		// Anyone can ask, so callers share one look.
		if _, err, _ = e.probing.Do("", func() (any, error) { return struct{}{}, e.probeFor(context.WithoutCancel(ctx), caller) }); err == nil {
			p, err = e.source.Pushes(ctx)
		}
	}
	return Pushes{State: string(p.State), Behind: p.Behind, LastPushAt: p.LastPushAt}, err
}

func (e *Engine) probeFor(ctx context.Context, caller *Caller) error {
	ctx, cancel := context.WithTimeout(ctx, probeBudget)
	defer cancel()
	recent, err := e.store.RecentRooms(ctx, probedRooms)
	if err != nil {
		return err
	}
	var group errgroup.Group
	group.SetLimit(roomsAtOnce)
	for _, room := range recent {
		group.Go(func() error { return e.probe(ctx, room) })
	}
	var own []id.RoomID
	if len(recent) < probedRooms {
		own, err = caller.session.JoinedRooms(ctx, caller.UserID())
	}
	for _, room := range own[:min(len(own), probedRooms-len(recent))] {
		group.Go(func() error { return e.probeAs(ctx, caller.session, room) })
	}
	if err = errors.Join(err, group.Wait()); errors.Is(err, context.DeadlineExceeded) || homeserver.Refusal(err) != nil {
		return nil
	}
	return err
}

// pushMeter returns the task that keeps the metric up to date. It takes the recent rooms in turn.
func (e *Engine) pushMeter() func(context.Context) error {
	var rooms []id.RoomID
	return func(ctx context.Context) error {
		p, err := e.source.Pushes(ctx)
		if err != nil {
			return err
		}
		if e.metrics.PushLag.Set(p.Behind.Seconds()); !p.InDoubt || !p.AreCurrent() {
			rooms = nil
			return nil
		}
		if len(rooms) == 0 {
			rooms, err = e.store.RecentRooms(ctx, probedRooms)
		}
		for n := 0; n < probedEachTime && len(rooms) > 0 && err == nil; n++ {
			err, rooms = e.probe(ctx, rooms[0]), rooms[1:]
		}
		return err
	}
}

// probe reads a room's newest event through the admin API, or else as one of its local members.
func (e *Engine) probe(ctx context.Context, room id.RoomID) error {
	if admin := e.homeserver.Admin(); admin != nil {
		if err := e.probeAs(ctx, admin, room); !e.authority.AdminUnavailable(ctx, err) {
			return err
		}
	}
	residents, err := e.store.Residents(ctx, room, e.config.Homeserver.ServerName, probedResidents)
	for _, user := range residents {
		if session := e.authority.As(user); session != nil {
			if err := e.probeAs(ctx, session, room); homeserver.Refusal(err) == nil {
				return err
			}
		}
	}
	return err
}

func (e *Engine) probeAs(ctx context.Context, viewer *homeserver.Session, room id.RoomID) error {
	page, err := viewer.Messages(ctx, room, homeserver.Walk{Limit: 1})
	if err != nil {
		return fmt.Errorf("read a room's newest event: %w", err)
	}
	if len(page.Events) == 0 {
		return nil
	}
	return e.source.NoticeHead(ctx, page.Events[0])
}
