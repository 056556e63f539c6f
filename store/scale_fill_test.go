package store

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"
)

// The cast of a large installation. The bot and its room have half of every table, and the moderator's many rooms share the rest.
const (
	banBot   id.UserID = "@bot:home.test"
	stranger id.UserID = "@stranger:home.test"
	regular  id.UserID = "@regular:home.test"
	busyRoom id.RoomID = "!busy:home.test"
	calmRoom id.RoomID = "!7:home.test"

	// The spammer's flood is one sweep's. It is as large whatever the tables' sizes, as are the counts of recent and of expired rows.
	flood, floodSweep = 3000, 1
	recentRows        = 2000
	expiredRows       = 3000
	retention         = 30 * 24 * time.Hour
)

// scale is how large the tables are.
type scale struct{ audit, bans, queued, rooms, events int }

// wantedScale reads REDACTD_TEST_SCALE, such as "audit=1000000,bans=100000,queued=5000,rooms=2000,events=10000000".
func wantedScale(t *testing.T) scale {
	s := scale{audit: 80000, bans: 30000, queued: 5000, rooms: 2000, events: 100000}
	sizes := map[string]*int{"audit": &s.audit, "bans": &s.bans, "queued": &s.queued, "rooms": &s.rooms, "events": &s.events}
	for setting := range strings.FieldsFuncSeq(os.Getenv("REDACTD_TEST_SCALE"), func(r rune) bool { return r == ',' }) {
		name, value, _ := strings.Cut(setting, "=")
		require.Contains(t, sizes, name, "REDACTD_TEST_SCALE names an unknown size")
		least := *sizes[name]
		_, err := fmt.Sscan(value, sizes[name])
		require.NoError(t, err, "REDACTD_TEST_SCALE has %q", setting)
		require.GreaterOrEqual(t, *sizes[name], least, "REDACTD_TEST_SCALE can only raise %s", name)
	}
	return s
}

func (s scale) roomIDs() []id.RoomID {
	rooms := make([]id.RoomID, s.rooms)
	for i := range rooms {
		rooms[i] = id.RoomID(fmt.Sprintf("!%d:home.test", i))
	}
	return rooms
}

// fill runs SQL in which {name} stands for a value, or for an expression of the row's number n.
func (f fixture) fill(s scale, sql string) {
	f.t.Helper()
	var pairs []string
	for name, value := range map[string]any{
		"audit": s.audit, "bans": s.bans, "queued": s.queued, "events": s.events, "flood": flood, "sweep": floodSweep,
		"recent": recentRows, "expired": expiredRows, "now": now(), "old": now() - 2*retention.Milliseconds(), "day": (24 * time.Hour).Milliseconds(),
		"bot": banBot, "moderator": moderator, "spammer": spammer, "regular": regular, "busy": busyRoom, "forever": Forever,
		"room":      fmt.Sprintf(`CASE WHEN n %% 2 = 0 THEN '%s' ELSE '!' || n / 2 %% %d || ':home.test' END`, busyRoom, s.rooms),
		"requester": fmt.Sprintf(`CASE WHEN n %% 2 = 0 THEN '%s' WHEN n %% 3 = 0 THEN '%s' ELSE '@deputy' || n %% 97 || ':home.test' END`, banBot, moderator),
	} {
		pairs = append(pairs, "{"+name+"}", fmt.Sprint(value))
	}
	f.exec(`SET LOCAL statement_timeout = 0; ` + strings.NewReplacer(pairs...).Replace(sql))
}

// fillAudit ends a day ago, with a row each millisecond. The flood is in the middle, and every refusal is the bot's, in its room.
func (f fixture) fillAudit(s scale) {
	f.fill(s, `
		INSERT INTO audit (at, entry, sweep_id, requester, actor, room_id, event_id, sender, redaction_id, reason, outcome, code, detail)
		SELECT CASE WHEN n <= {expired} THEN {old} ELSE {now} - {day} - {audit} END + n, 'api', CASE WHEN flooded THEN {sweep} ELSE 2 + n / 20 END,
			{requester}, '', {room}, '$' || n, CASE WHEN flooded THEN '{spammer}' ELSE '@' || n / 20 || ':remote.test' END, '', 'spam',
			CASE WHEN n % 4 = 0 THEN 'refused' WHEN n % 1001 = 0 THEN 'failed' ELSE 'redacted' END, '', ''
		FROM generate_series(1, {audit}) n, LATERAL (SELECT n - {audit} / 2 BETWEEN 1 AND {flood} AS flooded) f`)
}

