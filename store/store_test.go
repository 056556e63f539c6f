package store

import (
	"math/rand/v2"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/internal/testing/testserver"
)

const (
	moderator id.UserID = "@moderator:home.test"
	bystander id.UserID = "@bystander:home.test"
	spammer   id.UserID = "@spammer:remote.test"

	room      id.RoomID = "!room:home.test"
	otherRoom id.RoomID = "!other:home.test"
)

var everything = Audience{Everything: true}

func TestMain(m *testing.M) { testserver.Main(m) }

// fixture is a store on a database of its own. Its helpers fail the test.
type fixture struct {
	*Store
	t *testing.T
}

func newFixture(t *testing.T) fixture {
	t.Helper()
	t.Parallel()
	s, err := Open(t.Context(), testserver.Database(t))
	require.NoError(t, err)
	t.Cleanup(s.Close)
	return fixture{s, t}
}

// each runs a case of a table on the same database.
func (f fixture) each(name string, test func(t *testing.T, f fixture)) {
	f.t.Run(name, func(t *testing.T) { test(t, fixture{f.Store, t}) })
}

// exec is for moving stored times, so that no test waits for one.
func (f fixture) exec(sql string, args ...any) {
	f.t.Helper()
	_, err := f.pool.Exec(f.t.Context(), sql, args...)
	require.NoError(f.t, err)
}

func (f fixture) count(from string, args ...any) (n int) {
	f.t.Helper()
	require.NoError(f.t, f.pool.QueryRow(f.t.Context(), "SELECT count(*) FROM "+from, args...).Scan(&n))
	return n
}

func (f fixture) write(change func(*Writer) error) {
	f.t.Helper()
	require.NoError(f.t, f.Write(f.t.Context(), change))
}

func message(event id.EventID) Event {
	return Event{Event: facts.Event{ID: event, RoomID: room, Sender: spammer, Type: "m.room.message"}, Source: Pushed, Pos: 1, At: 1}
}

func redaction(event, target id.EventID, sender id.UserID) Event {
	e := message(event)
	e.Type, e.Redacts, e.Sender = facts.TypeRedaction, target, sender
	return e
}

func with(e Event, change func(*Event)) Event {
	change(&e)
	return e
}

func (f fixture) put(events ...Event) (learnt map[id.EventID]bool) {
	f.t.Helper()
	f.write(func(w *Writer) (err error) {
		learnt, err = w.Put(f.t.Context(), events)
		return err
	})
	return learnt
}

// event leaves out SeenAt, which comes from the clock.
func (f fixture) event(event id.EventID) *Event {
	f.t.Helper()
	found, err := f.Event(f.t.Context(), room, event)
	require.NoError(f.t, err)
	if found != nil {
		assert.Positive(f.t, found.SeenAt)
		found.SeenAt = 0
	}
	return found
}

func (f fixture) candidates(sel Selection) []Candidate {
	f.t.Helper()
	found, err := f.Candidates(f.t.Context(), sel, nil, 100)
	require.NoError(f.t, err)
	return found
}

// start creates a sweep of the spammer that is leased, has a report, and watches the subjects.
func (f fixture) start(subjects ...string) Lease {
	f.t.Helper()
	ctx, run := f.t.Context(), rand.Int64()|1
	sweep := &Sweep{Entry: "api", By: "sender", Scope: "room", Requester: moderator, RoomID: room, UserID: spammer, Reason: "spam"}
	f.write(func(w *Writer) error {
		require.NoError(f.t, w.Create(ctx, sweep, run))
		return w.Watch(ctx, sweep, Forever, subjects...)
	})
	require.NoError(f.t, f.SaveReport(ctx, sweep.ID, &Report{RoomID: room}, 0))
	return Lease{Sweep: sweep.ID, Run: run}
}

func (f fixture) sweep(lease Lease) *Sweep {
	f.t.Helper()
	sweep, err := f.Sweep(f.t.Context(), lease.Sweep)
	require.NoError(f.t, err)
	return sweep
}

func (f fixture) finish(lease Lease, wakes int64) bool {
	f.t.Helper()
	finished, err := f.Finish(f.t.Context(), lease, &Sweep{State: Done, Wakes: wakes})
	require.NoError(f.t, err)
	return finished
}

func (f fixture) lapse(lease Lease) { f.moveLease(lease, "-1 second") }

// keep stands in for the renewals of a live run.
func (f fixture) keep(lease Lease) { f.moveLease(lease, "1 hour") }

