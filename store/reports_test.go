package store

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"
)

func TestReportReplacesItsCountsOfWhatStays(t *testing.T) {
	f := newFixture(t)
	lease := f.start()
	for _, report := range []Report{
		{Counts: Counts{Uncertain: 3, Skipped: 2}, UncertainSenders: map[id.UserID]int{spammer: 2, `@"\:remote.test`: 1}, SkippedBecause: map[string]int{"rule": 2}},
		{Counts: Counts{Uncertain: 1}, UncertainSenders: map[id.UserID]int{spammer: 1}},
		{},
	} {
		report.sweep, report.RoomID, report.Unseen = lease.Sweep, otherRoom, []string{}
		require.NoError(t, f.SaveReport(t.Context(), lease.Sweep, &report, 5))
		report.Matched = 5
		sweep := f.sweep(lease)
		assert.Equal(t, report, sweep.Rooms[0])
		assert.Equal(t, report.Counts, sweep.Total())
	}
}
