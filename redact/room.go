package redact

import (
	"context"
	"errors"
	"fmt"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/store"
)

const (
	// busyPoll is how often a run looks again while another has its last events in flight.
	busyPoll = 40 * time.Millisecond
	// maxSetbacks is how many passes in a row may fail before the run gives way to a later one.
	maxSetbacks = 4
)

var errInterrupted = &Refusal{
	Code: Forbidden, left: leftInterrupted,
	Message: "redactd stopped before it could answer the request",
}

// roomRun is a run's work in one room.
type roomRun struct {
	*run
	room      id.RoomID
	authority *authority
	// history is nil where no one can read the room.
	history *history
	// headAhead is a read for the first catch-up that was begun early, if any.
	headAhead *headRead
	selector  selector

	report store.Report
	// listed says that the room belongs in the sweep's report.
	listed bool
	// remaining counts the events that the last pass found and that are not known to be dealt with.
	remaining int
	// more says that the run stopped at its limit with events left.
	more     bool
	endWatch bool

	// abandoned holds when this run first saw each claim that no one is working on. See judgeClaim.
	abandoned map[id.EventID]time.Time
	settledAt time.Time
	// serial is set once the homeserver has rate-limited the caller's own token.
	serial bool
	media  quarantine
	// senders counts a dry run's events.
	senders map[id.UserID]int
}

func (r *run) newRoomRun(room id.RoomID) *roomRun {
	rr := &roomRun{run: r, room: room, report: store.Report{RoomID: room}, listed: r.sweep.Scope == ScopeRoom, abandoned: map[id.EventID]time.Time{}}
	for i := range r.sweep.Rooms {
		if earlier := r.sweep.Rooms[i]; earlier.RoomID == room {
			rr.report, rr.listed = earlier, true
			rr.remaining = earlier.Matched - earlier.Redacted - earlier.Failed
		}
	}
	return rr
}

// work sweeps the room and records how that ended. A refusal is an ending; only a failure is an error.
func (r *roomRun) work(ctx context.Context, likely bool) error {
	if r.sweep.Entry == entryBan || r.sweep.Entry == entryRelations {
		// These answer pushed events, where every round of calls before the first redaction shows.
		defer r.readAhead(ctx)()
	}
	err := r.authorise(ctx)
	if err == nil && !likely && r.authority.reader != nil {
		// Someone who has never been in a room has sent nothing there, which spares a walk of its history.
		if member, err := r.authority.reader.Member(ctx, r.room, r.sweep.UserID); err != nil || member.ID == "" {
			return err
		}
	}
	if err == nil {
		err = r.sweepRoom(ctx)
	}
	return r.end(ctx, err)
}

func (r *roomRun) authorise(ctx context.Context) error {
	a, err := r.engine.authorise(ctx, r.sweep, r.room, r.caller)
	if err == nil {
		r.authority = a
	}
	return err
}

// sweepRoom takes what the index has, then closes the index's gaps, until neither yields anything more.
func (r *roomRun) sweepRoom(ctx context.Context) (err error) {
	if err := r.open(ctx); err != nil {
		return err
	}
	for setbacks := 0; ; {
		p, err := r.selector.plan(ctx)
		if err != nil {
			return err
		}
		walk := p.walk && !r.history.exhausted()
		var found survey
		if !p.wait && (r.preview == nil || !walk) {
			if found, err = r.survey(ctx, p.selection); err != nil {
				return err
			}
		}
		switch {
		case r.preview != nil && !walk:
			return nil
		case r.limit > 0 && r.report.Redacted >= r.limit && r.remaining > 0:
			r.more = true
			return nil
		case found.settleNow:
			err = r.settle(ctx)
		case len(found.targets) > 0:
			err = r.pass(ctx, found.targets, &setbacks)
		case walk:
			err = r.stepBack(ctx, p)
		case found.busy+found.unsettled > 0:
			err = sleep(ctx, busyPoll)
		default:
			r.report.Finished = true
			return nil
		}
		if err != nil {
			return err
		}
	}
}

func (r *roomRun) open(ctx context.Context) (err error) {
	if err := r.openView(ctx); err != nil {
		return err
	}
	if r.preview == nil {
		if err := r.engine.store.Settle(ctx, r.room, r.lease.Run); err != nil {
			return err
		}
	}
	if r.sweep.Entry == entrySender && r.caller == nil {
		// Its caller got no reply and will ask again. What was in flight has now been accounted for.
		return errInterrupted
	}
	if r.report.CeilingAt == 0 {
		r.report.CeilingAt = time.Now().UnixMilli()
	}
	r.selector, err = newSelector(ctx, r)
	return err
}

func (r *roomRun) stepBack(ctx context.Context, p plan) error {
	if r.history.edge() == nil {
		if err := r.checkView(ctx, p); err != nil {
			return err
		}
	}
	return r.history.stepBack(ctx, p.walkSender)
}

