package main

import (
	"context"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
	"redactd/store"
)

// The index holds this many raids, evenly spread. In each, one row in ten is the spammer's, and there are 1,000 of those.
const raidsInIndex = 20

// earlierRedactions are how many redactions by sweeps the raided rooms have, by turns. Past twice the number of
// events that are chosen, each event takes two more probes of an index. Elsewhere, one row in 50 is a redaction.
var earlierRedactions = [2]int{500, 3000}

// measureSelection times the first read of each raid, so that no query finds its rows left in Postgres's cache by an earlier one.
func measureSelection(t testserver.T, o options) {
	postgres := testserver.StartDurablePostgres(t)
	sizes := []int{o.bigIndex / 10, o.bigIndex}
	var stores []*store.Store
	for _, rows := range sizes {
		_, db, conn := migrated(t, postgres)
		fill(t, conn, rows)
		stores = append(stores, db)
	}
	var times [2][2][]time.Duration
	for raid := range raidsInIndex {
		selection := store.Selection{Room: id.RoomID(fmt.Sprint("!raided", raid)), Sender: id.UserID(fmt.Sprintf("@spammer%d:example.org", raid)), Until: store.Forever}
		for i, db := range stores {
			times[raid%2][i] = append(times[raid%2][i], timed(func() {
				found, err := db.Candidates(context.Background(), selection, nil, 1000)
				must(t, err)
				if len(found) != 1000 {
					t.Fatalf("the selection found %d events", len(found))
				}
			}))
		}
	}
	for kind, redactions := range earlierRedactions {
		small, big := median(times[kind][0]), median(times[kind][1])
		fmt.Printf("choosing 1,000 events in a room with %d redactions: %s from %d rows, %s from %d\n",
			redactions, ms(small), sizes[0], ms(big), sizes[1])
		verdict(ratio(big, small) <= 1.5, "within 1.5x", "  from one to the other: %.2fx", ratio(big, small))
	}
}

// fill loads rows with the indexes off and then builds those, which takes a fraction of the time.
func fill(t testserver.T, conn *pgx.Conn, rows int) {
	found, err := conn.Query(context.Background(), `SELECT indexname, indexdef FROM pg_indexes WHERE tablename = 'events'`)
	must(t, err)
	indexes, err := pgx.CollectRows(found, pgx.RowToStructByPos[struct{ Name, Definition string }])
	must(t, err)
	exec(t, conn, `SET maintenance_work_mem = '1GB'; ALTER TABLE events DROP CONSTRAINT events_pkey`)
	for _, index := range indexes {
		exec(t, conn, `DROP INDEX IF EXISTS `+pgx.Identifier{index.Name}.Sanitize())
	}
	exec(t, conn, insertMessages+`(
		SELECT n, CASE WHEN spam THEN '!raided' || n / $2 ELSE '!' || md5((n % 5000)::text) || ':example.org' END,
			'$' || md5(n::text) || '00000000000',
			CASE WHEN spam THEN '@spammer' || n / $2 ELSE '@member' || n % 50000 END || ':example.org'
		FROM (SELECT n, n % $2 < 10000 AND n % 10 = 0 AS spam FROM generate_series(0::bigint, $1::bigint - 1) n) numbered) m`, rows, rows/raidsInIndex)
	exec(t, conn, `
		UPDATE events SET type = 'm.room.redaction', redacts = '$' || md5(event_id),
			room_id = CASE WHEN pos % $1 < 10000 THEN '!raided' || pos / $1 ELSE room_id END
		WHERE CASE WHEN pos % $1 < 10000 THEN pos % 10 > 0 AND pos % $1 < ($2::integer[])[pos / $1 % 2 + 1] * 10 / 9 ELSE pos % 50 = 1 END`,
		rows/raidsInIndex, earlierRedactions[:])
	exec(t, conn, `
		INSERT INTO claims (room_id, event_id, sweep_id, run, actor, state, changed_at)
		SELECT room_id, redacts, 1, 1, sender, 'done', at FROM events WHERE redacts <> ''`)
	for _, index := range indexes {
		exec(t, conn, index.Definition)
	}
	exec(t, conn, `VACUUM ANALYZE`)
	exec(t, conn, `CHECKPOINT`)
}
