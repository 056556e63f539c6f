// Package config reads, checks and writes redactd's settings.
package config

import (
	"net/netip"
	"time"
)

// Config holds every setting. The YAML names are a public interface.
type Config struct {
	Server     Server     `yaml:"server"`
	Homeserver Homeserver `yaml:"homeserver"`
	Appservice Appservice `yaml:"appservice"`
	Database   Database   `yaml:"database"`
	Metrics    Metrics    `yaml:"metrics"`
	Index      Index      `yaml:"index"`
	Redaction  Redaction  `yaml:"redaction"`
	Limits     Limits     `yaml:"limits"`
	Bans       Bans       `yaml:"bans"`
	Policy     Policy     `yaml:"policy"`
	Addresses  Addresses  `yaml:"addresses"`
	Audit      Audit      `yaml:"audit"`
	Log        Log        `yaml:"log"`
}

// Server is the listener for clients and the homeserver.
type Server struct {
	Listen         string         `yaml:"listen"`
	PublicURL      string         `yaml:"public_url"`
	TrustedProxies []netip.Prefix `yaml:"trusted_proxies"`
	AdminAPI       bool           `yaml:"admin_api"`
}

// Homeserver says where the homeserver is and what it is called.
type Homeserver struct {
	URL        string `yaml:"url"`
	ServerName string `yaml:"server_name"`
	AdminToken string `yaml:"admin_token"`
}

// Appservice names the registration file, the one source of the tokens and the namespace.
type Appservice struct {
	Registration string `yaml:"registration"`
	// Hold is how long a busy Synapse's transaction stays unanswered.
	Hold time.Duration `yaml:"hold"`
}

// Database chooses between a Postgres at URL and a private one in DataDir.
type Database struct {
	URL     string `yaml:"url"`
	DataDir string `yaml:"data_dir"`
}

// Metrics is the Prometheus listener, which is off while Listen is empty.
type Metrics struct {
	Listen string `yaml:"listen"`
}

// Index says how long the index remembers.
type Index struct {
	TTL time.Duration `yaml:"ttl"`
}

// Redaction says what a sweep may take and how hard it may press the homeserver.
type Redaction struct {
	StateTypes  []string `yaml:"state_types"`
	MaxInFlight int      `yaml:"max_in_flight"`
	Pace        float64  `yaml:"pace"`
	// FederatedPace is the most events a second in a room with other servers, after the first burst.
	FederatedPace float64 `yaml:"federated_pace"`
}

// Limits bounds what one caller can ask for. Rates are redacted events per second.
type Limits struct {
	ModeratorBurst  int     `yaml:"moderator_burst"`
	ModeratorRate   float64 `yaml:"moderator_rate"`
	SelfBurst       int     `yaml:"self_burst"`
	SelfRate        float64 `yaml:"self_rate"`
	SweepsPerCaller int     `yaml:"sweeps_per_caller"`
}

// Bans tunes MSC4293.
type Bans struct {
	Scope   string   `yaml:"scope"`
	Reasons []string `yaml:"reasons"`
}

// Policy narrows or widens who may redact what.
type Policy struct {
	Operators              []string      `yaml:"operators"`
	SelfWindow             time.Duration `yaml:"self_window"`
	OperatorWindow         time.Duration `yaml:"operator_window"`
	ModeratorsRedactOthers bool          `yaml:"moderators_redact_others"`
}

// Addresses controls the keyed hashes of senders' addresses.
type Addresses struct {
	Enabled bool          `yaml:"enabled"`
	TTL     time.Duration `yaml:"ttl"`
}

// Audit says how long the audit log and finished sweeps are kept.
type Audit struct {
	Retention time.Duration `yaml:"retention"`
}

// Log controls what is written to standard error.
type Log struct {
	Level  string `yaml:"level"`
	Format string `yaml:"format"`
}

// Default returns the settings that apply where the file and the environment are silent.
func Default() Config {
	return Config{
		Server:     Server{Listen: "127.0.0.1:29330"},
		Appservice: Appservice{Registration: "registration.yaml", Hold: 700 * time.Millisecond},
		Database:   Database{DataDir: "data"},
		Index:      Index{TTL: 2160 * time.Hour},
		Redaction:  Redaction{MaxInFlight: 12, FederatedPace: 25},
		Limits:     Limits{ModeratorBurst: 20000, ModeratorRate: 200, SelfBurst: 100, SelfRate: 1, SweepsPerCaller: 32},
		Bans:       Bans{Scope: "stay"},
		Policy:     Policy{ModeratorsRedactOthers: true},
		Addresses:  Addresses{TTL: 24 * time.Hour},
		Audit:      Audit{Retention: 8760 * time.Hour},
		Log:        Log{Level: "info", Format: "text"},
	}
}
