package redact

import (
	"context"
	"sync"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/redact/internal/plan"
	"redactd/redact/internal/sweep"
	"redactd/store"
)

// Preview is what a dry run found.
type Preview struct {
	Sweep   *store.Sweep
	Senders map[id.UserID]int
	// UnsearchedRooms counts those for which the request had no time left. A sweep would search them.
	UnsearchedRooms int
	Details         map[id.UserID]SenderDetails
	// Confirm takes the rooms and senders that were found, and no others. It is nil if a note says why.
	Confirm *SweepRequest
}

// SenderDetails helps to tell a raider from a regular.
type SenderDetails struct {
	// JoinedAt is the time of their earliest known join, or 0.
	JoinedAt int64
	// Newcomer says that they provably first joined since the start of the range.
	Newcomer bool
	Samples  []id.EventID
}

// PreviewSweep counts what a request would redact. It changes nothing but the index.
func (e *Engine) PreviewSweep(ctx context.Context, caller *Caller, request SweepRequest) (_ *Preview, err error) {
	defer export(&err)
	ctx, cancel := context.WithTimeout(ctx, requestBudget)
	defer cancel()
	defer e.previews.add(caller.UserID(), -1)
	if e.previews.add(caller.UserID(), 1) > e.config.Limits.SweepsPerCaller {
		return nil, sweep.ErrTooMany
	}
	s, err := plan.ForRequest(caller.UserID(), request.forPlan(), plan.Secret(e.secret))
	if err == nil {
		err = e.admit(ctx, caller, s)
	}
	if err != nil {
		return nil, err
	}
	s.State, s.CreatedAt = store.Done, time.Now().UnixMilli()
	found, err := e.runner.Preview(ctx, request.forPlan(), s, caller.session)
	if err != nil {
		return nil, err
	}
	preview := &Preview{Sweep: s, Senders: map[id.UserID]int{}, Details: map[id.UserID]SenderDetails{}, UnsearchedRooms: found.Unsearched}
	if confirm := found.Confirm; confirm != nil {
		request.Until, request.Terms, request.Key = confirm.Until, (*Terms)(confirm.Terms), confirm.Key
		preview.Confirm = &request
	}
	for user, sender := range found.Senders {
		details := SenderDetails{JoinedAt: sender.JoinedAt, Newcomer: sender.Newcomer}
		if s.Scope == ScopeRoom {
			details.Samples = sender.Samples()
		}
		preview.Senders[user], preview.Details[user] = sender.Matched, details
	}
	return preview, nil
}

// previewCounts holds how many dry runs each caller has in this process. They are not stored, so the database cannot count them.
type previewCounts struct {
	mu      sync.Mutex
	running map[id.UserID]int
}

func (c *previewCounts) add(user id.UserID, change int) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.running == nil {
		c.running = map[id.UserID]int{}
	}
	if c.running[user] += change; c.running[user] == 0 {
		delete(c.running, user)
	}
	return c.running[user]
}
