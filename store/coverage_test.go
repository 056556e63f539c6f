package store

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"
)

func (f fixture) coverage(view View) *Coverage {
	f.t.Helper()
	covered, err := f.Coverage(f.t.Context(), view)
	require.NoError(f.t, err)
	return covered
}

func TestCoverageHoldsOnlyForTheViewAndWalkThatMadeIt(t *testing.T) {
	f, ctx := newFixture(t), t.Context()
	view := View{Room: room, Sender: spammer, Viewer: moderator}
	replaced, current := &Coverage{Head: "old"}, &Coverage{Head: "new", Checked: true}
	require.NoError(t, f.BeginCoverage(ctx, view, replaced))
	require.NoError(t, f.BeginCoverage(ctx, view, current))
	current.Tail = Edge{Token: "further", Unbounded: []id.EventID{"$a"}, Depth: 7, Loose: [][]id.EventID{{"$b", "$c"}}}
	require.NoError(t, f.ExtendCoverage(ctx, current))
	require.NoError(t, f.ExtendCoverage(ctx, replaced))

	assert.Equal(t, current, f.coverage(view))
	for _, other := range []View{{room, spammer, ""}, {room, "", moderator}, {otherRoom, spammer, moderator}} {
		assert.Nil(t, f.coverage(other), "%+v", other)
	}
}

func TestCoverageIsDroppedWithAnyOfItsRows(t *testing.T) {
	f, ctx := newFixture(t), t.Context()
	f.put(message("$old"))
	f.exec(`UPDATE events SET indexed_at = 1`)
	kept := map[View]bool{
		{room, spammer, moderator}: false, {room, spammer, ""}: false, {room, "", moderator}: false,
		{room, bystander, moderator}: true, {otherRoom, spammer, moderator}: true, {otherRoom, "", moderator}: true,
	}
	var walks []*Coverage
	for view := range kept {
		walks = append(walks, &Coverage{})
		require.NoError(t, f.BeginCoverage(ctx, view, walks[len(walks)-1]))
	}
	require.NoError(t, f.Expire(ctx, time.Hour, time.Hour))
	for _, walk := range walks {
		require.NoError(t, f.ExtendCoverage(ctx, walk))
	}
	for view, want := range kept {
		assert.Equal(t, want, f.coverage(view) != nil, "%+v", view)
	}
}

func TestPushedRemoteEventsAreUncheckedUntilMarked(t *testing.T) {
	f, ctx := newFixture(t), t.Context()
	f.put(
		arrival("$a", 1, 0, 10), arrival("$b", 1, 0, 20), arrival("$checked", 1, 0, 20),
		with(arrival("$other", 1, 0, 30), func(e *Event) { e.Sender = "@other:remote.test" }),
		with(arrival("$soft", 1, 0, 20), func(e *Event) { e.SoftFailed = true }),
		with(arrival("$walked", 1, 0, 20), asWalked), with(arrival("$elsewhere", 1, 0, 20), inOtherRoom), localAt("$local", 20),
	)
	f.write(func(w *Writer) error {
		require.NoError(t, w.MarkChecked(ctx, otherRoom, []id.EventID{"$a"}, []int64{5}))
		return w.MarkChecked(ctx, room, []id.EventID{"$unknown", "$checked", "$local"}, []int64{6, 7, 8})
	})
	assert.EqualValues(t, 7, f.event("$checked").Depth)
	assert.EqualValues(t, 8, f.event("$local").Depth)
	for name, tc := range map[string]struct {
		arrivals          Arrivals
		shown, softFailed int
	}{
		"everyone's":           {Arrivals{Until: 99}, 3, 1},
		"a sender's":           {Arrivals{Until: 99, Sender: spammer}, 2, 1},
		"a range and its ends": {Arrivals{Since: 20, Until: 20}, 1, 1},
		"with exceptions":      {Arrivals{Until: 99, Except: []id.EventID{"$a", "$soft"}}, 2, 0},
	} {
		tc.arrivals.Room = room
		shown, softFailed, err := f.CountUnchecked(ctx, tc.arrivals)
		require.NoError(t, err)
		assert.Equal(t, []int{tc.shown, tc.softFailed}, []int{shown, softFailed}, name)
	}
}
