package migrations_test

import (
	"fmt"
	"log/slog"
	"os"
	"testing"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"
	"github.com/riverqueue/river/rivermigrate"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/store"
)

const (
	room      id.RoomID = "!room:home.test"
	moderator id.UserID = "@moderator:home.test"
	spammer   id.UserID = "@spammer:remote.test"
)

// Every sample holds the same sweep, in its own version's schema, so one set of checks reads them all.
func TestSampleOfEachVersionMigratesWhole(t *testing.T) {
	for _, version := range versions(t) {
		t.Run(fmt.Sprint(version), func(t *testing.T) {
			sample, err := os.ReadFile(fmt.Sprintf("testdata/%05d.sql", version))
			require.NoError(t, err, "each migration needs a sample")
			url, pool := emptyDatabase(t)
			migrateTo(t, pool, version)
			_, err = pool.Exec(t.Context(), string(sample))
			require.NoError(t, err)
			before := rowCounts(t, pool)
			for table, rows := range before {
				assert.NotZero(t, rows, "the sample has no rows in %s", table)
			}

			s, err := store.Open(t.Context(), url)
			require.NoError(t, err)
			defer s.Close()
			assert.Subset(t, rowCounts(t, pool), before)
			checkIndex(t, s, version)
			checkRecords(t, s, version)
			checkSweepResumes(t, s, pool, version)
		})
	}
}

func migrateTo(t *testing.T, pool *pgxpool.Pool, version int64) {
	jobs, err := rivermigrate.New(riverpgxv5.New(pool), &rivermigrate.Config{Logger: slog.New(slog.DiscardHandler)})
	require.NoError(t, err)
	_, err = jobs.Migrate(t.Context(), rivermigrate.DirectionUp, nil)
	require.NoError(t, err)
	db := stdlib.OpenDBFromPool(pool)
	defer db.Close()
	provider, err := goose.NewProvider(goose.DialectPostgres, db, os.DirFS("."), goose.WithTableName("schema_versions"))
	require.NoError(t, err)
	_, err = provider.UpTo(t.Context(), version)
	require.NoError(t, err)
}

func rowCounts(t *testing.T, pool *pgxpool.Pool) map[string]int64 {
	counts := map[string]int64{}
	for _, table := range column[string](t, pool, `
		SELECT tablename::text FROM pg_tables WHERE schemaname = 'public'
			AND tablename <> 'schema_versions' AND (tablename = 'river_job' OR tablename NOT LIKE 'river%')`) {
		counts[table] = column[int64](t, pool, "SELECT count(*) FROM "+table)[0]
	}
	return counts
}

func checkIndex(t *testing.T, s *store.Store, version int64) {
	ctx := t.Context()
	stream := store.Stream{FirstRunAt: 1000, Head: 4 * store.Spacing, FloorAt: 4000, LastPushAt: 5000}
	edit := store.Candidate{
		Event: store.Event{Source: store.Pushed, Pos: 3 * store.Spacing, At: 3500, SeenAt: 3500, Event: facts.Event{
			ID: "$edit", RoomID: room, Sender: spammer, Type: "m.room.message", SoftFailed: true, RelType: "m.replace", RelatesTo: "$message", RelComplete: true,
		}},
		Claim: store.ClaimStatus{State: store.ClaimPending, Actor: moderator, Run: 77, ChangedAt: 4200},
	}
	join := store.Candidate{Event: store.Event{Source: store.Walked, Pos: -256, At: 900, SeenAt: 4100, Event: facts.Event{
		ID: "$join", RoomID: room, Sender: spammer, Type: "m.room.member", StateKey: new(string(spammer)),
		Membership: "join", PrevMembership: "invite", Replaces: "$invite", HasText: true, Vouched: true,
	}}}
	coverage := &store.Coverage{ID: 1, Head: "head", HeadAt: 4100, Tail: store.Edge{Token: "tail", Pos: -256, At: 2000, Unbounded: []id.EventID{"$join"}}}
	if version >= 2 {
		stream.WitnessAt, stream.NewestAt, stream.LastRemotePushAt = 3900, 3950, 3500
		stream.LatePushAt, stream.LateEventAt, stream.Awaited, stream.AwaitedAt = 4900, 3800, "$next", 5100
		edit.ClaimedAt, edit.EarliestAt, edit.LatestAt, edit.Claim.Failures, edit.Claim.GivenUpBy = 3600, 3000, 3500, 3, 1
		join.ClaimedAt, join.EarliestAt, join.LatestAt, join.Depth = 900, 800, 2000, 7
		coverage.Checked, coverage.Tail.Depth, coverage.Tail.Loose = true, 7, [][]id.EventID{{"$invite"}}
	}

	require.NoError(t, s.Write(ctx, func(w *store.Writer) error {
		assert.Equal(t, stream, w.Stream)
		return nil
	}))
	left, err := s.Candidates(ctx, store.Selection{Room: room, Sender: spammer}, nil, 10)
	require.NoError(t, err)
	assert.Equal(t, []store.Candidate{edit, join}, left)
	redactions, err := s.Redactions(ctx, room, "$message")
	require.NoError(t, err)
	assert.Len(t, redactions, 1)

	covered, err := s.Coverage(ctx, store.View{Room: room, Sender: spammer, Viewer: moderator})
	require.NoError(t, err)
	require.Equal(t, coverage, covered)
	assert.Equal(t, version > 1, covered.Checked, "format 1's coverage may pass over gaps")
	rooms, err := s.AddressRooms(ctx, store.Address{User: "@bystander:home.test"})
	require.NoError(t, err)
	assert.Equal(t, []id.RoomID{"!other:home.test"}, rooms)
}

