package store

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"
)

func TestOneCauseStartsOneSweep(t *testing.T) {
	f := newFixture(t)
	for cause, want := range map[string]int{"$ban": 1, "": 8} {
		assert.Equal(t, want, f.race(func(int) (bool, error) {
			sweep := &Sweep{Cause: cause}
			err := f.Write(t.Context(), func(w *Writer) error { return w.Create(t.Context(), sweep, 0) })
			return sweep.ID != 0, err
		}), "cause %q", cause)
	}
	assert.Equal(t, 9, f.count("river_job"))
}

func TestCancelStopsOnlyWhatIsRunningOrWatching(t *testing.T) {
	f := newFixture(t)
	for _, tc := range []struct {
		name             string
		subjects         []string
		finish, endWatch bool
		want             State
	}{
		{"running", nil, false, false, Cancelled},
		{"done and watching", []string{"$a"}, true, false, Done},
		{"done", nil, true, false, Done},
		{"done, with a watch that has ended", []string{"$a"}, true, true, Done},
	} {
		f.each(tc.name, func(t *testing.T, f fixture) {
			lease := f.start(tc.subjects...)
			if tc.finish {
				f.finish(lease, 0)
			}
			if tc.endWatch {
				require.NoError(t, f.EndWatch(t.Context(), lease.Sweep, 0))
			}
			require.NoError(t, f.Cancel(t.Context(), lease.Sweep))
			assert.Equal(t, tc.want, f.sweep(lease).State)
			assert.False(t, f.sweep(lease).Watching)
		})
	}
}

func TestGlobalSweepIsShownOnlyToItsRequesterAndOperators(t *testing.T) {
	f := newFixture(t)
	for _, scope := range []string{"room", "global"} {
		f.write(func(w *Writer) error {
			return w.Create(t.Context(), &Sweep{Scope: scope, Requester: moderator, RoomID: room}, 1)
		})
	}
	for name, tc := range map[string]struct {
		audience Audience
		want     []string
	}{
		"an operator":              {everything, []string{"global", "room"}},
		"the requester":            {Audience{User: moderator}, []string{"global", "room"}},
		"the room's moderator":     {Audience{User: bystander, Rooms: []id.RoomID{room}}, []string{"room"}},
		"another room's moderator": {Audience{User: bystander, Rooms: []id.RoomID{otherRoom}}, nil},
		"anyone else":              {Audience{User: bystander}, nil},
	} {
		sweeps, err := f.Sweeps(t.Context(), tc.audience, SweepFilter{Limit: 10})
		require.NoError(t, err)
		var scopes []string
		for i := range sweeps {
			scopes = append(scopes, sweeps[i].Scope)
		}
		assert.Equal(t, tc.want, scopes, name)
	}
}
