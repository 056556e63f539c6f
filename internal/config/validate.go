package config

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/jackc/pgx/v5/pgconn"
	"maunium.net/go/mautrix/id"
)

// Problem is a setting whose value cannot work. Cause reads on from the name and never quotes the value.
type Problem struct {
	Setting string
	Cause   error
}

// Validate returns every problem with normalized settings.
func (c *Config) Validate() []Problem {
	checks := []Problem{
		{"server.listen", checkListen(c.Server.Listen)},
		{"server.public_url", optional(c.Server.PublicURL, CheckURL)},
		{"homeserver.url", c.checkHomeserverURL()},
		{"homeserver.server_name", checkServerName(c.Homeserver.ServerName)},
		{"homeserver.admin_token", optional(c.Homeserver.AdminToken, CheckToken)},
		{"appservice.registration", checkPath(c.Appservice.Registration)},
		{"database.url", optional(c.Database.URL, checkDatabaseURL)},
		{"database.data_dir", checkPath(c.Database.DataDir)},
		{"metrics.listen", optional(c.Metrics.Listen, c.checkMetricsListen)},
		{"appservice.hold", checkHold(c.Appservice.Hold)},
		{"index.ttl", positive(c.Index.TTL)},
		{"redaction.state_types", each(c.Redaction.StateTypes, checkEventType)},
		{"redaction.max_in_flight", positive(c.Redaction.MaxInFlight)},
		{"redaction.pace", notNegative(c.Redaction.Pace)},
		{"redaction.federated_pace", notNegative(c.Redaction.FederatedPace)},
		{"limits.moderator_burst", positive(c.Limits.ModeratorBurst)},
		{"limits.moderator_rate", positive(c.Limits.ModeratorRate)},
		{"limits.self_burst", positive(c.Limits.SelfBurst)},
		{"limits.self_rate", positive(c.Limits.SelfRate)},
		{"limits.sweeps_per_caller", positive(c.Limits.SweepsPerCaller)},
		{"bans.scope", oneOf(c.Bans.Scope, "stay", "all")},
		{"policy.operators", each(c.Policy.Operators, checkUserID)},
		{"policy.self_window", notNegative(c.Policy.SelfWindow)},
		{"policy.operator_window", notNegative(c.Policy.OperatorWindow)},
		{"addresses.ttl", positive(c.Addresses.TTL)},
		{"audit.retention", positive(c.Audit.Retention)},
		{"log.level", oneOf(c.Log.Level, "trace", "debug", "info", "warn", "error")},
		{"log.format", oneOf(c.Log.Format, "text", "json")},
	}
	return slices.DeleteFunc(checks, func(p Problem) bool { return p.Cause == nil })
}

// CheckURL accepts the base URL of an HTTP service.
func CheckURL(text string) error {
	u, err := url.Parse(text)
	switch {
	case err != nil || u.Hostname() == "" || (u.Scheme != "http" && u.Scheme != "https"):
		return errors.New("must be a URL that begins with http:// or https://, such as http://127.0.0.1:8008")
	case u.User != nil || strings.ContainsAny(text, "?# "):
		return errors.New("must not hold a user name, a password, a space, a ? or a #")
	case u.Port() != "" && !isPort(u.Port()):
		return errors.New("must have a port of at most 65535")
	case strings.Contains(u.Path, "/_matrix"):
		return errors.New("must end before /_matrix")
	}
	return nil
}

// CheckToken accepts what can be sent in an Authorization header.
func CheckToken(token string) error {
	if token == "" || strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return errors.New(`must be the token alone, with no "Bearer", spaces or curly quotes`)
	}
	return nil
}

func (c *Config) checkHomeserverURL() error {
	if c.Homeserver.URL == "http://"+c.Server.Listen {
		return errors.New("is redactd's own address, where it must be the homeserver's")
	}
	return CheckURL(c.Homeserver.URL)
}

func (c *Config) checkMetricsListen(address string) error {
	if address == c.Server.Listen && !strings.HasSuffix(address, ":0") {
		return errors.New("must differ from server.listen")
	}
	return checkListen(address)
}

func checkListen(address string) error {
	host, port, err := net.SplitHostPort(address)
	if err != nil || !isPort(port) || strings.ContainsAny(host, "/ ") {
		return errors.New("must be HOST:PORT, such as 127.0.0.1:29330")
	}
	return nil
}

func isPort(text string) bool {
	_, err := strconv.ParseUint(text, 10, 16)
	return err == nil
}

func checkServerName(name string) error {
	if !id.ValidateServerName(name) {
		return errors.New("must be the part of a user ID after the first colon, such as example.com")
	}
	return nil
}

func checkUserID(text string) error {
	if _, server, err := id.UserID(text).Parse(); err != nil || !id.ValidateServerName(server) {
		return errors.New("a user ID such as @moderator:example.com")
	}
	return nil
}

func checkEventType(text string) error {
	if strings.ContainsFunc(text, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(",*“”‘’", r) }) {
		return errors.New("one event type such as m.room.topic")
	}
	return nil
}

func checkPath(path string) error {
	switch {
	case path == "":
		return errors.New("must not be empty")
	case strings.HasPrefix(path, "~"):
		return errors.New("must spell out the folder: ~ is not expanded")
	case strings.ContainsAny(path, "“”"):
		return errors.New("must have straight quotes around it, not curly ones")
	}
	return nil
}

func checkDatabaseURL(text string) error {
	const form = "must look like postgres://user:password@host/database, with marks in the password percent-encoded"
	// The driver's message is dropped: it cannot be sure of hiding the password in a malformed URL.
	_, err := pgconn.ParseConfig(text)
	if file, ok := errors.AsType[*fs.PathError](err); ok {
		return fmt.Errorf("names a file that cannot be read: %w", file)
	} else if err != nil {
		return errors.New(form)
	}
	return nil
}

func optional(text string, check func(string) error) error {
	if text == "" {
		return nil
	}
	return check(text)
}

// each takes a check whose error says what an item should be.
func each(items []string, check func(string) error) error {
	for i, item := range items {
		if err := check(item); err != nil {
			return fmt.Errorf("item %d must be %w", i+1, err)
		}
	}
	return nil
}

// checkHold keeps a hold shorter than what counts as a pause in the pushes.
func checkHold(hold time.Duration) error {
	if hold < 0 || hold > time.Second {
		return errors.New("must be between 0 and 1s")
	}
	return nil
}

func positive[T int | float64 | time.Duration](value T) error {
	if value <= 0 {
		return errors.New("must be more than 0")
	}
	return nil
}

func notNegative[T float64 | time.Duration](value T) error {
	if value < 0 {
		return errors.New("must not be negative; 0 means no limit")
	}
	return nil
}

func oneOf(word string, choices ...string) error {
	if !slices.Contains(choices, word) {
		return fmt.Errorf("must be one of: %s", strings.Join(choices, ", "))
	}
	return nil
}
