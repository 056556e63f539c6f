package action

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/internal/homeserver"
	"redactd/redact/internal/rules"
	"redactd/redact/internal/throttle"
	"redactd/redact/internal/wait"
	"redactd/store"
)

const (
	// stretchSize bounds what a cancel cannot stop: Synapse runs a task to its end.
	stretchSize = 50
	taskPoll    = 200 * time.Millisecond
	// A task's wait is shown after slowTask, and ends after taskTime.
	slowTask, taskTime = 5 * time.Second, 30 * time.Second

	stuckTask = "Synapse has not run its admin redaction in time. It may yet; if not, look at its scheduled tasks"
)

// fallback has Synapse's own admin redaction take the events of one local sender for whom no one else can act.
type fallback struct {
	room    *Room
	admin   *homeserver.Session
	sender  id.UserID
	targets map[id.EventID]Target
	// redactions are those that history showed when it was last read. One that the sender did not make has no ID.
	redactions map[id.EventID]id.EventID
	result     Result
}

// RedactByAdmin is Redact for such events, of which it takes the first sender's.
type RedactByAdmin struct{ Redact }

// Apply gives Synapse only ranges that hold nothing else.
func (RedactByAdmin) Apply(ctx context.Context, r *Room, work Work) (Result, error) {
	f := &fallback{room: r, admin: r.via.Admin, sender: work.Events[0].sender, targets: map[id.EventID]Target{}}
	for _, t := range work.Events {
		if t.sender == f.sender {
			f.targets[t.ID] = t
		}
	}
	err := f.run(ctx)
	f.result.Notes = r.media.notes()
	return f.result, err
}

