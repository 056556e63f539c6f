package appservice

import (
	"context"
	"sync/atomic"
	"time"

	"redactd/internal/facts"
)

const (
	// busyGap is how soon after an answer the next transaction has to come for the homeserver to count as busy.
	busyGap = 250 * time.Millisecond
	// Events older than freshFor are a backlog, and a transaction with manyEvents has gained all that batching can.
	freshFor   = 2 * time.Second
	manyEvents = 50
)

// Holding returns an ingester that has a busy Synapse push fewer and larger transactions, which costs it less. Synapse collects
// new events for as long as a transaction is unanswered, so once one is stored, its answer is held for a moment.
func Holding(ingester Ingester, hold time.Duration) Ingester {
	return &holder{ingester: ingester, hold: hold}
}

type holder struct {
	ingester   Ingester
	hold       time.Duration
	answeredAt atomic.Int64
}

func (h *holder) Ingest(ctx context.Context, events []facts.Event) error {
	began := time.Now()
	busy := began.Sub(time.UnixMilli(h.answeredAt.Load())) < busyGap
	if err := h.ingester.Ingest(ctx, events); err != nil || len(events) == 0 {
		return err
	}
	last := &events[len(events)-1]
	if busy && last.SynapseFormat && len(events) < manyEvents && began.Sub(time.UnixMilli(last.Timestamp)) < freshFor {
		select {
		case <-time.After(time.Until(began.Add(h.hold))):
		case <-ctx.Done():
		}
	}
	h.answeredAt.Store(time.Now().UnixMilli())
	return nil
}
