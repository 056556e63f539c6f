package testserver

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha1" //nolint:gosec // The shared-secret registration API is defined with SHA-1.
	"encoding/hex"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"

	"go.yaml.in/yaml/v3"
	"maunium.net/go/mautrix/id"
)

// Homeserver is a real Synapse or Dendrite.
type Homeserver struct {
	// Name is the server name, and URL the client API with no redactd in between.
	Name, URL string
	// AdminToken belongs to a server admin who is in none of the tests' rooms.
	AdminToken string
	// BotToken belongs to a second appservice, standing for a moderation bot or a bridge, that
	// may act as any user.
	BotToken string
	// Workers is nil for a server that is one process.
	Workers *Workers

	dir     string
	secret  string
	mas     *MAS
	relay   *relay
	argv    []string
	process *process
	output  output
	markers lazy[id.RoomID]
}

// newHomeserver settles a server's names and addresses, which others need before it starts.
func newHomeserver(t T) *Homeserver {
	t.Helper()
	h := &Homeserver{
		URL:      "http://" + FreeAddress(t),
		BotToken: rand.Text(),
		dir:      scratchDir(t, "hs", false),
		secret:   rand.Text(),
	}
	h.relay = startRelay(t, h.URL)
	h.Name = h.relay.name
	return h
}

// boot starts a configured server for the first time.
func (h *Homeserver) boot(t T, argv ...string) {
	t.Helper()
	h.argv = argv
	t.Cleanup(h.Kill)
	h.Start(t)
	h.AdminToken = h.register(t, "harness-admin", rand.Text(), true).Get("access_token").Str
}

// Start starts a stopped server and waits until it answers. Never stop a shared one.
func (h *Homeserver) Start(t T) {
	t.Helper()
	cmd := exec.Command(h.argv[0], h.argv[1:]...)
	cmd.Dir = h.dir
	// Nothing else is inherited: a proxy setting would lead off loopback.
	cmd.Env = append(inherit("PATH", "HOME"), "PYTHONPATH="+h.dir)
	h.process = startProcess(t, cmd, &h.output, syscall.SIGKILL)
	h.process.awaitReady(t, func() error {
		return request(context.Background(), loopback, http.MethodGet, h.URL+"/_matrix/client/versions", nil, nil).Failure()
	})
	if h.Workers != nil {
		h.Workers.Start(t, workerNames...)
	}
}

// Stop shuts the server down cleanly.
func (h *Homeserver) Stop() { h.stop(syscall.SIGTERM) }

// Kill is kill -9.
func (h *Homeserver) Kill() { h.stop(syscall.SIGKILL) }

func (h *Homeserver) stop(sig syscall.Signal) {
	h.Workers.stopAll(sig)
	h.process.stop(sig)
}

// PID is the process ID of the latest start.
func (h *Homeserver) PID() int { return h.process.cmd.Process.Pid }

// Restart is Stop and Start. Synapse forgets its transaction IDs.
func (h *Homeserver) Restart(t T) {
	t.Helper()
	h.Stop()
	h.Start(t)
}

// Logs returns the server's warnings and errors so far.
func (h *Homeserver) Logs() string { return h.output.String() }

// Admin sends a request as the server admin.
func (h *Homeserver) Admin(method, path string, body any) Reply {
	return request(context.Background(), loopback, method, h.URL+path, bearer(h.AdminToken), body)
}

// Await waits until the server, a Synapse, has stored the events, soft-failed or not.
func (h *Homeserver) Await(t T, events ...id.EventID) {
	t.Helper()
	for _, eventID := range events {
		Until(t, func() error {
			if err := h.Admin(http.MethodGet, Path("/_synapse/admin/v1/fetch_event/%s", eventID), nil).Failure(); err != nil {
				return fmt.Errorf("%s has not reached %s: %w", eventID, h.Name, err)
			}
			return nil
		})
	}
}

// Pause keeps one room's events from federating to this server until resume is called. Other
// rooms are not held up.
func (h *Homeserver) Pause(t T, room id.RoomID) (resume func()) {
	h.relay.pause(room)
	return func() {
		t.Helper()
		Until(t, func() error { return h.relay.resume(room) })
	}
}