func (f fixture) moveLease(lease Lease, interval string) {
	f.t.Helper()
	f.exec(`UPDATE sweeps SET lease_until = now() + $2::text::interval WHERE id = $1`, lease.Sweep, interval)
}

func (f fixture) queued(lease Lease) int {
	f.t.Helper()
	return f.count(`river_job WHERE kind = 'sweep' AND state = 'available' AND (args->>'id')::bigint = $1`, lease.Sweep)
}

// race makes eight attempts at once, and returns how many won.
func (f fixture) race(attempt func(i int) (bool, error)) (winners int) {
	var group sync.WaitGroup
	var mu sync.Mutex
	for i := range 8 {
		group.Go(func() {
			won, err := attempt(i)
			assert.NoError(f.t, err)
			mu.Lock()
			defer mu.Unlock()
			if won {
				winners++
			}
		})
	}
	group.Wait()
	return winners
}

func TestBadURLIsRefusedWithoutQuotingItsPassword(t *testing.T) {
	_, err := Open(t.Context(), "postgres://user:hunter2@[")
	require.ErrorContains(t, err, "database.url")
	assert.NotContains(t, err.Error(), "hunter2")
}

func TestHostileTextIsStoredAndFoundAsText(t *testing.T) {
	f := newFixture(t)
	// Postgres compresses index entries, so only random text tests their limit.
	random, longest := rand.New(rand.NewPCG(1, 1)), make([]byte, facts.MaxID)
	for i := range longest {
		longest[i] = byte('!' + random.IntN(94))
	}
	for name, text := range map[string]string{
		"SQL": `'); DELETE FROM events; --`, "placeholders": `? $1 %s %[1]d %_`, "array syntax": `{"a",NULL}\`, "NULL": "NULL",
		"Unicode": "\u202e😀\n\t", "mended": facts.Storable("a\x00\xff"), "longest": string(longest),
	} {
		f.each(name, func(t *testing.T, f fixture) {
			ctx, inRoom, user, eventID := t.Context(), id.RoomID(text), id.UserID(text), id.EventID(text)
			event := Event{Source: Pushed, Event: facts.Event{
				ID: eventID, RoomID: inRoom, Sender: user, Type: facts.TypeMember, StateKey: &text,
				RelType: text, RelatesTo: eventID, Redacts: eventID, Replaces: eventID,
			}}
			f.put(event)
			found := f.candidates(Selection{Room: inRoom, Sender: user, Event: eventID, Parent: eventID})
			require.Len(t, found, 1)
			event.SeenAt = found[0].SeenAt
			assert.Equal(t, event, found[0].Event)
			assert.Equal(t, []id.UserID{user}, found[0].Redactors)

			view, covered := View{Room: inRoom, Sender: user, Viewer: user}, &Coverage{Head: text, Tail: Edge{Token: text, Unbounded: []id.EventID{eventID}, Loose: [][]id.EventID{{eventID}}}}
			require.NoError(t, f.BeginCoverage(ctx, view, covered))
			assert.Equal(t, covered, f.coverage(view))

			sweep := &Sweep{Cause: text, Scope: "room", Requester: user, RoomID: inRoom, RelTypes: []string{text}, Reason: text + strings.Repeat("x", 60000)}
			f.write(func(w *Writer) error {
				require.NoError(t, w.Create(ctx, sweep, 1))
				require.NoError(t, w.Watch(ctx, sweep, Forever, text))
				require.NoError(t, w.Consider(ctx, Invite{Room: inRoom, Inviter: user}))
				return w.Wake(ctx, []Event{event})
			})
			sweeps, err := f.Sweeps(ctx, Audience{Rooms: []id.RoomID{inRoom}}, SweepFilter{Room: inRoom, Limit: 10})
			require.NoError(t, err)
			require.Len(t, sweeps, 1)
			sweep.Cause, sweep.Wakes = "", 1
			assert.Equal(t, *sweep, sweeps[0])

			claim := &Claim{Lease: Lease{Sweep: sweep.ID, Run: 1}, Room: inRoom, Event: eventID, Actor: user}
			claimed, err := f.Claim(ctx, claim, ClaimStatus{}, 1)
			require.NoError(t, err)
			require.True(t, claimed)
			require.NoError(t, f.Confirm(ctx, claim, eventID))
			entries, err := f.Audit(ctx, Audience{User: user}, AuditFilter{Room: inRoom, Sender: user, Event: eventID, Limit: 10})
			require.NoError(t, err)
			require.Len(t, entries, 1)
			assert.Equal(t, sweep.Reason, entries[0].Reason)
		})
	}
}
