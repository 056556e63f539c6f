package store

import (
	"context"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"maunium.net/go/mautrix/id"
)

// Stream is what is known of the homeserver's pushes as a whole.
type Stream struct {
	FirstRunAt int64
	// Head is the highest position given out.
	Head int64
	// FloorAt is kept from format 1, where pings raised it.
	//
	// Deprecated: it proves nothing. Use WitnessAt.
	FloorAt    int64
	LastPushAt int64
	// LastRemotePushAt is when a remote sender's event was last pushed.
	LastRemotePushAt int64
	// WitnessAt is the time of the newest local event that was pushed, and NewestAt the same for any event, as it claims.
	WitnessAt, NewestAt int64
	// LatePushAt is when an old event was last pushed, and LateEventAt when that was made.
	LatePushAt, LateEventAt int64
	// Awaited is an event that the homeserver has had since AwaitedAt, and has not pushed.
	Awaited   id.EventID
	AwaitedAt int64
	// SettledAt is what WitnessAt was when the pushes last paused.
	SettledAt int64
	// RestoredAt is when the database was last found to be a backup, which lacks what was pushed after it. It is not saved.
	RestoredAt int64
}

const streamColumns = `first_run_at, head, floor_at, last_push_at, witness_at, newest_at, late_push_at, late_event_at, awaited, awaited_at,
	last_remote_push_at, settled_at, restored_at`

func streamFields(s *Stream) []any {
	return []any{
		&s.FirstRunAt, &s.Head, &s.FloorAt, &s.LastPushAt, &s.WitnessAt, &s.NewestAt, &s.LatePushAt, &s.LateEventAt,
		(*string)(&s.Awaited), &s.AwaitedAt, &s.LastRemotePushAt, &s.SettledAt, &s.RestoredAt,
	}
}

// ReadStream returns the stream without waiting for whoever is writing.
func (s *Store) ReadStream(ctx context.Context) (stream Stream, err error) {
	err = s.pool.QueryRow(ctx, `SELECT `+streamColumns+` FROM stream`).Scan(streamFields(&stream)...)
	return stream, err
}

// Writer is a transaction with sole access to the index. Changes to its Stream are saved with it.
type Writer struct {
	Stream
	store *Store
	// tx is in a transaction that began and ends in a batch with other statements, as a pgx.Tx cannot.
	tx     *pgx.Conn
	queued []int64
}

// NextPos gives out a position after all others.
func (w *Writer) NextPos() int64 {
	w.Head += Spacing
	return w.Head
}

// Write runs change in one transaction, and returns after the commit.
func (s *Store) Write(ctx context.Context, change func(*Writer) error) error {
	return s.write(ctx, s.pool, change)
}

// WritePushed is Write for what the homeserver has pushed, which has a connection to itself.
func (s *Store) WritePushed(ctx context.Context, change func(*Writer) error) error {
	return s.write(ctx, s.pushes, change)
}

func (s *Store) write(ctx context.Context, pool *pgxpool.Pool, change func(*Writer) error) error {
	conn, err := pool.Acquire(ctx)
	if err != nil {
		return err
	}
	defer conn.Release()
	w := &Writer{store: s, tx: conn.Conn()}
	if err = w.run(ctx, change); err != nil && w.tx.PgConn().TxStatus() != 'I' {
		// If this fails too, the pool closes the connection, to the same effect.
		_, _ = w.tx.Exec(ctx, `ROLLBACK`)
	}
	return err
}

func (w *Writer) run(ctx context.Context, change func(*Writer) error) error {
	var begin, commit pgx.Batch
	begin.Queue(`BEGIN`)
	if w.store.route.pooled {
		begin.Queue(`SELECT set_config('idle_in_transaction_session_timeout', $1, true)`, idleTimeout)
	}
	begin.Queue(`SELECT ` + streamColumns + ` FROM stream FOR UPDATE`).QueryRow(func(row pgx.Row) error {
		return row.Scan(streamFields(&w.Stream)...)
	})
	if err := w.tx.SendBatch(ctx, &begin).Close(); err != nil {
		return err
	}
	before := w.Stream
	if err := change(w); err != nil {
		return err
	}
	if w.tx.PgConn().TxStatus() != 'T' {
		// A statement has failed, and COMMIT would roll back with no error.
		return pgx.ErrTxCommitRollback
	}
	if len(w.queued) > 0 {
		if err := w.nested(ctx, func(tx pgx.Tx) error { return w.store.schedule(ctx, tx, w.queued) }); err != nil {
			return err
		}
	}
	if w.Stream != before {
		commit.Queue(`
			UPDATE stream SET head = $1, floor_at = $2, last_push_at = $3, witness_at = $4, newest_at = $5,
				late_push_at = $6, late_event_at = $7, awaited = $8, awaited_at = $9, last_remote_push_at = $10, settled_at = $11`,
			w.Head, w.FloorAt, w.LastPushAt, w.WitnessAt, w.NewestAt, w.LatePushAt, w.LateEventAt, w.Awaited, w.AwaitedAt, w.LastRemotePushAt, w.SettledAt)
	}
	commit.Queue(`COMMIT`)
	return w.tx.SendBatch(ctx, &commit).Close()
}

// nested gives River the pgx.Tx that it needs, as a savepoint. A failure in it rolls the whole transaction back.
func (w *Writer) nested(ctx context.Context, use func(pgx.Tx) error) error {
	return pgx.BeginTxFunc(ctx, w.tx, pgx.TxOptions{BeginQuery: `SAVEPOINT nested`, CommitQuery: `RELEASE nested`}, use)
}
