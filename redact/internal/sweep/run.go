package sweep

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"maunium.net/go/mautrix/id"

	"redactd/internal/homeserver"
	"redactd/internal/lane"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/rules"
	"redactd/store"
)

// A sweep begins roomsAtOnce rooms at a time. One that takes longer than roomPatience, as when it has to keep to
// its other servers' pace, lets the next begin, up to maxRooms.
const (
	roomsAtOnce, maxRooms = 4, 64
	roomPatience          = time.Second
)

// run is one attempt, by one process, to take a sweep to its end. No one changes it.
type run struct {
	sweep *store.Sweep
	lease store.Lease
	// caller is set while a request waits for the run.
	caller *homeserver.Session
	// limit caps the redactions in each room, if it is above zero.
	limit int
	// dry has the run count, and change nothing but the index.
	dry bool
	// backlog says that the run is one of many bans', and lets others go first.
	backlog bool
}

// ending is how a run left a room that belongs in the report.
type ending struct {
	report store.Report
	// senders divides a dry run's events.
	senders map[id.UserID]Sender
	// surveyedAt is when the index was last looked at, or 0.
	surveyedAt int64
	// refused is nil if the work went on to its end.
	refused *refusal.Refusal
	// passedOver marks a room that a sweep of all rooms had no authority in.
	passedOver bool
}

func entryOf(sweep *store.Sweep) rules.Entry       { return rules.Entry(sweep.Entry) }
func selectorOf(sweep *store.Sweep) rules.Selector { return rules.Selector(sweep.By) }
func isGlobal(sweep *store.Sweep) bool             { return rules.Scope(sweep.Scope) == rules.Everywhere }

// allRooms works through a sweep's rooms. A failure in one does not keep the others waiting.
// A dry run that has searched some rooms when its time runs out counts the rest as unsearched.
func (r *Runner) allRooms(ctx context.Context, this run) (endings []ending, unsearched int, err error) {
	rooms, err := r.rooms(ctx, this)
	if err != nil {
		return nil, 0, err
	}
	var (
		group errgroup.Group
		mu    sync.Mutex
	)
	group.SetLimit(maxRooms)
	beginning := lane.New(roomsAtOnce, roomPatience)
	for _, room := range rooms {
		// Once ctx has ended, every room gives its place back at once.
		place, _ := beginning.Enter(context.WithoutCancel(ctx))
		group.Go(func() error {
			defer place.Leave()
			ended, listed, err := r.oneRoom(ctx, this, room)
			mu.Lock()
			defer mu.Unlock()
			if listed {
				endings = append(endings, ended)
			}
			if this.dry && errors.Is(err, context.DeadlineExceeded) {
				unsearched++
				return nil
			}
			return err
		})
	}
	if err = group.Wait(); err == nil && unsearched > 0 && unsearched == len(rooms) {
		err = context.DeadlineExceeded
	}
	return endings, unsearched, err
}

func (r *Runner) oneRoom(ctx context.Context, this run, room lead) (_ ending, listed bool, err error) {
	if ctx.Err() != nil {
		return ending{}, false, context.Cause(ctx)
	}
	if absent, err := room.lacks(ctx, this.sweep); absent || err != nil {
		return ending{}, false, err
	}
	work := r.newRoomWork(this, room.id)
	defer work.view.close()
	return work.run(ctx)
}

// conclude returns a sweep's final state and error: it has failed if every room stopped it.
func conclude(sweep *store.Sweep, endings []ending) (store.State, string) {
	endings = slices.DeleteFunc(slices.Clone(endings), func(e ending) bool { return e.passedOver })
	// A watch that ends takes nothing away from a sweep that had finished.
	hadFinished := slices.ContainsFunc(sweep.Rooms, func(report store.Report) bool { return report.Finished })
	if len(endings) == 0 || hadFinished || slices.ContainsFunc(endings, func(e ending) bool { return e.refused == nil }) {
		return store.Done, ""
	}
	return store.Failed, endings[0].refused.Message
}
