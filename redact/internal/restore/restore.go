// Package restore notices a database that has been put back to a backup, and stops the sweeps that it would resume.
//
// A number in the database, the mark, rises as things happen, and the homeserver keeps a copy. Only a restore makes the copy the higher.
package restore

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"redactd/redact/internal/report"
)

// usualPause is the least time between two rises of the mark, unless something has happened that nothing else could bring back.
const usualPause = 10 * time.Second

// prefix begins the name of the copy. Installations that share a homeserver have one each.
const prefix = "redactd.mark."

// Database holds the mark.
type Database interface {
	Mark(ctx context.Context, step int64) (was int64, installation string, err error)
	Restored(ctx context.Context, mark int64, before time.Time, note string) error
}

// Homeserver holds its copy.
type Homeserver interface {
	Counter(ctx context.Context, name string) (int64, error)
	SetCounter(ctx context.Context, name string, value int64) error
}

// Guard compares the two.
type Guard struct {
	database   Database
	homeserver Homeserver
	began      time.Time

	changed, urgent, checked atomic.Bool

	mu sync.Mutex
	// known is the highest mark that this process has seen, and keptAt when it last looked.
	known  int64
	keptAt time.Time
}

// New returns a guard for a process that begins now.
func New(database Database, homeserver Homeserver) *Guard {
	return &Guard{database: database, homeserver: homeserver, began: time.Now()}
}

// Changed says that a backup from before now would mislead: a sweep has run or, urgently, been cancelled, or a soft-failed event has come.
func (g *Guard) Changed(urgent bool) {
	if g.changed.Store(true); urgent {
		g.urgent.Store(true)
	}
}

// Check makes sure that the marks have been compared, if a sweep that was made at a time is older than this process.
// It reports whether that may have stopped the sweep.
func (g *Guard) Check(ctx context.Context, createdAt int64) (again bool, err error) {
	if g.checked.Load() || createdAt > g.began.UnixMilli() {
		return false, nil
	}
	return true, g.Keep(ctx, false)
}

// Keep compares the marks, and raises them after a change. Unless told to do it now, it leaves the usual pause.
func (g *Guard) Keep(ctx context.Context, now bool) (err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if urgent := g.urgent.Swap(false); !now && !urgent && time.Since(g.keptAt) < usualPause {
		return nil
	}
	defer func() {
		if g.keptAt = time.Now(); err != nil {
			g.keptAt = time.Time{}
			g.changed.Store(true)
		}
	}()
	mark, installation, err := g.database.Mark(ctx, 0)
	before := time.Now()
	if err == nil && !g.checked.Load() && installation != "" {
		// Another replica may raise both between the two reads, so the database is read again.
		if g.known, err = g.homeserver.Counter(ctx, prefix+installation); err == nil {
			mark, _, err = g.database.Mark(ctx, 0)
		}
		before = g.began
	}
	if err == nil && mark < g.known {
		zerolog.Ctx(ctx).Warn().Msg("The database was restored from a backup, so its sweeps and watches are stopped")
		err = g.database.Restored(ctx, g.known, before, string(report.Restored))
	}
	if err != nil {
		return fmt.Errorf("look whether the database was restored: %w", err)
	}
	if g.checked.Store(true); !g.changed.Swap(false) {
		return nil
	}
	if mark, installation, err = g.database.Mark(ctx, 1); err != nil {
		return fmt.Errorf("raise the database's mark: %w", err)
	}
	g.known = mark + 1
	return g.homeserver.SetCounter(ctx, prefix+installation, g.known)
}
