package testserver

import (
	"net/http"
	"os/exec"
	"path/filepath"
	"strings"
)

// startDendrite runs h as a Dendrite that does not federate.
func (h *Homeserver) startDendrite(t T, postgres *Postgres, opts Options, registration string) {
	t.Helper()
	key := filepath.Join(h.dir, "key.pem")
	if out, err := exec.Command(tool(t, "bin/generate-keys"), "--private-key", key).CombinedOutput(); err != nil {
		t.Fatalf("generate-keys: %v\n%s", err, out)
	}
	// Dendrite pushes to every appservice, even one without a URL.
	sink := serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { acknowledge(r).write(w) }))
	config := h.writeYAML(t, "dendrite.yaml", Object{
		"version": 2,
		"global": Object{
			"server_name":                    h.Name,
			"private_key":                    key,
			"database":                       Object{"connection_string": postgres.Database(t), "max_open_conns": 40, "max_idle_conns": 20},
			"disable_federation":             true,
			"trusted_third_party_id_servers": []string{},
			"report_stats":                   Object{"enabled": false},
			"jetstream":                      Object{"storage_path": h.dir},
		},
		"app_service_api": Object{"config_files": []string{registration, h.botRegistration(t, sink)}},
		"client_api": Object{
			"registration_disabled":      true,
			"registration_shared_secret": h.secret,
			"rate_limiting":              Object{"enabled": opts.DefaultLimits},
		},
		"federation_api": Object{"key_perspectives": []string{}},
		"media_api":      Object{"base_path": filepath.Join(h.dir, "media")},
		"user_api":       Object{"bcrypt_cost": 4},
		"logging":        []Object{{"type": "std", "level": "warn"}},
	})
	h.boot(t, tool(t, "bin/dendrite"), "--config", config, "--http-bind-address", strings.TrimPrefix(h.URL, "http://"))
}
