package sweep

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/rs/zerolog"
	"maunium.net/go/mautrix/id"

	"redactd/internal/homeserver"
	"redactd/redact/internal/authority"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/rules"
	"redactd/redact/internal/timeline"
	"redactd/redact/internal/wait"
	"redactd/store"
)

// acceptBudget bounds the look at a room that comes before a sweep's end is fixed.
const acceptBudget = 2 * time.Second

// Authorise checks that a sweep's requester may run it in a room now. Caller is nil in the background.
func (r *Runner) Authorise(ctx context.Context, sweep *store.Sweep, room id.RoomID, caller *homeserver.Session) (*authority.Grant, error) {
	return r.Authority.Check(ctx, authority.Request{
		Entry: entryOf(sweep), Room: room, Requester: sweep.Requester, Caller: caller,
		Target: sweep.UserID, OwnOnly: sweep.OwnOnly, NeedsOthers: NeedsOthers(sweep), AsRequester: sweep.Terms.AsRequester,
	})
}

// NeedsOthers reports whether a sweep is pointless without the right to redact other people's events.
func NeedsOthers(sweep *store.Sweep) bool {
	by := selectorOf(sweep)
	if by == rules.ByEvent || by == rules.BySender {
		return len(sweep.Terms.Globs) > 0 || slices.ContainsFunc(namedUsers(sweep), func(user id.UserID) bool { return user != sweep.Requester })
	}
	return by != rules.ByRelation
}

// LookUp finds the event that a sweep names. Only someone who may redact others gets the admin API's sight.
func (r *Runner) LookUp(ctx context.Context, grant *authority.Grant, sweep *store.Sweep) (*store.Event, error) {
	var finders []timeline.Finder
	if grant.Reader != nil {
		finders = append(finders, grant.Reader)
	}
	if admin := r.Authority.Admin(); admin != nil && grant.NotOthers == nil {
		finders = append(finders, admin)
	}
	return r.Timeline.LookUp(ctx, sweep.RoomID, sweep.EventID, finders)
}

// End returns the Until of a sweep that is being accepted. One that picks people ends now, however late it runs.
// A catch-up comes first, as the proof of which remote events were already there. Grant is nil if no room was named.
func (r *Runner) End(ctx context.Context, grant *authority.Grant, sweep *store.Sweep) int64 {
	by := selectorOf(sweep)
	if !picksPeople(sweep) {
		return sweep.Until
	}
	if grant != nil && by != rules.ByAddress {
		ctx, cancel := context.WithTimeout(ctx, acceptBudget)
		defer cancel()
		v := r.newView(sweep.RoomID)
		defer v.close()
		for err := v.open(ctx, grant); err != nil && homeserver.Refusal(err) == nil; err = v.open(ctx, grant) {
			if wait.Sleep(ctx, max(homeserver.RetryAfter(err), acceptBudget/10)) != nil {
				zerolog.Ctx(ctx).Debug().Err(err).Msg("A sweep is accepted without a catch-up")
				break
			}
		}
	}
	return min(cmp.Or(sweep.Until, math.MaxInt64), time.Now().UnixMilli())
}

// Preview is what a dry run found.
type Preview struct {
	Rooms   []store.Report
	Senders map[id.UserID]Sender
	Unseen  []string
	// Unsearched counts the rooms for which there was no time.
	Unsearched int
	// At is a time by which the index held nothing of the selection that is not counted. It is 0 for a sweep of all rooms.
	At int64
}

// Preview counts what a sweep that is not stored would redact, by room and by sender.
func (r *Runner) Preview(ctx context.Context, sweep *store.Sweep, caller *homeserver.Session) (Preview, error) {
	defer r.Gate.Person()()
	endings, unsearched, err := r.allRooms(ctx, run{sweep: sweep, caller: caller, dry: true})
	if err != nil {
		return Preview{}, err
	}
	found := Preview{Senders: map[id.UserID]Sender{}, Unsearched: unsearched}
	for i := range endings {
		if found.Rooms = append(found.Rooms, endings[i].report); !isGlobal(sweep) {
			found.At = endings[i].surveyedAt
		}
		for user, sender := range endings[i].senders {
			if before, seen := found.Senders[user]; seen {
				sender = Sender{Matched: before.Matched + sender.Matched}
			}
			found.Senders[user] = sender
		}
	}
	slices.SortFunc(found.Rooms, func(a, b store.Report) int { return cmp.Or(b.Matched-a.Matched, cmp.Compare(a.RoomID, b.RoomID)) })
	ctx, cancel := wait.Detach(ctx)
	defer cancel()
	if found.Unseen, err = r.unseenAnywhere(ctx, sweep); unsearched > 0 {
		found.Unseen = append(found.Unseen, fmt.Sprintf("There was no time to search %d more rooms. The sweep itself searches them.", unsearched))
	}
	return found, err
}

// Answer is the result of a sweep that lasts only as long as its request. More is never true with nothing redacted.
type Answer struct {
	Counts store.Counts
	More   bool
	// Unseen says which history could not be read.
	Unseen []string
}

// Answer stores and runs such a sweep, for up to limit events.
func (r *Runner) Answer(ctx context.Context, grant *authority.Grant, sweep *store.Sweep, caller *homeserver.Session, limit int) (Answer, error) {
	lease, err := r.Create(ctx, sweep, 0)
	if err != nil {
		return Answer{}, err
	}
	ctx, release := r.Hold(ctx, lease)
	defer release()
	defer r.Gate.Person()()

	work := r.newRoomWork(run{sweep: sweep, lease: lease, caller: caller, limit: limit}, sweep.RoomID)
	defer work.view.close()
	work.grant = grant
	stopped := work.sweep(ctx)
	if leaseLost(ctx, stopped) {
		stopped = errCancelled
	}
	report, err := r.finishRequest(ctx, work, stopped)
	switch {
	case err != nil:
		return Answer{}, err
	case stopped != nil && report.Redacted == 0:
		return Answer{}, stopped
	}
	unseen := slices.DeleteFunc(report.Unseen, func(what string) bool { return what == unseenSoftFailed })
	return Answer{Counts: report.Counts, More: work.more || stopped != nil, Unseen: unseen}, nil
}

// finishRequest ends a request's sweep however it stopped, and returns its report as stored.
func (r *Runner) finishRequest(ctx context.Context, work *roomWork, stopped error) (store.Report, error) {
	ctx, cancel := wait.Detach(ctx)
	defer cancel()
	work.ledger.leaveToNextCall()
	refused := refusal.In(stopped)
	ended, _, err := work.end(ctx, refused)
	if err != nil {
		return store.Report{}, err
	}
	final := *work.this.sweep
	switch {
	case refused != nil:
		final.State, final.Error = conclude(&final, []ending{ended})
	case stopped != nil && ended.report.Redacted == 0:
		final.State, final.Error = store.Failed, refusal.Describe(stopped)
	default:
		final.State = store.Done
	}
	if _, err := r.Sweeps.Finish(ctx, work.this.lease, &final); err != nil {
		return store.Report{}, err
	}
	stored, err := r.Sweeps.Sweep(ctx, final.ID)
	if stored == nil || len(stored.Rooms) == 0 {
		return store.Report{}, err
	}
	return stored.Rooms[0], nil
}
