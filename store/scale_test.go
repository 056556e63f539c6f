package store

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"
)

const (
	pageSize = 51
	// fewRows is for a statement that only looks things up.
	fewRows = 300
)

var bigTables = []string{"audit", "sweeps", "sweep_rooms", "watches", "events", "claims", "coverage", "river_job"}

// reads requires that no statement of a call scans a big table or its index, or reads more than so many rows.
func (f fixture) reads(name string, rows int, call func(context.Context) error) {
	f.t.Helper()
	for _, p := range f.plansOf(call) {
		if p.rows() > rows || slices.ContainsFunc(p.scans, func(s scan) bool { return s.skims() || s.kind == "Seq Scan" && slices.Contains(bigTables, s.table) }) {
			scans := strings.ReplaceAll(fmt.Sprint(p.scans), "loops ", "loops\n")
			f.t.Errorf("%s, with %s, reads %d rows where %d are allowed, or scans:\n%s\n%s", name, p.mode, p.rows(), rows, scans, p.sql)
			return
		}
	}
}

func errorOf[T any](_ T, err error) error { return err }

func TestNoStatementGrowsWithATable(t *testing.T) {
	f, s := newFixture(t), wantedScale(t)
	for _, table := range bigTables {
		f.exec(`ALTER TABLE ` + table + ` SET (autovacuum_enabled = false)`)
	}
	f.fillAudit(s)
	f.fillBans(s)
	f.fillIndex(s)
	f.vacuum()
	f.trace()

	f.fillQueue(s)
	// Until the statistics have caught up, every index of running sweeps looks empty, and any may be read from end to end.
	f.each("a queue that has just formed", func(_ *testing.T, f fixture) { f.checkQueue("first", 3*s.queued) })
	f.vacuum()
	f.each("the queue", func(_ *testing.T, f fixture) { f.checkQueue("second", 0) })
	f.each("the audit log", func(_ *testing.T, f fixture) { f.checkAudit(s) })
	f.each("the list of sweeps", func(_ *testing.T, f fixture) { f.checkSweeps(s) })
	f.each("the index", func(_ *testing.T, f fixture) { f.checkIndex(s) })
	f.each("expiry", func(_ *testing.T, f fixture) { f.checkExpiry(s) })
}

func (f fixture) vacuum() {
	conn, err := f.pool.Acquire(f.t.Context())
	require.NoError(f.t, err)
	defer conn.Release()
	for _, sql := range []string{`SET statement_timeout = 0`, `VACUUM (ANALYZE, INDEX_CLEANUP ON) ` + strings.Join(bigTables, ", ")} {
		require.NoError(f.t, errorOf(conn.Exec(f.t.Context(), sql)))
	}
}

// narrowing sets one field of a filter.
type narrowing[F any] struct {
	field, value string
	set          func(*F)
}

// inPairs tries no filter, each alone, and each two of different fields.
func inPairs[F any](all []narrowing[F], try func(name string, filter F)) {
	all = append([]narrowing[F]{{"nothing", "", func(*F) {}}}, all...)
	for i, a := range all {
		for _, b := range all[i:] {
			if a.field != b.field || i == 0 {
				var filter F
				a.set(&filter)
				b.set(&filter)
				try(fmt.Sprintf("by %s %s and %s %s", a.field, a.value, b.field, b.value), filter)
			}
		}
	}
}

// audiences are as the engine makes them: with a room in the filter, that is the only one which they may moderate.
func (s scale) audiences(filtered id.RoomID) map[string]Audience {
	moderated, joined := s.roomIDs(), []id.RoomID{"!empty:home.test"}
	if filtered != "" {
		moderated, joined = []id.RoomID{filtered}, nil
	}
	return map[string]Audience{"an operator": everything, "a moderator": {User: moderator, Rooms: moderated}, "a stranger": {User: stranger, Rooms: joined}}
}

// listingRows allows a look at each of the audience's rooms, and a page from each of those that may be on the page.
func listingRows(a Audience) int {
	return fewRows + 2*len(a.Rooms) + min(len(a.Rooms)+2, pageSize+2)*pageSize*2
}

