// Package timeline gives events their order and time in the index, and closes its gaps from the homeserver's history.
package timeline

import (
	"context"
	"hash/maphash"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/homeserver"
	"redactd/redact/internal/rules"
	"redactd/store"
)

// Index is where events are kept, with how much of each room's history has been read.
type Index interface {
	Write(ctx context.Context, change func(*store.Writer) error) error
	ReadStream(ctx context.Context) (store.Stream, error)
	Events(ctx context.Context, room id.RoomID, ids []id.EventID) (map[id.EventID]store.Event, error)
	Members(ctx context.Context, room id.RoomID, user id.UserID) ([]store.Event, error)
	CountUnchecked(ctx context.Context, arrivals store.Arrivals) (shown, softFailed int, err error)
	SoftFailedBurst(ctx context.Context, room id.RoomID, server string, since int64, size int) (bool, error)
	InBurst(ctx context.Context, room id.RoomID, sender id.UserID, since int64, size int) (bool, error)
	ReachesDepth(ctx context.Context, room id.RoomID, since, depth int64) (bool, error)
	Coverage(ctx context.Context, view store.View) (*store.Coverage, error)
	BeginCoverage(ctx context.Context, view store.View, c *store.Coverage) error
	ExtendCoverage(ctx context.Context, c *store.Coverage) error
}

// Pager reads a room's history.
type Pager interface {
	Messages(ctx context.Context, room id.RoomID, walk homeserver.Walk) (homeserver.Page, error)
}

// Timeline is the one writer of events to the index.
type Timeline struct {
	index  Index
	server rules.Server

	seed  maphash.Seed
	turns [64]chan struct{}
}

// New returns a timeline for a homeserver.
func New(index Index, server rules.Server) *Timeline {
	t := &Timeline{index: index, server: server, seed: maphash.MakeSeed()}
	for i := range t.turns {
		t.turns[i] = make(chan struct{}, 1)
	}
	return t
}

func (t *Timeline) clock() clock { return clock{now: time.Now().UnixMilli(), isLocal: t.server.Has} }

// takeTurn lets the sweeps of a raid read its room one after another, each using what the last has covered.
// It only saves work, so it gives way after a moment.
func (t *Timeline) takeTurn(ctx context.Context, room id.RoomID) (release func()) {
	turn := t.turns[maphash.String(t.seed, string(room))%uint64(len(t.turns))]
	ctx, cancel := context.WithTimeout(ctx, 2*slowAfter)
	defer cancel()
	select {
	case turn <- struct{}{}:
		return func() { <-turn }
	case <-ctx.Done():
		return func() {}
	}
}

// RowOf gives the rules an event's place.
func RowOf(e *store.Event) rules.Row {
	return rules.Row{Event: &e.Event, Pos: e.Pos, At: e.At, Latest: e.LatestAt, Pushed: e.Source == store.Pushed, Unplaced: e.Source == store.LookedUp}
}

// RowsOf is RowOf for each.
func RowsOf(events []store.Event) []rules.Row {
	rows := make([]rules.Row, len(events))
	for i := range events {
		rows[i] = RowOf(&events[i])
	}
	return rows
}

// DatesOf gives the rules what is known of an event's time.
func DatesOf(e *store.Event, server rules.Server) rules.Dates {
	dates := rules.Dates{
		At: e.At, Local: server.Has(e.Sender), Claimed: e.ClaimedAt, Earliest: e.EarliestAt, Latest: e.LatestAt, Proven: e.SeenAt,
		Seen: e.SeenAt, SentAfter: e.SentAfter,
	}
	if e.Source == store.Pushed {
		dates.Proven = e.LatestAt
	}
	return dates
}
