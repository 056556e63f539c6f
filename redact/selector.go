package redact

import (
	"context"

	"maunium.net/go/mautrix/id"

	"redactd/store"
)

// The selectors that a sweep request can name.
const (
	ByEvent           = "event"
	BySender          = "sender"
	ByAddress         = "address"
	BySenderOrAddress = "sender_or_address"
	ByTime            = "time"
)

// The selectors of MSC3912 and MSC4293.
const (
	byRelation = "relation"
	byStay     = "stay"
)

// The scopes of a sweep.
const (
	ScopeRoom   = "room"
	ScopeGlobal = "global"
)

// The ways into the engine, as sweeps and the audit log name them.
const (
	entrySender    = "msc4194"
	entryRelations = "msc3912"
	entryBan       = "msc4293"
	entryAPI       = "api"
	entrySingle    = "redact"
)

// selector says which of a room's events a sweep is about.
type selector interface {
	// plan is asked before each pass.
	plan(ctx context.Context) (plan, error)
	// matcher is asked after each page is read from the index, and has the last word on its events.
	matcher(ctx context.Context) (func(*store.Event) bool, error)
}

type plan struct {
	selection store.Selection
	// wait says that nothing may be taken until more history is known.
	wait bool
	// walk asks for history further back, of walkSender or everyone.
	walk       bool
	walkSender id.UserID
	// afterInstall says that all of the selection dates from when redactd was already being pushed to.
	afterInstall bool
}

func newSelector(ctx context.Context, r *roomRun) (selector, error) {
	switch r.sweep.By {
	case byRelation:
		return newRelationSelector(ctx, r)
	case byStay:
		return newStaySelector(ctx, r)
	}
	return plainSelector{r}, nil
}

// plainSelector picks by event, sender, address or time, all of which the index can decide alone.
type plainSelector struct{ *roomRun }

func (s plainSelector) plan(context.Context) (plan, error) {
	sweep := s.sweep
	p := plan{selection: store.Selection{Room: s.room, Since: sweep.Since, Until: s.report.CeilingAt}}
	if sweep.Until != 0 {
		p.selection.Until = min(sweep.Until, s.report.CeilingAt)
	}
	switch sweep.By {
	case ByEvent:
		p.selection.Event = sweep.EventID
		return p, nil
	case ByAddress:
		p.selection.Address = addressOf(sweep)
		return p, nil
	case BySenderOrAddress:
		p.selection.Address, p.selection.Sender = addressOf(sweep), sweep.UserID
	case BySender:
		p.selection.Sender = sweep.UserID
	}
	if s.history == nil {
		return p, nil
	}
	edge := s.history.edge()
	p.walk = edge == nil || edge.At >= sweep.Since
	p.afterInstall = sweep.Since >= s.history.firstRunAt
	if sweep.Since == 0 && sweep.Until == 0 {
		p.walkSender = p.selection.Sender
	} else if sweep.Until != 0 && p.walk && !s.history.exhausted() {
		// A remote sender's time can be judged only beside everyone else's events, and until then a backdated one may look older than it is.
		p.wait = edge == nil || edge.At > sweep.Until
	}
	return p, nil
}

func (plainSelector) matcher(context.Context) (func(*store.Event) bool, error) {
	return func(*store.Event) bool { return true }, nil
}

func addressOf(sweep *store.Sweep) store.Address {
	return store.Address{Room: sweep.RoomID, Event: sweep.EventID, User: sweep.UserID}
}

// sparesModerators reports whether a sweep is too broad to be trusted with the protected group's events.
func sparesModerators(sweep *store.Sweep) bool {
	return sweep.Scope == ScopeGlobal || sweep.By == ByAddress || sweep.By == BySenderOrAddress || sweep.By == ByTime
}
