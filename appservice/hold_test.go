package appservice

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"redactd/internal/facts"
)

type ingesterFunc func() error

func (f ingesterFunc) Ingest(context.Context, []facts.Event) error { return f() }

func TestOnlyABusySynapsesFreshAndStoredTransactionIsHeld(t *testing.T) {
	const hold = 700 * time.Millisecond
	for name, tc := range map[string]struct {
		gap, age   time.Duration
		events     int
		notSynapse bool
		failure    error
		want       time.Duration
	}{
		"busy":               {events: 1, want: hold},
		"idle":               {events: 1, gap: busyGap},
		"a backlog":          {events: 1, age: freshFor},
		"a large batch":      {events: manyEvents},
		"no events":          {},
		"another homeserver": {events: 1, notSynapse: true},
		"not stored":         {events: 1, failure: assert.AnError},
	} {
		synctest.Test(t, func(t *testing.T) {
			var storedAt time.Time
			var failure error
			holding := Holding(ingesterFunc(func() error {
				storedAt = time.Now()
				return failure
			}), hold)
			assert.NoError(t, holding.Ingest(t.Context(), []facts.Event{{}}))
			time.Sleep(tc.gap)

			began := time.Now()
			failure = tc.failure
			events := slices.Repeat([]facts.Event{{SynapseFormat: !tc.notSynapse, Timestamp: began.Add(-tc.age).UnixMilli()}}, tc.events)
			assert.Equal(t, tc.failure, holding.Ingest(t.Context(), events), name)
			assert.Equal(t, tc.want, time.Since(began), name)
			assert.Equal(t, began, storedAt, "%s: the events waited", name)
		})
	}
}
