package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
	"redactd/store"
)

const transactionsPerRound = 500

func roomOf(n int) string   { return opaque("!", n%500) }
func senderOf(n int) string { return fmt.Sprintf("@member%d:server%d.example.org", n%5000, n%50) }

// migrated returns a fresh database with redactd's schema, opened both ways.
func migrated(t testserver.T, postgres *testserver.Postgres) (url string, db *store.Store, conn *pgx.Conn) {
	ctx := context.Background()
	url = postgres.Database(t)
	db, err := store.Open(ctx, url)
	must(t, err)
	t.Cleanup(db.Close)
	conn, err = pgx.Connect(ctx, url)
	must(t, err)
	t.Cleanup(func() { _ = conn.Close(ctx) })
	return url, db, conn
}

func exec(t testserver.T, conn *pgx.Conn, sql string, args ...any) {
	_, err := conn.Exec(context.Background(), sql, args...)
	must(t, err)
}

// insertMessages is completed by a query for pos, room_id, event_id and sender.
const insertMessages = `
	INSERT INTO events (pos, room_id, event_id, sender, at, indexed_at, source, type, soft_failed, redacted, has_text, vouched, rel_complete,
		membership, prev_membership, replaces, rel_type, relates_to, redacts)
	SELECT m.*, extract(epoch FROM now()) * 1000, extract(epoch FROM now()) * 1000, 2, 'm.room.message', false, false, false, false, false,
		'', '', '', '', '', '' FROM `

// batch is the same 100 messages as a transaction, and as columns.
type batch struct {
	body                   string
	positions              []int64
	rooms, events, senders []string
}

func newBatch(t testserver.T, from int) batch {
	b := batch{body: transaction(t, from, func(n int) testserver.Object { return message(n, roomOf(n), senderOf(n)) })}
	for n := from; n < from+100; n++ {
		b.positions, b.rooms = append(b.positions, int64(n)), append(b.rooms, roomOf(n))
		b.events, b.senders = append(b.events, opaque("$", n)), append(b.senders, senderOf(n))
	}
	return b
}

// watchStrangers leaves two finished sweeps watching in each room, as earlier bans do, for every event to be checked against.
func watchStrangers(t testserver.T, db *store.Store) {
	ctx := context.Background()
	for n := range 1000 {
		sweep := &store.Sweep{RoomID: id.RoomID(roomOf(n))}
		must(t, db.Write(ctx, func(w *store.Writer) error {
			return errors.Join(w.Create(ctx, sweep, 1), w.Watch(ctx, sweep, store.Forever, fmt.Sprintf("@banned%d:example.org", n)))
		}))
		sweep.State = store.Done
		_, err := db.Finish(ctx, store.Lease{Sweep: sweep.ID, Run: 1}, sweep)
		must(t, err)
	}
}

func measureIngestion(t testserver.T, o options) {
	postgres := testserver.StartDurablePostgres(t)
	url, db, conn := migrated(t, postgres)
	_, _, bare := migrated(t, postgres)
	redactd, _ := startAlone(t, o.settings, testserver.Settings{"database.url": url})
	next := 0
	nextBatch := func() batch {
		next += 100
		return newBatch(t, next-100)
	}
	pushOne := func() time.Duration {
		b := nextBatch()
		return timed(func() { push(redactd, b.body) })
	}
	watchStrangers(t, db)

	var ours, theirs []float64
	for range o.rounds {
		// All is made beforehand, so that the benchmark's own garbage collection takes nothing from what it times.
		batches := make([]batch, transactionsPerRound)
		for i := range batches {
			batches[i] = nextBatch()
		}
		var pushing, inserting time.Duration
		for _, b := range batches {
			inserting += timed(func() {
				exec(t, bare, insertMessages+`unnest($1::bigint[], $2::text[], $3::text[], $4::text[]) m`, b.positions, b.rooms, b.events, b.senders)
			})
			pushing += timed(func() { push(redactd, b.body) })
		}
		ours, theirs = append(ours, 100*transactionsPerRound/pushing.Seconds()), append(theirs, 100*transactionsPerRound/inserting.Seconds())
	}
	share := median(ours) / median(theirs)
	verdict(share >= 0.5, "at least 0.5x", "ingestion %.0f events/s, bare inserts %.0f rows/s: %.2fx", median(ours), median(theirs), share)

	var rows, bytes int
	must(t, conn.QueryRow(context.Background(), `SELECT count(*), pg_total_relation_size('events') FROM events`).Scan(&rows, &bytes))
	if rows != next {
		t.Fatalf("%d events were pushed and %d indexed", next, rows)
	}
	fmt.Printf("%d bytes per indexed event, indexes included, over %d events\n", bytes/rows, rows)

	exec(t, conn, `UPDATE events SET indexed_at = indexed_at - 7200000`)
	exec(t, conn, `VACUUM ANALYZE events`)
	var calm, busy []time.Duration
	for range 100 {
		calm = append(calm, pushOne())
	}
	expired, began := make(chan error, 1), time.Now()
	go func() { expired <- db.Expire(context.Background(), time.Hour, time.Hour) }()
	for len(expired) == 0 && len(busy) < 5000 {
		busy = append(busy, pushOne())
	}
	must(t, <-expired)
	verdict(slices.Max(busy) < 100*time.Millisecond, "no stall, taken as 100 ms", "a transaction takes %s; while %d rows expire in %.1f s, %s, and at most %s",
		ms(median(calm)), rows, time.Since(began).Seconds(), ms(median(busy)), ms(slices.Max(busy)))
}