func checkRecords(t *testing.T, s *store.Store, version int64) {
	ctx := t.Context()
	report := store.Report{
		RoomID: room, Counts: store.Counts{Matched: 3, Redacted: 1, Skipped: 2, Failed: 1},
		LeftCode: "refused", LeftReason: "Refused.", Unseen: []string{"Unseen."}, CeilingAt: 3002, FloorPos: -256,
	}
	if version >= 2 {
		report.Uncertain, report.UncertainSenders, report.SkippedBecause = 4, map[id.UserID]int{spammer: 4}, map[string]int{"state": 2}
	}
	sweep, err := s.Sweep(ctx, 1)
	require.NoError(t, err)
	assert.EqualExportedValues(t, &store.Sweep{
		ID: 1, Entry: "msc4293", By: "stay", Scope: "room", Requester: moderator, RoomID: room, UserID: spammer, EventID: "$ban", RelTypes: []string{},
		AnchorPos: 2 * store.Spacing, AnchorAt: 3000, Reason: "spam, l'été 😀", State: store.Running, CreatedAt: 3001, Wakes: 1, Watching: true,
		Rooms: []store.Report{report},
	}, sweep)
	entries, err := s.Audit(ctx, store.Audience{Everything: true}, store.AuditFilter{Limit: 10})
	require.NoError(t, err)
	assert.Equal(t, []store.AuditEntry{{
		ID: 1, At: 4000, Entry: "msc4293", SweepID: 1, Requester: moderator, Actor: moderator, RoomID: room,
		EventID: "$message", Sender: spammer, RedactionID: "$redaction", Reason: "spam", Outcome: "redacted",
	}}, entries)

	answered, err := s.Answered(ctx, "kick")
	require.NoError(t, err)
	assert.True(t, answered)
	granted, err := s.Take(ctx, store.Allowance{Requester: moderator, Purpose: "others", Burst: 100}, 100)
	require.NoError(t, err)
	assert.Equal(t, 7, granted)
	others, smallest, err := s.Share(ctx, 6, 1)
	require.NoError(t, err)
	assert.Equal(t, []int{1, 12}, []int{others, smallest})
}

// The generation must survive, or a redaction that was in flight during the upgrade would be sent twice.
func checkSweepResumes(t *testing.T, s *store.Store, pool *pgxpool.Pool, version int64) {
	ctx := t.Context()
	require.NoError(t, s.Rescue(ctx))
	assert.Equal(t, []string{"1"}, column[string](t, pool, `SELECT args->>'id' FROM river_job WHERE state = 'available'`))
	claim := &store.Claim{Lease: store.Lease{Sweep: 1, Run: 78}, Room: room, Event: "$edit", Actor: moderator}
	acquired, err := s.Acquire(ctx, claim.Lease)
	require.NoError(t, err)
	require.True(t, acquired)
	claimed, err := s.Claim(ctx, claim, store.ClaimStatus{State: store.ClaimPending, Run: 77, ChangedAt: 4200}, 0)
	require.NoError(t, err)
	require.True(t, claimed)
	assert.Equal(t, 2, claim.Generation)
	if version >= 2 {
		failures, since, err := s.CountFailure(ctx, claim)
		require.NoError(t, err)
		assert.Equal(t, 4, failures)
		assert.EqualValues(t, 4150, since)
	}

	repeat := &store.Sweep{Cause: "$ban"}
	require.NoError(t, s.Write(ctx, func(w *store.Writer) error { return w.Create(ctx, repeat, 0) }))
	assert.Zero(t, repeat.ID, "a redelivered ban started a second sweep")
}
