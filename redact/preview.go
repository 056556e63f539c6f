package redact

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/store"
)

// Preview is what a dry run found.
type Preview struct {
	Sweep   *store.Sweep
	Senders map[id.UserID]int

	mu    sync.Mutex
	rooms []store.Report
}

func (p *Preview) addRoom(r *roomRun) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.rooms = append(p.rooms, r.report)
	for sender, count := range r.senders {
		p.Senders[sender] += count
	}
}

// PreviewSweep counts what a request would redact. It changes nothing but the index.
func (e *Engine) PreviewSweep(ctx context.Context, caller *Caller, request SweepRequest) (*Preview, error) {
	ctx, cancel := context.WithTimeout(ctx, requestBudget)
	defer cancel()
	defer e.previews.add(caller.UserID(), -1)
	if e.previews.add(caller.UserID(), 1) > e.config.Limits.SweepsPerCaller {
		return nil, errTooManySweeps
	}
	sweep := request.sweep(caller)
	if err := e.admit(ctx, caller, sweep); err != nil {
		return nil, err
	}
	preview := &Preview{Sweep: sweep, Senders: map[id.UserID]int{}}
	if err := (&run{engine: e, sweep: sweep, caller: caller, preview: preview}).allRooms(ctx); err != nil {
		return nil, err
	}
	slices.SortFunc(preview.rooms, func(a, b store.Report) int { return cmp.Or(b.Matched-a.Matched, cmp.Compare(a.RoomID, b.RoomID)) })
	sweep.State, sweep.CreatedAt, sweep.Rooms = store.Done, time.Now().UnixMilli(), preview.rooms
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