func (f *fallback) run(ctx context.Context) error {
	all, err := f.read(ctx)
	if err != nil {
		return err
	}
	wanted := map[id.EventID]bool{}
	for event := range f.targets {
		_, gone := f.redactions[event]
		wanted[event] = !gone
	}
	size := stretchSize
	if f.room.via.Config.Redaction.Pace > 0 {
		size = 1
	}
	for _, stretch := range rules.Stretches(all, wanted, size) {
		if f.room.stuck {
			break
		}
		if whole, err := f.take(ctx, stretch); !whole || err != nil {
			return err
		}
	}
	why := "Synapse's admin redaction cannot take this event without another that has to stay"
	if f.room.stuck {
		why = stuckTask
	}
	for _, t := range f.targets {
		claim, taken, err := f.claim(ctx, t)
		if taken {
			err = f.record(ctx, t, claim, why)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// read returns all of the sender's events in the room. Forwards, that never waits on another server.
func (f *fallback) read(ctx context.Context) (all []facts.Event, err error) {
	for from := ""; ; {
		page, err := f.admin.Messages(ctx, f.room.ID, homeserver.Walk{From: from, Forward: true, Sender: f.sender, Limit: 1000})
		if err != nil {
			return nil, fmt.Errorf("read a sender's events: %w", err)
		}
		if all = append(all, page.Events...); page.Next == "" || page.Next == from {
			break
		}
		from = page.Next
	}
	made := map[id.EventID]id.EventID{}
	for i := range all {
		if all[i].Sender == f.sender {
			made[all[i].Redacts] = all[i].ID
		}
	}
	f.redactions = map[id.EventID]id.EventID{}
	for i := range all {
		if all[i].Redacted {
			f.redactions[all[i].ID] = made[all[i].ID]
		}
	}
	return all, nil
}

func (f *fallback) claim(ctx context.Context, t Target) (*store.Claim, bool, error) {
	r := f.room
	claim := &store.Claim{Lease: r.Lease, Room: r.ID, Event: t.ID, Actor: f.sender}
	taken, err := r.via.Claims.Claim(ctx, claim, *cmp.Or(t.claim, &store.ClaimStatus{}), int(t.redactors))
	delete(r.abandoned, t.ID)
	delete(f.targets, t.ID)
	return claim, taken, err
}

// take sends one stretch if all of it can be claimed. Otherwise it is for the next scan to find what is left.
func (f *fallback) take(ctx context.Context, stretch rules.Stretch) (whole bool, err error) {
	r, via := f.room, f.room.via
	tokens := r.newAllowance()
	defer tokens.refund(ctx)
	if err := tokens.reserve(ctx, f.sender, len(stretch.Events)); err != nil {
		return false, err
	}
	// Synapse sends a stretch at its own pace, so the other servers are given the time for all of it first.
	var permit throttle.Permit
	defer func() { permit.Done(false) }()
	for _, event := range stretch.Events {
		permit.Done(false)
		if err := r.quarantineFirst(ctx, f.targets[event]); err != nil {
			return false, err
		}
		if permit, err = via.Federation.Await(ctx, r.asker()); err != nil {
			return false, err
		}
	}
	if err := r.renew(ctx, false); err != nil {
		return false, err
	}
	if err := via.Window.Acquire(ctx, throttle.Turn{Room: r.ID}); err != nil {
		return false, err
	}
	// The place is for the pace alone: a task can wait for long.
	via.Window.Release(r.ID)

	claims := map[*store.Claim]Target{}
	release := func() (err error) {
		ctx, cancel := wait.Detach(ctx)
		defer cancel()
		for claim, t := range claims {
			if t.attempts() == 0 {
				err = errors.Join(err, via.Claims.Release(ctx, claim, store.ClaimFree, false))
			}
		}
		return err
	}
	for _, event := range stretch.Events {
		t := f.targets[event]
		claim, taken, err := f.claim(ctx, t)
		if taken {
			claims[claim] = t
		}
		if err != nil || !taken {
			return false, errors.Join(err, release())
		}
	}
	task, err := f.admin.StartAdminRedaction(ctx, homeserver.AdminRedaction{
		Room: r.ID, User: f.sender, First: stretch.First, Last: stretch.Last, Limit: stretch.Limit, Reason: r.Plan.Reason,
	})
	if homeserver.Refusal(err) != nil {
		// Synapse runs one task for a user at a time, so this is tried again.
		return false, errors.Join(err, release())
	}
	if err != nil {
		return false, err
	}
	// A stretch is sent whole, so what it overdraws is taken from the allowance to come.
	tokens.spend(f.sender, len(claims))
	return true, f.await(ctx, task, claims)
}

// await believes the room, and not the task, about what was redacted.
func (f *fallback) await(ctx context.Context, task string, claims map[*store.Claim]Target) (err error) {
	var failures map[id.EventID]string
	ctx = homeserver.Within(ctx, taskTime)
	for began, ended, shown := time.Now(), false, false; !ended && err == nil; {
		if time.Since(began) > taskTime {
			return f.giveUp(ctx, claims)
		}
		if !shown && time.Since(began) > slowTask {
			shown, err = true, f.room.Explain(ctx, "Waiting for Synapse to run its admin redaction")
		}
		if err = cmp.Or(err, wait.Sleep(ctx, taskPoll)); err == nil {
			ended, failures, err = f.admin.AdminRedactionEnded(ctx, task)
		}
	}
	if err != nil {
		return err
	}
	// History can lag while an event of any room is being stored.
	_, _, err = wait.For(ctx, homeserver.SentEventLag, func() (struct{}, bool, error) {
		_, err := f.read(ctx)
		for claim := range claims {
			if f.redactions[claim.Event] == "" && failures[claim.Event] == "" {
				return struct{}{}, false, err
			}
		}
		return struct{}{}, true, err
	})
	for claim, t := range claims {
		if err == nil {
			err = f.record(ctx, t, claim, cmp.Or(failures[t.ID], "Synapse's admin redaction left this event"))
		}
	}
	return err
}

// giveUp leaves the claims pending, so that they still count if the task ever runs.
func (f *fallback) giveUp(ctx context.Context, claims map[*store.Claim]Target) (err error) {
	f.room.stuck = true
	for claim, t := range claims {
		if _, err = f.room.via.Claims.GiveUp(ctx, claim); err == nil {
			err = f.room.recordFailure(ctx, f.sender, t, "admin_redaction", stuckTask)
		}
		if err != nil {
			break
		}
	}
	return err
}

// record confirms a claimed event's redaction if history has one, and otherwise says why it stays.
func (f *fallback) record(ctx context.Context, t Target, claim *store.Claim, why string) error {
	r, via := f.room, f.room.via
	f.result.Sent++
	redaction, gone := f.redactions[t.ID]
	switch {
	case redaction != "":
		f.result.Redacted++
		via.Metrics.Redactions.WithLabelValues(string(redacted)).Inc()
		return via.Claims.Confirm(ctx, claim, redaction)
	case gone:
		return errors.Join(via.Claims.MarkRedacted(ctx, r.ID, []id.EventID{t.ID}), via.Claims.Release(ctx, claim, store.ClaimFree, false))
	}
	via.Metrics.Redactions.WithLabelValues(string(refused)).Inc()
	if err := r.recordFailure(ctx, f.sender, t, "admin_redaction", why); err != nil {
		return err
	}
	return via.Claims.Release(ctx, claim, store.ClaimRefused, false)
}
