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
	"redactd/redact/internal/plan"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/report"
	"redactd/redact/internal/rooms"
	"redactd/redact/internal/source"
	"redactd/store"
)

// A run begins roomsAtOnce rooms at a time. One that takes longer than roomPatience, as when it has to keep to
// its other servers' pace, lets the next begin, up to maxRooms.
const (
	roomsAtOnce, maxRooms = 4, 64
	roomPatience          = time.Second
)

// run is one attempt, by one process, to take a plan to its end.
type run struct {
	plan *plan.Plan
	// earlier are the reports that runs before it have left.
	earlier []store.Report
	// do is preview or apply. A preview holds no lease.
	do    func(*roomRun, context.Context) error
	lease store.Lease
	// caller is set while a request waits for the run.
	caller *homeserver.Session
	// backlog says that the run is one of many bans', and lets others go first.
	backlog bool
	names   *report.Names
}

func newRun(p *plan.Plan, earlier []store.Report, lease store.Lease, caller *homeserver.Session) *run {
	var users []id.UserID
	var patterns []string
	if p.Senders.Typed {
		users, patterns = p.Senders.Named, p.Senders.Patterns
	}
	names := report.NewNames(users, patterns, p.Senders.Exceptions, p.Senders.ByName && p.Senders.Strangers)
	if p.Rooms.Many && slices.ContainsFunc(earlier, isFinished) {
		names.GiveUp()
	}
	return &run{plan: p, earlier: earlier, do: (*roomRun).apply, lease: lease, caller: caller, names: names}
}

func isFinished(r store.Report) bool { return r.Finished }

// ending is how a run left a room that belongs in the report.
type ending struct {
	report store.Report
	// refused is nil if the work went on to its end. PassedOver marks a room that a search found, and had no authority in.
	refused    *refusal.Refusal
	passedOver bool

	// A preview has these too. HasWork says that its sweep would do something here, and lookedAt when it last read the index.
	senders  map[id.UserID]*source.Sender
	hasWork  bool
	lookedAt int64
}

// allRooms works through a plan's rooms. A failure in one does not keep the others waiting. Late counts those that ran out of time.
func (r *Runner) allRooms(ctx context.Context, this *run) (endings []ending, late, all int, err error) {
	found, err := r.Rooms.List(ctx, this.plan, this.earlier, this.caller)
	if err != nil {
		return nil, 0, 0, err
	}
	var group errgroup.Group
	var mu sync.Mutex
	group.SetLimit(maxRooms)
	beginning := lane.New(roomsAtOnce, roomPatience)
	for _, room := range found {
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
			if this.lease.Run == 0 && errors.Is(err, context.DeadlineExceeded) {
				late++
				return nil
			}
			return err
		})
	}
	err = group.Wait()
	return endings, late, len(found), err
}

func (r *Runner) oneRoom(ctx context.Context, this *run, room rooms.Room) (_ ending, listed bool, err error) {
	if ctx.Err() != nil {
		return ending{}, false, context.Cause(ctx)
	}
	if absent, err := room.Lacks(ctx, this.plan); absent || err != nil {
		return ending{}, false, err
	}
	w := r.in(room.ID, this)
	defer w.events.Close()
	return w.sweep(ctx)
}

// noteWhole gives a sweep the notes that concern no one room.
func (r *Runner) noteWhole(ctx context.Context, this *run, sweep *store.Sweep, more ...store.Note) error {
	sweep.Notes = append(this.names.Notes(), more...)
	if this.plan.Rooms.OfSenders {
		pushes, err := r.Source.Pushes(ctx)
		if err != nil {
			return err
		}
		if !pushes.AreCurrent() {
			sweep.Notes = append(sweep.Notes, store.Note{Code: string(report.RoomsUnknown)})
		}
	}
	sweep.Unseen = report.Sentences(sweep.Notes)
	return nil
}

// conclude returns a sweep's final state and error: it has failed if every room stopped it.
func conclude(hadFinished bool, endings []ending) (store.State, string) {
	endings = slices.DeleteFunc(slices.Clone(endings), func(e ending) bool { return e.passedOver })
	// A watch that ends takes nothing away from a sweep that had finished.
	if len(endings) == 0 || hadFinished || slices.ContainsFunc(endings, func(e ending) bool { return e.refused == nil }) {
		return store.Done, ""
	}
	return store.Failed, endings[0].refused.Message
}
