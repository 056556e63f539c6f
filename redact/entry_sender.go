package redact

import (
	"context"
	"errors"

	"maunium.net/go/mautrix/id"

	"redactd/store"
)

// SenderRequest is a call of MSC4194.
type SenderRequest struct {
	Room   id.RoomID
	Sender id.UserID
	Limit  int
	Reason string
}

// SenderResult is its reply. More is never true with nothing redacted.
type SenderResult struct {
	store.Counts
	More bool
}

// RedactSender redacts a sender's newest events in a room, and waits for that.
// https://github.com/matrix-org/matrix-spec-proposals/pull/4194
func (e *Engine) RedactSender(ctx context.Context, caller *Caller, request SenderRequest) (SenderResult, error) {
	ctx, cancel := context.WithTimeout(ctx, requestBudget)
	defer cancel()
	sweep := &store.Sweep{
		Entry: entrySender, By: BySender, Scope: ScopeRoom,
		Requester: caller.UserID(), RoomID: request.Room, UserID: request.Sender, Reason: request.Reason,
	}
	r := (&run{engine: e, sweep: sweep, caller: caller, limit: request.Limit}).newRoomRun(request.Room)
	err := errors.Join(checkRoomID(request.Room), checkUserID(request.Sender))
	if err == nil {
		err = r.authorise(ctx)
	}
	if err != nil {
		return SenderResult{}, e.refuse(ctx, sweep, err)
	}
	if r.lease, err = e.create(ctx, sweep, 0); err != nil {
		return SenderResult{}, err
	}
	ctx, release := e.leases.hold(ctx, r.lease)
	defer release()

	stopped := r.sweepRoom(ctx)
	if leaseLost(ctx, stopped) {
		stopped = &Refusal{Code: Forbidden, left: leftInterrupted, Message: "The sweep was cancelled"}
	}
	counts, err := r.finishRequest(ctx, stopped)
	switch {
	case err != nil:
		return SenderResult{}, err
	case stopped != nil && counts.Redacted == 0:
		return SenderResult{}, stopped
	}
	return SenderResult{Counts: counts, More: r.more || stopped != nil}, nil
}

// finishRequest ends a sweep that lasts only as long as its request, and returns its counts.
func (r *roomRun) finishRequest(ctx context.Context, stopped error) (store.Counts, error) {
	ctx, cancel := detached(ctx)
	defer cancel()
	db := r.engine.store
	// What is left is the next call's.
	r.remaining = 0
	r.sweep.State = store.Done
	if asRefusal(stopped) == nil {
		if stopped != nil && r.report.Redacted == 0 {
			r.sweep.State, r.sweep.Error = store.Failed, Describe(stopped)
		}
		stopped = nil
	}
	if err := r.end(ctx, stopped); err != nil {
		return store.Counts{}, err
	}
	if stopped != nil {
		r.conclude()
	}
	if _, err := db.Finish(ctx, r.lease, r.sweep); err != nil {
		return store.Counts{}, err
	}
	finished, err := db.Sweep(ctx, r.sweep.ID)
	if finished == nil {
		return store.Counts{}, err
	}
	return finished.Total(), nil
}
