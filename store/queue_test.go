package store

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"
)

// The positions of a ban that was pushed, and of one that came through redactd.
const pushedBan, promptBan = 1, 0

// ban queues n bans in one transaction, and returns their IDs.
func (f fixture) ban(room id.RoomID, pos int64, n int) (sweeps []int64) {
	f.t.Helper()
	f.write(func(w *Writer) error {
		for range n {
			sweep := &Sweep{By: "stay", Scope: "room", Requester: moderator, RoomID: room, AnchorPos: pos}
			require.NoError(f.t, w.Create(f.t.Context(), sweep, 0))
			sweeps = append(sweeps, sweep.ID)
		}
		return nil
	})
	return sweeps
}

// jobsIn returns the sweeps whose jobs wait in a queue, and requires that each knows its job.
func (f fixture) jobsIn(queue string) []int64 {
	f.t.Helper()
	sweeps, err := list(f.t.Context(), f.pool, single[int64], `
		SELECT (args->>'id')::bigint FROM river_job WHERE queue = $1 AND state = 'available' ORDER BY id`, queue)
	require.NoError(f.t, err)
	require.Zero(f.t, f.count(`river_job j JOIN sweeps s ON s.id = (args->>'id')::bigint WHERE j.state = 'available' AND s.job <> j.id`))
	return sweeps
}

// runOut does for each sweep what its job would.
func (f fixture) runOut(sweeps ...int64) {
	f.t.Helper()
	for _, sweep := range sweeps {
		lease := Lease{Sweep: sweep, Run: 1}
		acquired, err := f.Acquire(f.t.Context(), lease)
		require.NoError(f.t, err)
		require.True(f.t, acquired)
		require.True(f.t, f.finish(lease, f.sweep(lease).Wakes))
		f.exec(`DELETE FROM river_job WHERE (args->>'id')::bigint = $1`, sweep)
	}
}

func (f fixture) rescue() {
	f.t.Helper()
	require.NoError(f.t, f.Rescue(f.t.Context()))
}

func TestBacklogOfBansKeepsOnlyItsOwnRoomsBansWaiting(t *testing.T) {
	f := newFixture(t)
	backlog := f.ban(room, pushedBan, roomJobs+5)
	f.ban(room, pushedBan, 1)
	elsewhere := f.ban(otherRoom, pushedBan, 2)
	person := &Sweep{By: "sender", RoomID: room}
	f.write(func(w *Writer) error { return w.Create(t.Context(), person, 0) })
	f.rescue()

	assert.Equal(t, append(backlog[:roomJobs:roomJobs], elsewhere...), f.jobsIn(pushedQueue))
	assert.Equal(t, []int64{person.ID}, f.jobsIn("default"))
	assert.Empty(t, f.jobsIn(promptQueue))
}

func TestRescueAdmitsBansInOrderAsOthersEndAndSkipsCancelledOnes(t *testing.T) {
	f := newFixture(t)
	here, there := f.ban(room, pushedBan, roomJobs+5), f.ban(otherRoom, pushedBan, roomJobs+5)
	f.runOut(here[0], here[1], there[0])
	require.NoError(t, f.Cancel(t.Context(), here[roomJobs]))
	f.rescue()
	f.rescue()
	assert.Equal(t, []int64{here[roomJobs+1], here[roomJobs+2], there[roomJobs]}, f.jobsIn(pushedQueue)[2*roomJobs-3:])
}

func TestLateEventsAndBansThroughRedactdGoBeforePushedBans(t *testing.T) {
	f := newFixture(t)
	standing := &Sweep{By: "stay", RoomID: room, AnchorPos: pushedBan}
	f.write(func(w *Writer) error {
		require.NoError(t, w.CreateDone(t.Context(), standing, &Report{RoomID: room}))
		return w.Watch(t.Context(), standing, Forever, spammer.String())
	})
	require.Empty(t, f.jobsIn(pushedQueue), "a ban with nothing to do has no job")
	pushed := f.ban(room, pushedBan, roomJobs+5)

	f.push(message("$late"))
	prompt := append([]int64{standing.ID}, f.ban(room, promptBan, roomJobs+1)...)
	assert.Equal(t, prompt[:roomJobs], f.jobsIn(promptQueue), "they are bounded too")

	f.runOut(pushed[0])
	f.rescue()
	assert.Equal(t, prompt[:roomJobs+1], f.jobsIn(promptQueue))
	assert.Equal(t, pushed[1:roomJobs], f.jobsIn(pushedQueue))
}

func TestRescueReplacesALostJobAndAddsNoneToOneThatWaits(t *testing.T) {
	f := newFixture(t)
	bans := f.ban(room, pushedBan, roomJobs+1)
	f.exec(`UPDATE river_job SET state = 'running' WHERE (args->>'id')::bigint = $1`, bans[0])
	f.exec(`DELETE FROM river_job WHERE (args->>'id')::bigint = $1`, bans[1])
	f.exec(`UPDATE sweeps SET lease_until = now() - interval '1 second'`)
	f.rescue()
	f.rescue()
	assert.ElementsMatch(t, bans[:roomJobs], f.jobsIn(pushedQueue))
}
