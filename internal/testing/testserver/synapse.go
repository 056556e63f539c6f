package testserver

import (
	"crypto/rand"
	_ "embed"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"maps"
	"net/url"
	"os"
	"strconv"

	"maunium.net/go/mautrix/id"
)

//go:embed refuse_redactions.py
var spamChecker []byte

// startSynapse runs h as a Synapse that federates with peer and with nothing else.
func (h *Homeserver) startSynapse(t T, postgres *Postgres, peer *Homeserver, opts Options, registrations ...string) {
	t.Helper()
	python := os.Getenv("SYNAPSE_PYTHON")
	if python == "" {
		python = tool(t, "synapse-1.163.2/bin/python")
	}
	config := h.synapseBasics(t, postgres.Database(t))
	config["app_service_config_files"] = append(registrations, h.botRegistration(t, nil))
	maps.Copy(config, loopbackFederation(h, peer))
	if opts.MAS != nil {
		maps.Copy(config, opts.MAS.attach(h))
	}
	if !opts.DefaultLimits {
		maps.Copy(config, liftedLimits())
	}
	if !opts.Realistic {
		maps.Copy(config, shortcuts())
		h.write(t, "refuse_redactions.py", spamChecker)
		config["modules"] = []Object{{"module": "refuse_redactions.RefuseRedactions", "config": Object{"folder": h.dir}}}
	}
	if opts.Workers {
		h.Workers = newWorkers(t, h, config)
	}
	maps.Copy(config, opts.Synapse)
	h.boot(t, python, "-m", "synapse.app.homeserver", "--config-path", h.writeYAML(t, "homeserver.yaml", config))
}

// RefuseRedaction has Synapse's spam checker answer 403 to any redaction of the event, until
// allow is called.
func (h *Homeserver) RefuseRedaction(t T, target id.EventID) (allow func()) {
	t.Helper()
	path := h.write(t, "refuse-"+hex.EncodeToString([]byte(target)), nil)
	return func() { check(t, os.Remove(path)) }
}

func (h *Homeserver) synapseBasics(t T, database string) Object {
	t.Helper()
	address, err := url.Parse(h.URL)
	check(t, err)
	port, err := strconv.Atoi(address.Port())
	check(t, err)
	key := fmt.Appendf(nil, "ed25519 %s %s\n", keyVersion, base64.RawStdEncoding.EncodeToString(h.relay.key.Seed()))
	return Object{
		"server_name":    h.Name,
		"public_baseurl": h.URL,
		"report_stats":   false,
		"listeners": []Object{{
			"type": "http", "port": port, "bind_addresses": []string{address.Hostname()}, "x_forwarded": true,
			"resources": []Object{{"names": []string{"client", "federation"}}},
		}},
		"database":                   Object{"name": "psycopg2", "args": Object{"dsn": database, "cp_min": 2, "cp_max": 10}},
		"media_store_path":           "media",
		"signing_key_path":           h.write(t, "signing.key", key),
		"macaroon_secret_key":        rand.Text(),
		"registration_shared_secret": h.secret,
		"bcrypt_rounds":              4,
		"allow_guest_access":         true,
		// A new database has background updates to run, by default one a second.
		"background_updates": Object{"sleep_enabled": false},
		"log_config": h.writeYAML(t, "log.yaml", Object{
			"version":                  1,
			"handlers":                 Object{"console": Object{"class": "logging.StreamHandler"}},
			"root":                     Object{"level": "WARNING", "handlers": []string{"console"}},
			"disable_existing_loggers": false,
		}),
	}
}

func loopbackFederation(h, peer *Homeserver) Object {
	return Object{
		"federation_domain_whitelist":    []string{h.Name, peer.Name},
		"federation_verify_certificates": false,
		"trusted_key_servers":            []string{},
		"ip_range_blacklist":             []string{"0.0.0.0/0", "::/0"},
		"ip_range_whitelist":             []string{"127.0.0.1", "::1"},
		// The default would shun a restarted peer for ten minutes.
		"federation": Object{"destination_min_retry_interval": "1s", "destination_max_retry_interval": "1s", "max_long_retry_delay": "1s"},
	}
}

func liftedLimits() Object {
	none := Object{"per_second": 100000, "burst_count": 100000}
	return Object{
		"rc_message":        none,
		"rc_registration":   none,
		"rc_room_creation":  none,
		"rc_joins_per_room": none,
		"rc_media_create":   none,
		"rc_login":          Object{"address": none, "account": none, "failed_attempts": none},
		"rc_joins":          Object{"local": none, "remote": none},
		"rc_invites":        Object{"per_room": none, "per_user": none, "per_issuer": none},
		"rc_federation":     Object{"sleep_limit": 100000, "reject_limit": 100000, "concurrent": 100},
	}
}

// shortcuts turn off work that no test looks at, because Synapse's processor time is what bounds
// the whole suite.
func shortcuts() Object {
	return Object{
		"presence":                          Object{"enabled": false},
		"push":                              Object{"enabled": false},
		"enable_search":                     false,
		"update_user_directory_from_worker": "none",
		"caches":                            Object{"global_factor": 2},
		"gc_thresholds":                     []int{50000, 20, 20},
	}
}
