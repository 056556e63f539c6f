package store

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"
)

// few is small enough to filter in Go, and has more rooms than a page has rows.
var few = scale{audit: 2*flood + 1000, bans: 100, queued: 60, rooms: 40}

func matches[T comparable](wanted, value T) bool { return wanted == *new(T) || wanted == value }

// requirePages requires that a listing's first three pages are the newest of the rows that are wanted.
func requirePages[T any](t *testing.T, name string, all []T, idOf func(T) int64, wanted func(T) bool, page func(before int64) ([]T, error)) {
	t.Helper()
	var want, got []int64
	for _, row := range all {
		if len(want) < 3*shortPage && wanted(row) {
			want = append(want, idOf(row))
		}
	}
	for before := int64(0); len(got) < 3*shortPage; before = got[len(got)-1] {
		rows, err := page(before)
		require.NoError(t, err, name)
		for _, row := range rows {
			got = append(got, idOf(row))
		}
		if len(rows) < shortPage {
			break
		}
	}
	require.Equal(t, want, got, name)
}

const shortPage = 7

var readers = map[string]Audience{
	"an operator": everything, "a stranger": {User: stranger}, "the bot": {User: banBot},
	"a moderator": {User: moderator, Rooms: few.roomIDs()[5:]}, "a deputy": {User: stranger, Rooms: []id.RoomID{busyRoom, calmRoom}},
}

func TestAuditPagesHoldWhatTheFilterAndTheAudienceAllowWhicheverIndexIsRead(t *testing.T) {
	f, ctx := newFixture(t), t.Context()
	f.fillAudit(few)
	// A replica's clock runs behind.
	f.exec(`UPDATE audit SET at = at - 20 WHERE id % 3 = 0`)
	all, err := f.Audit(ctx, everything, AuditFilter{Limit: few.audit + 1})
	require.NoError(t, err)
	require.Len(t, all, few.audit)
	inPairs(append(auditNarrowings(all[3000].At, all[0].At), []narrowing[AuditFilter]{
		{"since", "after all", func(a *AuditFilter) { a.Since = now() }},
		{"until", "before all", func(a *AuditFilter) { a.Until = 1 }},
	}...), func(name string, filter AuditFilter) {
		filter.Limit = shortPage
		for who, a := range readers {
			requirePages(t, name+" for "+who, all, func(e AuditEntry) int64 { return e.ID }, func(e AuditEntry) bool {
				return matches(filter.Room, e.RoomID) && matches(filter.Requester, e.Requester) && matches(filter.Sender, e.Sender) &&
					matches(filter.Event, e.EventID) && matches(filter.Sweep, e.SweepID) && matches(filter.Outcome, e.Outcome) &&
					e.At >= filter.Since && (filter.Until == 0 || e.At <= filter.Until) &&
					(a.Everything || e.Requester == a.User || slices.Contains(a.Rooms, e.RoomID))
			}, func(before int64) ([]AuditEntry, error) {
				filter.Before = before
				return f.Audit(ctx, a, filter)
			})
		}
	})
}

func TestSweepPagesHoldWhatTheFilterAndTheAudienceAllowWhicheverIndexIsRead(t *testing.T) {
	f, ctx := newFixture(t), t.Context()
	f.fillBans(few)
	f.fillQueue(few)
	f.exec(`UPDATE sweeps SET scope = 'global', room_id = '' WHERE id % 7 = 0`)
	all, err := f.Sweeps(ctx, everything, SweepFilter{Limit: 2 * expiredRows})
	require.NoError(t, err)
	require.Len(t, all, expiredRows+few.bans+few.queued)
	inPairs(sweepNarrowings, func(name string, filter SweepFilter) {
		filter.Limit = shortPage
		for who, a := range readers {
			requirePages(t, name+" for "+who, all, func(s Sweep) int64 { return s.ID }, func(s Sweep) bool {
				reported := slices.ContainsFunc(s.Rooms, func(r Report) bool { return r.RoomID == filter.Room && r.Matched > 0 })
				return matches(filter.ID, s.ID) && matches(filter.State, s.State) && (matches(filter.Room, s.RoomID) || reported) &&
					(a.Everything || s.Requester == a.User || s.Scope == "room" && slices.Contains(a.Rooms, s.RoomID))
			}, func(before int64) ([]Sweep, error) {
				filter.Before = before
				return f.Sweeps(ctx, a, filter)
			})
		}
	})
}
