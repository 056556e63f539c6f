package sweep

import (
	"cmp"
	"context"
	"crypto/rand"
	"slices"

	"maunium.net/go/mautrix/id"

	"redactd/internal/homeserver"
	"redactd/redact/internal/authority"
	"redactd/redact/internal/plan"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/report"
	"redactd/redact/internal/source"
	"redactd/redact/internal/wait"
	"redactd/store"
)

// Authorise checks that a plan's requester may run it in a room now. Caller is nil in the background.
func (r *Runner) Authorise(ctx context.Context, p *plan.Plan, room id.RoomID, caller *homeserver.Session) (*authority.Grant, error) {
	return r.Source.Authority.Check(ctx, authority.Request{Rights: p.Rights, Room: room, Requester: p.Requester, Caller: caller})
}

// Preview is what a dry run found, besides its sweep's reports and notes.
type Preview struct {
	Senders map[id.UserID]source.Sender
	// Unsearched counts the rooms for which there was no time.
	Unsearched int
	// Confirm is nil if a note says why there is none.
	Confirm *plan.Request
}

// Preview fills in what a request's sweep, which is not stored, would report.
func (r *Runner) Preview(ctx context.Context, request plan.Request, sweep *store.Sweep, caller *homeserver.Session) (Preview, error) {
	defer r.Gate.Person()()
	this := newRun(plan.Of(sweep), nil, store.Lease{}, caller)
	this.do = (*roomRun).preview
	endings, late, all, err := r.allRooms(ctx, this)
	if err != nil || late > 0 && late == all {
		return Preview{}, cmp.Or(err, context.DeadlineExceeded)
	}
	found, worthIt := Preview{Senders: map[id.UserID]source.Sender{}, Unsearched: late}, false
	shown := plan.Shown{Until: sweep.Until}
	for _, ended := range endings {
		room := &ended.report
		sweep.Rooms = append(sweep.Rooms, *room)
		// Some rooms are listed only to say that nothing will be done there.
		spared := this.plan.Rooms.Many && !ended.hasWork && room.SkippedBecause[string(report.Moderator)] > 0
		if ended.passedOver || spared || !this.plan.ConfirmsRoom(room.RoomID) {
			continue
		}
		if shown.Rooms = append(shown.Rooms, room.RoomID); !this.plan.Rooms.Many {
			sweep.CreatedAt = max(sweep.CreatedAt, ended.lookedAt)
		}
		// Where the senders are named, a sweep may find what the preview could not see.
		named := this.plan.Senders.ByName && len(this.plan.Senders.Patterns) == 0 && (!this.plan.Senders.Many || len(ended.senders) > 0)
		worthIt = worthIt || ended.hasWork || named && slices.ContainsFunc(room.Notes, func(n store.Note) bool { return report.MayFindMore(report.Code(n.Code)) })
		for user, sender := range ended.senders {
			if before, seen := found.Senders[user]; seen {
				sender = &source.Sender{Matched: before.Matched + sender.Matched}
			} else {
				shown.Senders = append(shown.Senders, user)
			}
			found.Senders[user] = *sender
		}
	}
	slices.SortFunc(sweep.Rooms, func(a, b store.Report) int { return cmp.Or(b.Matched-a.Matched, cmp.Compare(a.RoomID, b.RoomID)) })

	var notes []store.Note
	if late > 0 {
		notes = append(notes, store.Note{Code: string(report.RoomsUnsearched), Count: late})
	}
	if this.plan.Quarantine {
		notes = append(notes, store.Note{Code: string(report.QuarantineCopies)})
	}
	shown.At = sweep.CreatedAt
	switch confirm, fits := plan.Confirm(request, this.plan, shown, rand.Text()); {
	case !worthIt || confirm.Terms.OnlyUsers != nil && len(confirm.Terms.OnlyUsers) == 0:
		notes = append(notes, store.Note{Code: string(report.NothingToTake)})
	case !fits:
		notes = append(notes, store.Note{Code: string(report.TooManyToConfirm)})
	default:
		found.Confirm = &confirm
	}
	ctx, cancel := wait.Detach(ctx)
	defer cancel()
	return found, r.noteWhole(ctx, this, sweep, notes...)
}

// Answer stores and runs a sweep that lasts only as long as its request, for up to limit events. More is never true with nothing redacted.
func (r *Runner) Answer(ctx context.Context, grant *authority.Grant, sweep *store.Sweep, caller *homeserver.Session, limit int) (_ store.Report, more bool, _ error) {
	lease, err := r.Create(ctx, sweep, 0)
	if err != nil {
		return store.Report{}, false, err
	}
	ctx, release := r.Hold(ctx, lease)
	defer release()
	defer r.Gate.Person()()

	p := plan.Of(sweep)
	p.Limit = limit
	w := r.in(sweep.RoomID, newRun(p, nil, lease, caller))
	defer w.events.Close()
	w.acts.Grant = grant
	stopped := w.apply(ctx)
	if leaseLost(ctx, stopped) {
		stopped = errCancelled
	}

	ctx, cancel := wait.Detach(ctx)
	defer cancel()
	w.ledger.LeaveRest()
	refused := refusal.In(stopped)
	if err := w.end(ctx, refused); err != nil {
		return store.Report{}, false, err
	}
	if sweep.State = store.Done; refused != nil {
		sweep.State, sweep.Error = conclude(false, []ending{w.ended})
	} else if stopped != nil && w.ended.report.Redacted == 0 {
		sweep.State, sweep.Error = store.Failed, refusal.Describe(stopped)
	}
	if _, err := r.Sweeps.Finish(ctx, lease, sweep); err != nil {
		return store.Report{}, false, err
	}
	stored, err := r.Sweeps.Sweep(ctx, sweep.ID)
	if stored == nil || len(stored.Rooms) == 0 || stopped != nil && stored.Rooms[0].Redacted == 0 {
		return store.Report{}, false, cmp.Or(err, stopped)
	}
	return stored.Rooms[0], w.more || stopped != nil, nil
}
