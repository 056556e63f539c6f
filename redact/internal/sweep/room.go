package sweep

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/redact/internal/action"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/report"
	"redactd/redact/internal/source"
	"redactd/redact/internal/wait"
	"redactd/store"
)

// busyPoll is how often a run looks again while another has its last events in flight.
const busyPoll = 40 * time.Millisecond

// roomRun is one run in one room. It passes values between the parts, which do not know each other.
type roomRun struct {
	*run
	parts *Runner
	id    id.RoomID

	events *source.Room
	acts   *action.Room
	ledger *report.Ledger

	outlook  source.Outlook
	ended    ending
	setbacks int
	waited   time.Duration
	// putOff are the senders whose bans come last, and banLimit the rate limit that they wait for, if any.
	putOff   []store.Chosen
	banLimit error
	// more says that the run stopped at its limit with events left.
	more bool
}

func (r *Runner) in(room id.RoomID, this *run) *roomRun {
	events := r.Source.In(room, this.plan)
	ledger := report.Open(r.Sweeps, this.lease, room, this.earlier, slices.Contains(this.plan.Rooms.Named, room))
	job := action.Job{Plan: this.plan, Lease: this.lease, ID: room, Backlog: this.backlog, IsSuspect: events.Selects, Explain: ledger.Explain}
	return &roomRun{run: this, parts: r, id: room, events: events, acts: r.Actions.In(job, nil), ledger: ledger}
}

// sweep does the room's work and records how that ended. A refusal is an ending; only a failure is an error.
func (w *roomRun) sweep(ctx context.Context) (_ ending, listed bool, err error) {
	if w.plan.Reacts {
		w.events.ReadAhead(ctx)
	}
	w.acts.Grant, err = w.parts.Authorise(ctx, w.plan, w.id, w.caller)
	if refused := refusal.In(err); refused != nil && !w.ledger.IsListed() {
		return w.passOver(ctx, refused)
	}
	if err == nil {
		err = w.do(w, ctx)
	}
	switch refused := refusal.In(err); {
	case err == nil || refused != nil:
		err = w.end(ctx, refused)
		return w.ended, w.ledger.IsListed(), err
	case ctx.Err() == nil && !leaseLost(ctx, err):
		err = errors.Join(err, w.explain(ctx, err))
	}
	return ending{}, false, err
}

// apply bans, takes what the index has, and closes the index's gaps, until neither yields anything more.
func (w *roomRun) apply(ctx context.Context) error {
	if err := w.resume(ctx); err != nil {
		return err
	}
	err := w.banFirst(ctx)
	for err == nil {
		var batch *action.Batch
		var found source.Scan
		switch batch, found, err = w.look(ctx); {
		case err != nil:
		case w.plan.Limit > 0 && w.ledger.Redacted() >= w.plan.Limit && batch.Remaining() > 0:
			w.more = true
			w.ledger.LeaveRest()
			return nil
		case found.HasLate():
			err = w.choose(ctx, found)
		case batch.Unsettled > 0:
			err = w.settle(ctx)
		case len(batch.Ready) > 0:
			err = w.send(ctx, action.Redact{}, batch.Ready)
		case w.outlook.More:
			err = w.events.Read(ctx, w.acts.Grant)
		case len(batch.ByAdmin) > 0:
			err = w.send(ctx, action.RedactByAdmin{}, batch.ByAdmin)
		case batch.Busy > 0:
			err = wait.Sleep(ctx, busyPoll)
		case len(w.putOff) > 0:
			err = w.banPutOff(ctx)
		default:
			return w.finish(ctx, batch, found, action.Action.Apply)
		}
	}
	return err
}

// preview reads all that apply would, and has each action count what it would do. Out of time, it goes by the index alone.
func (w *roomRun) preview(ctx context.Context) error {
	err := w.events.Reach(ctx, w.acts.Grant)
	if err == nil {
		err = w.begin(ctx)
	}
	if err == nil {
		err = w.read(ctx, func() bool { return w.outlook.More })
	}
	if err == nil {
		err = w.count(ctx)
	}
	if errors.Is(err, context.DeadlineExceeded) && w.events.StopReading() {
		ctx, cancel := wait.Detach(ctx)
		defer cancel()
		return w.count(ctx)
	}
	return err
}