// AwaitHeld waits until Pause is keeping n of a room's events from this server.
func (h *Homeserver) AwaitHeld(t T, room id.RoomID, n int) {
	t.Helper()
	Until(t, func() error {
		h.relay.mu.Lock()
		defer h.relay.mu.Unlock()
		if held := len(h.relay.held[room]); held < n {
			return fmt.Errorf("%d of %d events are on their way to %s", held, n, h.Name)
		}
		return nil
	})
}

// register makes an account with the registration API that Synapse and Dendrite share.
func (h *Homeserver) register(t T, localpart, password string, admin bool) Reply {
	t.Helper()
	if h.mas != nil {
		return h.mas.register(t, localpart, password, admin)
	}
	address := h.URL + "/_synapse/admin/v1/register"
	offer := request(context.Background(), loopback, http.MethodGet, address, nil, nil)
	check(t, offer.Failure())
	nonce, rank := offer.Get("nonce").Str, "notadmin"
	if admin {
		rank = "admin"
	}
	mac := hmac.New(sha1.New, []byte(h.secret))
	mac.Write([]byte(strings.Join([]string{nonce, localpart, password, rank}, "\x00")))
	account := request(context.Background(), loopback, http.MethodPost, address, nil, Object{
		"nonce": nonce, "username": localpart, "password": password, "admin": admin,
		"mac": hex.EncodeToString(mac.Sum(nil)),
	})
	check(t, account.Failure())
	return account
}

// mark sends an event in a room of the harness's own. Appservices get events in order, so when
// this one arrives, everything before it has.
func (h *Homeserver) mark(t T) id.EventID {
	t.Helper()
	room := h.markers.get(t, func(t T) id.RoomID {
		created := h.Admin(http.MethodPost, "/_matrix/client/v3/createRoom", Object{})
		check(t, created.Failure())
		return id.RoomID(created.Get("room_id").Str)
	})
	// As the appservice, to be free of rate limits where a test has left them on.
	txn := rand.Text()
	path := Path("/_matrix/client/v3/rooms/%s/send/test.marker/%s?user_id=%s", room, txn, "@harness-admin:"+h.Name)
	sent := request(context.Background(), loopback, http.MethodPut, h.URL+path, bearer(h.BotToken), Object{"txn": txn})
	check(t, sent.Failure())
	return id.EventID(sent.Get("event_id").Str)
}

// botRegistration writes the registration behind BotToken. With a nil URL it is sent nothing.
func (h *Homeserver) botRegistration(t T, url any) string {
	t.Helper()
	return h.writeYAML(t, "bot.yaml", Object{
		"id": "bot", "url": url, "as_token": h.BotToken, "hs_token": rand.Text(),
		"sender_localpart": "bot", "rate_limited": false,
		"namespaces": Object{"users": []Object{{"regex": "@.*:" + regexp.QuoteMeta(h.Name), "exclusive": false}}},
	})
}

func (h *Homeserver) writeYAML(t T, name string, value any) string {
	t.Helper()
	encoded, err := yaml.Marshal(value)
	check(t, err)
	return h.write(t, name, encoded)
}

func (h *Homeserver) write(t T, name string, content []byte) string {
	t.Helper()
	path := filepath.Join(h.dir, name)
	check(t, os.WriteFile(path, content, 0o600))
	return path
}

// inherit picks variables out of our own environment.
func inherit(names ...string) (env []string) {
	for _, name := range names {
		if value, ok := os.LookupEnv(name); ok {
			env = append(env, name+"="+value)
		}
	}
	return env
}

// tool finds a program that the Makefile installs.
func tool(t T, path string) string {
	t.Helper()
	cache := os.Getenv("XDG_CACHE_HOME")
	if cache == "" {
		home, err := os.UserHomeDir()
		check(t, err)
		cache = filepath.Join(home, ".cache")
	}
	path = filepath.Join(cache, "redactd", path)
	if _, err := os.Stat(path); err != nil {
		t.Fatalf("a test server is not installed (run the tests through make, which installs it): %v", err)
	}
	return path
}
