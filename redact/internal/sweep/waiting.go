package sweep

import (
	"cmp"
	"context"
	"maps"
	"sync"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/homeserver"
	"redactd/redact/internal/plan"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/wait"
	"redactd/store"
)

const (
	// maxSeats bounds the runs that wait for a rate limit, and so hold a worker. One that others wait behind gives way after seatTime.
	maxSeats, seatTime = 100, 30 * time.Second
	// A sweep looks again for what it could not reach after firstLook, and then after twice as long each time, for lookSpan.
	firstLook, lookSpan = 15 * time.Second, 24 * time.Hour

	policyServerCause = "If the room has a policy server, that has to sign each event, and may be slow or down"
)

// seats lets one run wait for each requester's rate limit. Their other sweeps would only wait too, and so do not begin.
type seats struct {
	mu    sync.Mutex
	taken map[seatName]*seat
}

type seatName struct {
	requester id.UserID
	forOthers bool
}

type seat struct {
	run *run
	// since is when the run began to wait, and until when it is taken to have got on, unless it waits again.
	since, until time.Time
	why          string
	wanted       bool
}

func seatOf(this *run) seatName { return seatName{this.plan.Requester, this.plan.Rights.NeedsOthers} }

// find returns a run's seat, or nil if that is free. The lock must be held.
func (s *seats) find(this *run) *seat {
	maps.DeleteFunc(s.taken, func(_ seatName, held *seat) bool { return time.Now().After(held.until) })
	return s.taken[seatOf(this)]
}

func (s *seats) take(this *run, limited *refusal.RateLimited) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.taken == nil {
		s.taken = map[seatName]*seat{}
	}
	found := s.find(this)
	if found == nil && len(s.taken) < maxSeats {
		found = &seat{run: this, since: time.Now(), why: limited.Message}
		s.taken[seatOf(this)] = found
	}
	if found == nil || found.run != this || found.wanted && time.Since(found.since) >= seatTime {
		return false
	}
	found.until = time.Now().Add(limited.After + time.Second)
	return true
}

// admit returns the limit that another of the requester's runs is waiting for, if one is.
func (s *seats) admit(this *run) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	found := s.find(this)
	if found == nil || this.caller != nil {
		return nil
	}
	found.wanted = true
	return comeBack(this.plan, &refusal.RateLimited{Message: found.why})
}

func (s *seats) leave(this *run) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if found := s.find(this); found != nil && found.run == this {
		delete(s.taken, seatOf(this))
	}
}

// comeBack has a sweep that gives way stay away the longer, the longer it has been waiting.
func comeBack(p *plan.Plan, limited *refusal.RateLimited) error {
	pause := min(max(time.Since(time.UnixMilli(p.AcceptedAt()))/4, time.Second), 20*time.Second)
	return &refusal.RateLimited{After: max(limited.After, pause), Message: limited.Message}
}

// planLook sets when a sweep that has ended looks again, if any room calls for that.
func planLook(sweep *store.Sweep, wanted bool) {
	waited := firstLook<<sweep.Looks - firstLook
	switch {
	case !wanted:
		sweep.AgainAt, sweep.Looks = 0, 0
	case sweep.AgainAt == 0 && waited < lookSpan:
		sweep.AgainAt = time.Now().Add(min(firstLook<<sweep.Looks, lookSpan-waited)).UnixMilli()
		sweep.Looks++
	}
}

var slowCauses = map[string]string{
	"redact": policyServerCause, "ban": policyServerCause, "kick": policyServerCause,
	"messages": "It may be waiting for another server's history",
}

// showingWaits has a sweep say so while one of its calls to the homeserver is taking long.
func (r *Runner) showingWaits(ctx context.Context, sweep int64) context.Context {
	return homeserver.WhenSlow(ctx, func(call string, ended <-chan struct{}) {
		why := "The homeserver is slow to answer (" + call + "). " + cmp.Or(slowCauses[call], "In a room that it has only just joined, it first has to fetch all the members")
		say := func(done bool) {
			ctx, cancel := wait.Detach(ctx)
			defer cancel()
			// It is only a hint, and the run's own writes will show a failure of the database.
			_ = r.Records.Waits(ctx, sweep, why, done)
		}
		say(false)
		<-ended
		say(true)
	})
}