func auditNarrowings(first, last int64) []narrowing[AuditFilter] {
	return []narrowing[AuditFilter]{
		{"room", "busy", func(a *AuditFilter) { a.Room = busyRoom }},
		{"room", "calm", func(a *AuditFilter) { a.Room = calmRoom }},
		{"requester", "bot", func(a *AuditFilter) { a.Requester = banBot }},
		{"requester", "moderator", func(a *AuditFilter) { a.Requester = moderator }},
		{"sender", "", func(a *AuditFilter) { a.Sender = spammer }},
		{"event", "", func(a *AuditFilter) { a.Event = "$15" }},
		{"sweep", "", func(a *AuditFilter) { a.Sweep = floodSweep }},
		{"outcome", "redacted", func(a *AuditFilter) { a.Outcome = OutcomeRedacted }},
		{"outcome", "refused", func(a *AuditFilter) { a.Outcome = OutcomeRefused }},
		{"outcome", "failed", func(a *AuditFilter) { a.Outcome = OutcomeFailed }},
		{"since", "early", func(a *AuditFilter) { a.Since = first }},
		{"since", "late", func(a *AuditFilter) { a.Since = last - 10 }},
		{"until", "early", func(a *AuditFilter) { a.Until = first }},
		{"until", "late", func(a *AuditFilter) { a.Until = last }},
	}
}

func (f fixture) checkAudit(s scale) {
	var first, last int64
	require.NoError(f.t, f.pool.QueryRow(f.t.Context(), `SELECT min(at), max(at) FROM audit WHERE id > $1`, expiredRows).Scan(&first, &last))
	inPairs(append(auditNarrowings(first, last),
		narrowing[AuditFilter]{"before", "", func(a *AuditFilter) { a.Before = int64(s.audit / 10) }},
	), func(name string, filter AuditFilter) {
		filter.Limit = pageSize
		for who, audience := range s.audiences(filter.Room) {
			rows := listingRows(audience)
			if filter.Sender != "" || filter.Sweep != 0 {
				rows += flood
			}
			if filter.Since != 0 || filter.Until != 0 {
				rows += 2000
			}
			f.reads(name+" for "+who, rows, func(ctx context.Context) error {
				found, err := f.Audit(ctx, audience, filter)
				if filter == (AuditFilter{Limit: pageSize}) {
					assert.Equal(f.t, audience.User == stranger, len(found) < pageSize, who)
				}
				return err
			})
		}
	})
	f.reads("RoomsOnRecord", 2*s.rooms, func(ctx context.Context) error {
		found, err := f.RoomsOnRecord(ctx, append(s.roomIDs(), "!empty:home.test"))
		assert.Len(f.t, found, s.rooms)
		return err
	})
}

var sweepNarrowings = []narrowing[SweepFilter]{
	{"ID", "", func(a *SweepFilter) { a.ID = 15 }},
	{"room", "busy", func(a *SweepFilter) { a.Room = busyRoom }},
	{"room", "calm", func(a *SweepFilter) { a.Room = calmRoom }},
	{"state", "running", func(a *SweepFilter) { a.State = Running }},
	{"state", "done", func(a *SweepFilter) { a.State = Done }},
	{"state", "failed", func(a *SweepFilter) { a.State = Failed }},
	{"state", "cancelled", func(a *SweepFilter) { a.State = Cancelled }},
}

func (f fixture) checkSweeps(s scale) {
	inPairs(append(sweepNarrowings,
		narrowing[SweepFilter]{"before", "", func(a *SweepFilter) { a.Before = int64(s.bans / 10) }},
	), func(name string, filter SweepFilter) {
		filter.Limit = pageSize
		for who, audience := range s.audiences(filter.Room) {
			rows := listingRows(audience)
			switch {
			case filter.State == Done:
				// The queue is newer than all that is done.
				rows += s.queued + fewRows
			case filter.State != "" && filter.Room != "" && audience.Everything:
				// Any sweep of all rooms may have a report for the room, so those in that state are read.
				rows += f.count(`sweeps WHERE state = $1`, filter.State)
			}
			f.reads(name+" for "+who, rows, func(ctx context.Context) error { return errorOf(f.Sweeps(ctx, audience, filter)) })
		}
	})
}

func (f fixture) inWriter(change func(context.Context, *Writer) error) func(context.Context) error {
	return func(ctx context.Context) error { return f.Write(ctx, func(w *Writer) error { return change(ctx, w) }) }
}