// settle catches up, and then confirms the redactions that were made although no reply said so.
func (r *roomRun) settle(ctx context.Context) error {
	began := time.Now()
	if r.history != nil {
		if err := r.history.catchUp(ctx); err != nil {
			return err
		}
	}
	r.settledAt = began
	return r.engine.store.Settle(ctx, r.room, r.lease.Run)
}

// pass sends one survey's redactions, and waits as the homeserver's answers require.
func (r *roomRun) pass(ctx context.Context, targets []target, setbacks *int) error {
	if r.limit > 0 {
		targets = targets[:min(len(targets), r.limit-r.report.Redacted)]
	}
	result, err := r.send(ctx, targets)
	if result.redacted > 0 {
		*setbacks = 0
	}
	switch {
	case err != nil:
		return err
	case result.retryAfter > 0:
		if deadline, ok := ctx.Deadline(); ok && time.Until(deadline) < result.retryAfter {
			return &RateLimited{After: result.retryAfter, Message: "The homeserver is limiting redactions"}
		}
		err = sleep(ctx, result.retryAfter)
	case result.failure != nil:
		if *setbacks++; *setbacks > maxSetbacks {
			return result.failure
		}
		err = sleep(ctx, 100*time.Millisecond<<*setbacks)
	case result.sent == 0:
		return sleep(ctx, busyPoll)
	}
	if err == nil && result.failure != nil {
		return r.settle(ctx)
	}
	return err
}

// end records how the work in the room ended, and passes on any error that is not a refusal.
func (r *roomRun) end(ctx context.Context, err error) error {
	refusal := asRefusal(err)
	if r.preview != nil && errors.Is(err, context.DeadlineExceeded) && r.selector != nil {
		r.noteUnseen(unseenUnread)
		err = r.surveyIndexAlone(ctx)
	}
	if err != nil && refusal == nil {
		return err
	}
	ctx, cancel := detached(ctx)
	defer cancel()
	if refusal != nil {
		r.report.LeftCode, r.report.LeftReason = refusal.left, refusal.Message
		if r.report.Finished {
			r.report.LeftReason = "The watch for late events has ended. " + refusal.Message
		}
	} else if r.report.LeftCode == leftNoActor && r.remaining > 0 && r.report.Redacted == 0 && r.report.Matched == r.remaining {
		refusal = errNoActor
	}
	// A room that the requester has no authority in must not show in a global sweep's report.
	if !r.listed {
		return nil
	}
	r.recordEnd(r.room, refusal)
	if r.preview != nil {
		r.preview.addRoom(r)
		return nil
	}
	if err := r.settleLastClaims(ctx); err != nil {
		return err
	}
	if r.endWatch || refusal != nil && !errors.Is(refusal, errParentNotRedacted) {
		if err := r.engine.store.EndWatch(ctx, r.sweep.ID, 0); err != nil {
			return err
		}
	}
	if refusal != nil || r.report.LeftCode == leftNoActor {
		entry := r.auditEntry(store.OutcomeFailed)
		if r.sweep.By == ByAddress || r.sweep.By == BySenderOrAddress {
			// Whose address it was is not for this room's moderators to learn.
			entry.Sender = ""
		}
		entry.Code, entry.Detail = r.report.LeftCode, r.report.LeftReason
		if refusal != nil && refusal.left == leftForbidden {
			entry.Outcome, entry.Code = store.OutcomeRefused, string(refusal.Code)
		}
		if err := r.engine.store.Record(ctx, entry); err != nil {
			return err
		}
	}
	return r.save(ctx)
}

// settleLastClaims confirms redactions that have landed since the last catch-up, so that the report is whole when the sweep ends.
func (r *roomRun) settleLastClaims(ctx context.Context) error {
	if r.remaining == 0 && len(r.abandoned) == 0 {
		return nil
	}
	before := r.report.Redacted
	if err := r.engine.store.Settle(ctx, r.room, r.lease.Run); err != nil {
		return err
	}
	err := r.save(ctx)
	r.remaining = max(r.remaining-(r.report.Redacted-before), 0)
	return err
}

// surveyIndexAlone gives a dry run that has run out of time the counts that are known so far.
func (r *roomRun) surveyIndexAlone(ctx context.Context) error {
	ctx, cancel := detached(ctx)
	defer cancel()
	p, err := r.selector.plan(ctx)
	if err == nil {
		_, err = r.survey(ctx, p.selection)
	}
	return err
}

func (r *roomRun) save(ctx context.Context) error {
	if r.preview != nil || !r.listed {
		return nil
	}
	if err := r.engine.store.SaveReport(ctx, r.sweep.ID, &r.report, r.remaining); err != nil {
		return fmt.Errorf("save the report: %w", err)
	}
	return nil
}

func (r *roomRun) auditEntry(outcome string) store.AuditEntry {
	return store.AuditEntry{
		Entry: r.sweep.Entry, SweepID: r.sweep.ID, Requester: r.sweep.Requester, RoomID: r.room,
		Sender: r.sweep.UserID, Reason: r.sweep.Reason, Outcome: outcome,
	}
}
