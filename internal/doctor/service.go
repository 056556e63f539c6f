package doctor

import (
	"context"
	"errors"
	"net"
	"net/http"

	"redactd/internal/privatepg"
	"redactd/migrations"
	"redactd/store"
)

func (e *examination) checkDatabase(ctx context.Context) Result {
	address, kind := e.config.Database.URL, "the database"
	fix := "Start Postgres, and check the host, user, password and name in database.url."
	if address == "" {
		address, kind = privatepg.URL(e.config.Database.DataDir), "the private database in "+e.config.Database.DataDir
		fix = "It runs only while `redactd serve` does. Start that, and run doctor as the same system user."
	}
	if err := store.Check(ctx, address); err != nil {
		if errors.Is(err, migrations.ErrNewer) {
			fix = "Use the newer release, or restore a backup from before the upgrade."
		} else if errors.Is(err, context.DeadlineExceeded) {
			fix += " Behind PgBouncer, its pool may be full: raise pool_size."
		}
		return failed("%s cannot be used: %v", kind, err).fix("%s", fix)
	}
	return ok("%s answers, and this release can use it", kind)
}

func (e *examination) checkService(ctx context.Context) Result {
	address := localURL(e.config.Server.Listen)
	ready, err := probe(ctx, http.MethodGet, address+"/readyz", "", "")
	switch {
	case err != nil:
		return failed("nothing answers at %s: %v", address, err).
			fix("Start `redactd serve --config %s`, and run doctor on the same machine.", e.options.Config)
	case !ready.fromRedactd():
		return failed("what answers at %s is not redactd (%s)", address, ready).
			fix("Stop the other program, or change server.listen and the registration's url.")
	case ready.status != http.StatusOK:
		return failed("redactd runs at %s but is not ready (%s)", address, ready).
			fix("It cannot reach its database or the homeserver. See those checks and its log, and restart it if you changed the settings.")
	}
	e.serving = true
	return ok("redactd is ready at %s", address)
}

// localURL turns a listening address, which may be a wildcard, into one to connect to.
func localURL(listen string) string {
	host, port, _ := net.SplitHostPort(listen)
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	return "http://" + net.JoinHostPort(host, port)
}