const insertSweeps = `INSERT INTO sweeps (entry, by, scope, user_id, event_id, since_at, until_at, rel_types, anchor_pos, anchor_at, reason, quarantine, run,
	requester, room_id, created_at, finished_at, state, waiting, lease_until, job)
	SELECT 'msc4293', 'stay', 'room', '@banned' || n || ':remote.test', '$ban' || n, 0, 0, '{}', n, 0, 'spam', false, 0, `

// fillBans makes sweeps that are old enough to expire, and are kept by their watches but for the first few. Half of the bot's have failed.
func (f fixture) fillBans(s scale) {
	f.fill(s, insertSweeps+`{requester}, {room}, {old}, {old} + n,
			CASE WHEN n % 4 = 0 THEN 'failed' WHEN n % 1001 = 0 THEN 'cancelled' ELSE 'done' END, 0, now(), 0
		FROM generate_series(1, {bans} + {expired}) n;
		INSERT INTO sweep_rooms (sweep_id, room_id, matched, finished) SELECT id, room_id, (id % 5 = 0)::integer, true FROM sweeps;
		INSERT INTO watches SELECT room_id, unnest(ARRAY[user_id, event_id]), id, {forever} FROM sweeps WHERE id > {expired}`)
}

// fillQueue adds the bot's running bans. Half wait in its room. The others are in many rooms, with jobs that no worker has taken.
func (f fixture) fillQueue(s scale) {
	f.fill(s, insertSweeps+`'{bot}', {room}, {now}, 0, 'running', CASE WHEN n % 2 = 0 THEN 2 ELSE 0 END, now() - interval '1 second', n
		FROM generate_series(1, {queued}) n;
		INSERT INTO river_job (kind, args, max_attempts, state, finalized_at)
		SELECT 'sweep', jsonb_build_object('id', {bans} + {expired} + n), 1,
			CASE WHEN n <= {queued} THEN 'available' ELSE 'completed' END::river_job_state, CASE WHEN n > {queued} THEN now() END
		FROM generate_series(1, {queued} * 3) n`)
}

// fillIndex has the newest rows within the last minute, and the others days ago. The regular has sent a fifth of them.
// Each tenth row is a member event, another a redaction of the row two before, and a third has a claim.
func (f fixture) fillIndex(s scale) {
	f.fill(s, `
		INSERT INTO events (pos, at, indexed_at, source, soft_failed, redacted, has_text, vouched, rel_complete, room_id, event_id, sender, type,
			state_key, membership, prev_membership, replaces, rel_type, relates_to, redacts)
		SELECT n::bigint << 24, at, at, 2, false, n % 10 = 0, true, true, true, {room}, '$' || n, sender,
			CASE n % 10 WHEN 2 THEN 'm.room.redaction' WHEN 4 THEN 'm.room.member' ELSE 'm.room.message' END,
			CASE n % 10 WHEN 4 THEN sender END, CASE n % 10 WHEN 4 THEN 'join' ELSE '' END, '', '', '',
			CASE n % 100 WHEN 8 THEN '$' || n - 2 ELSE '' END, CASE n % 10 WHEN 2 THEN '$' || n - 2 ELSE '' END
		FROM generate_series(1, {events}) n, LATERAL (SELECT
			CASE WHEN n <= {expired} THEN {old} WHEN n > {events} - {recent} THEN {now} - {events} ELSE {now} - {day} - {events} END + n AS at,
			CASE WHEN n - {events} / 2 BETWEEN 1 AND {flood} THEN '{spammer}' WHEN n % 10 IN (6, 7) THEN '{regular}'
				ELSE '@' || n % 9973 || ':home.test' END AS sender) e;
		UPDATE stream SET head = {events}::bigint << 24;
		INSERT INTO claims (room_id, event_id, sweep_id, run, actor, state, changed_at)
		SELECT {room}, '$' || n, {sweep}, 1, '{bot}', CASE WHEN n > {events} - 500 THEN 'pending' ELSE 'done' END,
			CASE WHEN n <= {expired} THEN {old} ELSE {now} END
		FROM generate_series(10, {events}, 10) n;
		INSERT INTO coverage (room_id, sender, viewer, head, head_at, tail, tail_pos, tail_at, unbounded, indexed_at)
		SELECT {room}, '@banned' || n || ':remote.test', '{bot}', '', 0, '', 0, 0, '{}', {now} FROM generate_series(1, {bans}) n`)
}