func (w *roomRun) count(ctx context.Context) error {
	batch, found, err := w.look(ctx)
	if err != nil {
		return err
	}
	chosen, err := w.events.Choose(ctx, w.acts.Grant, found)
	w.ended.senders, w.ended.lookedAt = map[id.UserID]*source.Sender{}, found.At
	for i, c := range chosen {
		if w.ended.senders[c.User] = found.Senders[c.User]; c.Ban == store.BanDue && found.Senders[c.User].Banned {
			chosen[i].Ban = store.BanStanding
		}
	}
	var counts store.Counts
	work := action.Work{Senders: chosen, Events: slices.Concat(batch.Ready, batch.ByAdmin, batch.Stranded)}
	for _, act := range []action.Action{action.Ban{}, action.Withdraw{}, action.Redact{}} {
		if err == nil {
			var result action.Result
			result, err = act.Preview(ctx, w.acts, work)
			counts.Add(result.Counts)
		}
	}
	if err == nil {
		err = w.finish(ctx, batch, found, action.Action.Preview)
	}
	if err == nil {
		w.ledger.Add(counts)
		w.ended.hasWork = w.ended.hasWork || len(work.Events)+counts.Banned+counts.InvitesWithdrawn > 0
	}
	return err
}

// resume catches up with the room, and accounts for what an earlier run had in flight.
func (w *roomRun) resume(ctx context.Context) error {
	err := w.events.Reach(ctx, w.acts.Grant)
	if err == nil {
		err = w.acts.Settle(ctx, time.Time{})
	}
	switch {
	case err != nil:
	case w.plan.EndsWithCaller && w.caller == nil:
		// Its caller got no reply, and will ask again.
		err = errInterrupted
	case w.plan.AwaitsParent:
		err = w.awaitParent(ctx)
	}
	if err != nil {
		return err
	}
	return w.begin(ctx)
}

func (w *roomRun) begin(ctx context.Context) error {
	w.ledger.Begin()
	return w.events.Select(ctx, w.acts.Grant, w.ledger.Report())
}

// next asks the source how the reading stands.
func (w *roomRun) next(ctx context.Context) error {
	outlook, err := w.events.Next(ctx)
	if err != nil {
		return fmt.Errorf("work out what to select: %w", err)
	}
	w.outlook = outlook
	w.ledger.Note(outlook.Unseen...)
	w.ledger.KeepFloor(outlook.StayFrom)
	return nil
}

// read adds history to the index for as long as more says.
func (w *roomRun) read(ctx context.Context, more func() bool) error {
	for {
		if err := w.next(ctx); err != nil || !more() {
			return err
		}
		if err := w.events.Read(ctx, w.acts.Grant); err != nil {
			return err
		}
	}
}

// look goes through the index once, and brings the report up to date.
func (w *roomRun) look(ctx context.Context) (*action.Batch, source.Scan, error) {
	for {
		if err := w.next(ctx); err != nil {
			return nil, source.Scan{}, err
		}
		batch := w.acts.NewBatch()
		found, err := w.events.Scan(ctx, w.acts.Grant, batch)
		if errors.Is(err, source.ErrMoved) {
			continue
		}
		if err != nil {
			return nil, found, fmt.Errorf("select events: %w", err)
		}
		return batch, found, w.ledger.Count(ctx, report.Tally{
			Remaining: batch.Remaining(), Stranded: len(batch.Stranded), Failed: batch.Failed,
			Skipped: found.Skipped, Uncertain: found.Uncertain, Notes: found.Notes,
		})
	}
}

// mode is Preview or Apply.
type mode func(action.Action, context.Context, *action.Room, action.Work) (action.Result, error)

// act keeps an action's notes, whether or not it fails.
func (w *roomRun) act(ctx context.Context, do mode, act action.Action, work action.Work) (action.Result, error) {
	result, err := do(act, ctx, w.acts, work)
	w.ledger.Note(result.Notes...)
	return result, err
}
