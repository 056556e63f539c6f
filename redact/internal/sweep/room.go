package sweep

import (
	"context"
	"errors"
	"fmt"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/redact/internal/authority"
	"redactd/redact/internal/dispatch"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/rules"
	"redactd/redact/internal/wait"
	"redactd/store"
)

const (
	// busyPoll is how often a run looks again while another has its last events in flight.
	busyPoll = 40 * time.Millisecond
	// maxSetbacks is how many passes in a row may fail before the run gives way to a later one.
	maxSetbacks = 4
	// longestWait is how long a run waits for the rate limit without a look at the room.
	longestWait = time.Minute
)

var (
	errInterrupted = refusal.Forbid("redactd stopped before it could answer the request")
	errCancelled   = refusal.Forbid("The sweep was cancelled")
)

// roomWork is the loop of one run in one room. It passes values between the parts, which do not know each other.
type roomWork struct {
	runner *Runner
	this   run
	room   id.RoomID

	grant   *authority.Grant
	view    *view
	filter  *filter
	courier *dispatch.Courier
	ledger  *ledger

	// strangers are to be banned last.
	strangers []store.Chosen
	setbacks  int
	waited    time.Duration
	// more says that the run stopped at its limit with events left.
	more     bool
	endWatch bool
}

func (r *Runner) newRoomWork(this run, room id.RoomID) *roomWork {
	sweep := this.sweep
	w := &roomWork{runner: r, this: this, room: room, view: r.newView(room), ledger: newLedger(r.Reports, this, room)}
	w.courier = r.Dispatcher.Courier(dispatch.Job{
		Lease: this.lease, Entry: entryOf(sweep), Room: room, Requester: sweep.Requester, Reason: sweep.Reason, Quarantine: sweep.Quarantine,
		Backlog: this.backlog, IsSuspect: func(user id.UserID) bool { return w.filter.selects(user) },
	})
	return w
}

// run sweeps the room and records how that ended. A refusal is an ending; only a failure is an error.
func (w *roomWork) run(ctx context.Context) (_ ending, listed bool, err error) {
	sweep := w.this.sweep
	if entry := entryOf(sweep); entry == rules.EntryBan || entry == rules.EntryRelations {
		// These answer pushed events, where every round of calls before the first redaction shows.
		w.view.readAhead(ctx, sweep.Requester)
	}
	w.grant, err = w.runner.Authorise(ctx, sweep, w.room, w.this.caller)
	if refused := refusal.In(err); refused != nil && !w.ledger.listed {
		return w.passOver(ctx, refused)
	}
	if err == nil {
		err = w.sweep(ctx)
	}
	if w.this.dry && errors.Is(err, context.DeadlineExceeded) && w.filter != nil {
		err = w.surveyIndexAlone(ctx)
	}
	switch refused := refusal.In(err); {
	case err == nil || refused != nil:
		return w.end(ctx, refused)
	case ctx.Err() == nil && !leaseLost(ctx, err):
		err = errors.Join(err, w.ledger.noteTrouble(ctx, err))
	}
	return ending{}, false, err
}

// passOver deals with a room that a sweep of all rooms has no authority in.
func (w *roomWork) passOver(ctx context.Context, refused *refusal.Refusal) (_ ending, listed bool, err error) {
	if selectorOf(w.this.sweep) == rules.BySender {
		listed, err = w.runner.leavesSomething(ctx, w.this, w.room)
	}
	if !listed || err != nil {
		return ending{}, false, err
	}
	err = w.ledger.passOver(ctx, refused)
	return ending{report: w.ledger.report, passedOver: true}, true, err
}

// sweep takes what the index has, then closes the index's gaps, until neither yields anything more.
func (w *roomWork) sweep(ctx context.Context) error {
	err := w.open(ctx)
	if err == nil && !w.this.dry && choosesSenders(w.this.sweep) {
		w.strangers, err = w.chooseAndBan(ctx)
	}
	for done := false; !done && err == nil; {
		if done, err = w.turn(ctx); errors.Is(err, errMoved) {
			err = ctx.Err()
		}
	}
	return err
}

func (w *roomWork) open(ctx context.Context) error {
	if err := w.view.open(ctx, w.grant); err != nil {
		return err
	}
	if !w.this.dry {
		if err := w.courier.Settle(ctx, time.Time{}); err != nil {
			return err
		}
	}
	if entryOf(w.this.sweep) == rules.EntrySender && w.this.caller == nil {
		// Its caller got no reply and will ask again. What was in flight has now been accounted for.
		return errInterrupted
	}
	w.ledger.begin()
	sweep, index, report := w.this.sweep, w.runner.Index, w.ledger.report
	of := subject{sweep: sweep, report: report, index: index, view: w.view, people: &people{
		sweep: sweep, room: w.room, index: index, view: w.view, server: w.runner.Authority.Server, period: periodOf(sweep, report.CeilingAt, w.this.dry),
	}}
	base, err := w.runner.newSelector(ctx, w.grant, of)
	if err == nil {
		w.filter, err = newFilter(base, of, w.grant, w.runner.Settings)
	}
	return err
}

