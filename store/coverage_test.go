package store

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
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
	replaced, current := &Coverage{Head: "old"}, &Coverage{Head: "new"}
	require.NoError(t, f.BeginCoverage(ctx, view, replaced))
	require.NoError(t, f.BeginCoverage(ctx, view, current))
	current.Tail.Token = "further"
	require.NoError(t, f.ExtendCoverage(ctx, current))
	require.NoError(t, f.ExtendCoverage(ctx, replaced))

	assert.Equal(t, "new", f.coverage(view).Head)
	assert.Equal(t, "further", f.coverage(view).Tail.Token)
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
