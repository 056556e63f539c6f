package store

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"
)

func TestEventsAgeFromIndexingWhateverTheirTimeSays(t *testing.T) {
	f := newFixture(t)
	old := make([]Event, 2*expiryBatch+1)
	for i := range old {
		old[i] = with(message(id.EventID(fmt.Sprint("$", i))), func(e *Event) { e.At = math.MaxInt64 })
	}
	f.put(old...)
	f.exec(`UPDATE events SET indexed_at = indexed_at - $1`, (61 * time.Minute).Milliseconds())
	f.put(message("$backdated"), old[0])

	require.NoError(t, f.Expire(t.Context(), time.Hour, 24*time.Hour))
	assert.Equal(t, "$backdated", idsOf(f.candidates(Selection{Room: room})))
}

func TestSweepsExpireWithTheAuditLogUnlessRunningOrWatching(t *testing.T) {
	f, ctx := newFixture(t), t.Context()
	running, watching, done, ended := f.start(), f.start("$a"), f.start(), f.start("$a")
	for _, lease := range []Lease{watching, done, ended} {
		f.finish(lease, 0)
	}
	require.NoError(t, f.EndWatch(ctx, ended.Sweep, 0))
	require.NoError(t, f.Record(ctx, AuditEntry{Outcome: OutcomeRefused}))
	f.exec(`UPDATE sweeps SET created_at = 1, finished_at = greatest(finished_at - $1, 0)`, (2 * time.Hour).Milliseconds())
	f.exec(`UPDATE audit SET at = at - $1`, (2 * time.Hour).Milliseconds())

	require.NoError(t, f.Expire(ctx, time.Minute, 3*time.Hour))
	assert.Equal(t, []int{4, 1}, []int{f.count("sweeps"), f.count("audit")}, "the index's TTL does not bind them")
	require.NoError(t, f.Expire(ctx, 3*time.Hour, time.Hour))
	assert.Equal(t, []int{2, 2, 0}, []int{f.count("sweeps"), f.count("sweep_rooms"), f.count("audit")})
	assert.NotNil(t, f.sweep(running))
	assert.NotNil(t, f.sweep(watching))
}

func TestShortTTLFreesNoClaimOrAllowanceButAllExpireInTheEnd(t *testing.T) {
	f, ctx := newFixture(t), t.Context()
	f.put(message("$a"))
	f.claim(f.start(), "$a")
	_, err := f.Take(ctx, hourly, 1)
	require.NoError(t, err)
	require.NoError(t, f.MarkAnswered(ctx, "cause"))
	require.NoError(t, f.BeginCoverage(ctx, View{Room: otherRoom}, &Coverage{}))
	require.NoError(t, f.RecordAddress(ctx, room, "$a", spammer, []byte("hash"), now()+time.Hour.Milliseconds()))
	_, _, err = f.Share(ctx, 1, 1)
	require.NoError(t, err)

	times := map[string]string{"claims": "changed_at", "allowances": "changed_at", "answered": "at", "addresses": "expires_at", "coverage": "indexed_at"}
	pass := func(duration time.Duration) {
		for table, column := range times {
			f.exec(fmt.Sprintf(`UPDATE %s SET %s = %[2]s - $1`, table, column), duration.Milliseconds())
		}
		f.exec(`UPDATE replicas SET busy_until = busy_until - $1::interval`, duration)
		require.NoError(t, f.Expire(ctx, time.Second, time.Hour))
	}
	pass(time.Minute)
	for table := range times {
		assert.Equal(t, table != "coverage", f.count(table) == 1, table)
	}
	pass(48 * time.Hour)
	for table := range times {
		assert.Zero(t, f.count(table), table)
	}
	assert.Zero(t, f.count("replicas"))
}