func (f fixture) checkQueue(round string, slack int) {
	f.reads("Rescue", slack+4*rescueBatch, f.Rescue)
	assert.Equal(f.t, roomJobs, f.count(`sweeps WHERE state = 'running' AND waiting = 0 AND room_id = $1 AND wakes = 0`, busyRoom))

	for _, user := range []id.UserID{moderator, banBot} {
		f.reads("RunningFor", slack+fewRows, f.inWriter(func(ctx context.Context, w *Writer) error {
			return errorOf(w.RunningFor(ctx, user, "api", "msc4194", "msc3912"))
		}))
	}
	f.reads("Create", slack+8*roomJobs, f.inWriter(func(ctx context.Context, w *Writer) error {
		return w.Create(ctx, &Sweep{By: "stay", Cause: round, Requester: banBot, RoomID: busyRoom, AnchorPos: 1}, 0)
	}))
	var watched id.UserID
	require.NoError(f.t, f.pool.QueryRow(f.t.Context(), `SELECT user_id FROM sweeps WHERE room_id = $1 AND state = 'done' ORDER BY id DESC LIMIT 1`, busyRoom).Scan(&watched))
	pushed := make([]Event, 100)
	for i := range pushed {
		pushed[i] = with(message(id.EventID(fmt.Sprint("$", round, i))), func(e *Event) { e.RoomID, e.Sender, e.RelatesTo = busyRoom, regular, "$6" })
	}
	pushed[0].Sender = watched
	f.reads("Push", slack+8*roomJobs, f.inWriter(func(ctx context.Context, w *Writer) error { return errorOf(w.Push(ctx, pushed)) }))
	assert.Equal(f.t, 1, f.count(`sweeps WHERE user_id = $1 AND wakes = 1 AND state = 'running' AND waiting = 0`, watched))
}

func (f fixture) checkIndex(s scale) {
	rooms, since := append(s.roomIDs(), busyRoom), now()-time.Hour.Milliseconds()
	f.reads("SettleAll", 2*fewRows, f.SettleAll)
	f.reads("RoomsWithTraffic", len(rooms), func(ctx context.Context) error { return errorOf(f.RoomsWithTraffic(ctx, rooms, since, moderator)) })
	for name, rooms := range map[string][]id.RoomID{"all rooms": rooms, "the busy room": {busyRoom}} {
		f.reads("Timeline of "+name, 2*recentRows, func(ctx context.Context) error { return errorOf(f.Timeline(ctx, rooms, since, 120000, 30)) })
		f.reads("BusiestSenders of "+name, 2*recentRows, func(ctx context.Context) error {
			found, err := f.BusiestSenders(ctx, rooms, since, 20)
			assert.Len(f.t, found, 20)
			return err
		})
	}
	f.reads("RecentRooms", 5000, func(ctx context.Context) error { return errorOf(f.RecentRooms(ctx, 10)) })
	for _, room := range []id.RoomID{calmRoom, busyRoom} {
		f.reads("Residents", 20000, func(ctx context.Context) error { return errorOf(f.Residents(ctx, room, "home.test", 5)) })
	}
	for _, room := range []id.RoomID{busyRoom, calmRoom, "!empty:home.test"} {
		for _, user := range []id.UserID{regular, spammer, stranger} {
			f.reads(fmt.Sprint("Knows ", user, " in ", room), fewRows, f.inWriter(func(ctx context.Context, w *Writer) error {
				return errorOf(w.Knows(ctx, room, user, "$ban"))
			}))
		}
	}
	const limit = 100
	for name, c := range map[string]struct {
		Selection
		rows int
	}{
		"a regular":             {Selection{Sender: regular}, 0},
		"a spammer":             {Selection{Sender: spammer}, flood},
		"a stranger":            {Selection{Sender: stranger}, 0},
		"a stay":                {Selection{Sender: regular, FromPos: new(int64(s.events-100) * Spacing)}, 0},
		"an event":              {Selection{Event: "$6"}, 0},
		"an event's children":   {Selection{Parent: "$6"}, 0},
		"the last hour":         {Selection{Since: since, Until: now()}, recentRows},
		"the last hour, widely": {Selection{Since: since, Until: now(), Doubtful: true}, 2 * recentRows},
	} {
		c.Room = busyRoom
		for _, after := range []*Event{nil, {Pos: int64(s.events/2+flood/2) * Spacing}} {
			f.reads(fmt.Sprint("Candidates of ", name, ", first page ", after == nil), 10*limit+c.rows, func(ctx context.Context) error {
				return errorOf(f.Candidates(ctx, c.Selection, after, limit))
			})
		}
	}
}

func (f fixture) checkExpiry(s scale) {
	expire := func(ctx context.Context) error { return f.Expire(ctx, retention, retention) }
	// Its pages are not judged, as each batch steps over what the earlier ones have left for VACUUM.
	for _, p := range f.plansOf(expire) {
		require.LessOrEqual(f.t, p.rows(), 5*expiryBatch+expiredRows, "%s\n%s\n%s", p.mode, p.scans, p.sql)
	}
	assert.Equal(f.t, s.audit-expiredRows, f.count(`audit WHERE id <= $1`, s.audit))
	assert.Equal(f.t, s.bans, f.count(`sweeps WHERE id <= $1`, s.bans+expiredRows), "their watches keep them")
	f.vacuum()
	f.reads("Expire with nothing to do", 10, expire)
}
