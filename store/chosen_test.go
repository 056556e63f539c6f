package store

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// banning stores a sweep that bans and is done, and the running sweep of its one ban.
func (f fixture) banning() (parent, child *Sweep) {
	parent, child = &Sweep{RoomID: room, Terms: Terms{Ban: true}}, &Sweep{RoomID: room}
	f.write(func(w *Writer) error { return w.CreateDone(f.t.Context(), parent, &Report{RoomID: room}) })
	f.write(func(w *Writer) error { return w.CreateChild(f.t.Context(), child, parent, &Report{RoomID: room}) })
	return parent, child
}

func TestASweepIsListedAsRunningWhileThatOfOneOfItsBansIs(t *testing.T) {
	f := newFixture(t)
	_, child := f.banning()
	for _, shown := range []State{Running, Done} {
		f.exec(`UPDATE sweeps SET state = $2 WHERE id = $1`, child.ID, shown)
		for _, asked := range []State{Running, Done, Cancelled} {
			sweeps, err := f.Sweeps(t.Context(), everything, SweepFilter{State: asked, Limit: 10})
			require.NoError(t, err)
			if asked != shown {
				assert.Empty(t, sweeps, "%s, when it is %s", asked, shown)
			} else if assert.Len(t, sweeps, 1, asked) {
				assert.Equal(t, shown, sweeps[0].State)
			}
		}
	}
}

func TestASweepSaysWhyOneOfItsBansLeftLateEvents(t *testing.T) {
	f := newFixture(t)
	parent, child := f.banning()
	require.NoError(t, f.SaveReport(t.Context(), parent.ID, &Report{RoomID: room, LeftCode: "uncertain", LeftReason: "In doubt"}, 0))
	require.NoError(t, f.SaveReport(t.Context(), child.ID, &Report{RoomID: room, LeftCode: "forbidden", LeftReason: "No power"}, 1))
	report := f.sweep(Lease{Sweep: parent.ID}).Rooms[0]
	assert.Equal(t, []string{"forbidden", "No power"}, []string{report.LeftCode, report.LeftReason})
}