// turn looks at the index once, and does the most useful thing next.
func (w *roomWork) turn(ctx context.Context) (done bool, err error) {
	p, err := w.plan(ctx)
	if err != nil {
		return false, err
	}
	need, walk := w.view.next(p.needs)
	var found survey
	if !w.this.dry || !walk {
		if found, err = w.survey(ctx, p.selection); err != nil {
			return false, err
		}
	}
	switch limit := w.this.limit; {
	case w.this.dry && !walk:
		return true, w.describe(ctx, found)
	case limit > 0 && w.ledger.report.Redacted >= limit && w.ledger.remaining > 0:
		w.more = true
		w.ledger.leaveToNextCall()
		return true, nil
	case found.unsettled > 0:
		return false, w.settle(ctx)
	case len(found.targets) > 0:
		return false, w.pass(ctx, found.targets, w.courier.Send)
	case walk:
		return false, w.view.step(ctx, w.grant, need, p.afterInstall)
	case len(found.byAdmin) > 0:
		return false, w.pass(ctx, found.byAdmin, w.courier.SendByAdmin)
	case found.busy > 0:
		return false, wait.Sleep(ctx, busyPoll)
	case len(w.strangers) > 0:
		err, w.strangers = w.evict(ctx, w.strangers), nil
		return false, err
	}
	return true, w.finish(ctx, p.selection, found)
}

func (w *roomWork) finish(ctx context.Context, selection store.Selection, found survey) (err error) {
	sweep := w.this.sweep
	if sweep.Quarantine {
		err = w.quarantineRest(ctx, selection, found.stranded)
	}
	if entryOf(sweep) == rules.EntryAdmin {
		// Its callers are told of each event.
		err = w.courier.RecordStranded(ctx, found.stranded[:min(len(found.stranded), w.this.limit)], leftNoActor, authority.ErrNoActor.Message)
	}
	if err != nil {
		return err
	}
	return w.ledger.finish(ctx)
}

func (w *roomWork) plan(ctx context.Context) (plan, error) {
	p, err := w.filter.plan(ctx)
	if err != nil {
		return p, fmt.Errorf("work out what to select: %w", err)
	}
	w.endWatch = p.endWatch
	w.ledger.notePlan(p)
	w.ledger.noteUnseen(w.view.unseen(w.this.sweep)...)
	return p, nil
}

func (w *roomWork) survey(ctx context.Context, selection store.Selection) (survey, error) {
	s := surveyor{
		this: w.this, index: w.runner.Index, selector: w.filter, grant: w.grant, claims: w.courier,
		server: w.runner.Authority.Server, stateTypes: w.runner.Settings.StateTypes,
	}
	found, err := s.survey(ctx, selection)
	if err != nil {
		return found, fmt.Errorf("select events: %w", err)
	}
	return found, w.ledger.tally(ctx, found)
}

// surveyIndexAlone gives a dry run that has run out of time the counts that are known so far.
func (w *roomWork) surveyIndexAlone(ctx context.Context) error {
	ctx, cancel := wait.Detach(ctx)
	defer cancel()
	if w.view.history != nil {
		w.view.history.Abandon()
	}
	w.filter.hurry()
	p, err := w.plan(ctx)
	if err != nil {
		return err
	}
	found, err := w.survey(ctx, p.selection)
	if err != nil {
		return err
	}
	return w.describe(ctx, found)
}

// settle catches up, and then confirms the redactions that were made although no reply said so.
func (w *roomWork) settle(ctx context.Context) error {
	began := time.Now()
	if err := w.view.catchUp(ctx); err != nil {
		return err
	}
	return w.courier.Settle(ctx, began)
}

// end records that the work is over, by a refusal or else because there is no more.
func (w *roomWork) end(ctx context.Context, refused *refusal.Refusal) (_ ending, listed bool, err error) {
	ctx, cancel := wait.Detach(ctx)
	defer cancel()
	refused = w.ledger.noteRefusal(refused)
	if w.ledger.listed && !w.this.dry {
		err = w.store(ctx, refused)
	}
	return ending{report: w.ledger.report, senders: w.ledger.senders, surveyedAt: w.ledger.surveyedAt, refused: refused}, w.ledger.listed, err
}

func (w *roomWork) store(ctx context.Context, refused *refusal.Refusal) error {
	// Redactions may have landed since the last catch-up, and the report has to be whole when the sweep ends.
	if w.ledger.remaining > 0 || w.courier.HasAbandoned() {
		if err := errors.Join(w.courier.Settle(ctx, time.Time{}), w.ledger.recount(ctx)); err != nil {
			return err
		}
	}
	if w.endWatch || refused != nil && !errors.Is(refused, errParentNotRedacted) {
		if err := w.runner.Watches.EndWatch(ctx, w.this.sweep.ID, 0); err != nil {
			return fmt.Errorf("end the watch: %w", err)
		}
	}
	return w.ledger.close(ctx, refused)
}
