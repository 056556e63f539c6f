package testserver

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"github.com/jackc/pgx/v5"
	"go.yaml.in/yaml/v3"
)

func (h *Homeserver) synapseConfig(t T) (config Object) {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(h.dir, "homeserver.yaml"))
	check(t, err)
	check(t, yaml.Unmarshal(text, &config))
	return config
}

// Configure replaces a top-level key of a Synapse's configuration, for its next start.
func (h *Homeserver) Configure(t T, key string, value any) {
	t.Helper()
	config := h.synapseConfig(t)
	config[key] = value
	h.writeYAML(t, "homeserver.yaml", config)
}

// SQL runs a statement on a Synapse's own database. If there is anything to scan into, it must give one row.
func (h *Homeserver) SQL(t T, statement string, into ...any) {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	conn, err := pgx.Connect(ctx, h.synapseConfig(t)["database"].(Object)["args"].(Object)["dsn"].(string))
	check(t, err)
	defer func() { _ = conn.Close(ctx) }()
	if len(into) > 0 {
		check(t, conn.QueryRow(ctx, statement).Scan(into...))
		return
	}
	_, err = conn.Exec(ctx, statement)
	check(t, err)
}

// AwaitQueued waits until a Synapse has queued every event for its appservices, whether or not they take them.
func (h *Homeserver) AwaitQueued(t T) {
	t.Helper()
	Until(t, func() error {
		var left int
		h.SQL(t, `SELECT count(*) FROM events WHERE stream_ordering > (SELECT stream_ordering FROM appservice_stream_position)`, &left)
		if left > 0 {
			return fmt.Errorf("%s has %d events still to queue", h.Name, left)
		}
		return nil
	})
}
