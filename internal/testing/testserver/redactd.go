package testserver

import (
	"crypto/rand"
	"maps"
	"net/http"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"time"
)

// Settings override config.yaml through the environment, by name: {"index.ttl": "2s"}.
type Settings map[string]string

// Redactd is one `redactd serve`. When the test ends it is stopped, and the test fails if it
// raced, panicked, logged a token or did not shut down cleanly.
type Redactd struct {
	URL string
	// Dir holds config.yaml and registration.yaml.
	Dir              string
	ASToken, HSToken string

	stack     *Stack
	settings  Settings
	transport http.RoundTripper
	process   atomic.Pointer[process]
	output    output
}

// StartRedactd is NewRedactd and Start.
func (s *Stack) StartRedactd(settings ...Settings) *Redactd {
	s.t.Helper()
	r := s.NewRedactd(settings...)
	r.Start()
	return r
}

// NewRedactd sets up a redactd without starting it. Events from before the stack's first one are
// history from before the install; later ones wait until it runs. Each further one is a replica
// on the same database. That database is a fresh one, unless settings has "database.url".
func (s *Stack) NewRedactd(settings ...Settings) *Redactd {
	s.t.Helper()
	in := s.installed()
	listen := in.listen
	if in.replicas++; in.replicas > 1 {
		listen = FreeAddress(s.t)
	}
	r := &Redactd{
		URL: "http://" + listen, Dir: in.dir, ASToken: in.asToken, HSToken: in.hsToken,
		stack: s, settings: Settings{"server.listen": listen}, transport: loopback,
	}
	for _, more := range settings {
		r.Set(more)
	}
	if url, given := r.settings["database.url"]; given {
		in.database = url
	} else if in.replicas == 1 {
		in.database = s.site.postgres.Database(s.t)
	}
	r.settings["database.url"] = in.database
	s.t.Cleanup(r.finish)
	if !s.site.opts.Bare {
		r.transport = &contractChecker{t: s.t, contract: loadContract(s.t)}
		s.Gate.attach(r)
	}
	return r
}

// WithAdminToken is the setting that gives redactd Synapse's admin API.
func (s *Stack) WithAdminToken() Settings {
	return Settings{"homeserver.admin_token": s.Home.AdminToken}
}

// Set changes settings for the next start.
func (r *Redactd) Set(settings Settings) { maps.Copy(r.settings, settings) }

// DatabaseURL is the database that it uses.
func (r *Redactd) DatabaseURL() string { return r.settings["database.url"] }

// Command prepares a run of the binary in Dir, with this redactd's settings.
func (r *Redactd) Command(args ...string) *exec.Cmd {
	cmd := r.stack.install.command(args...)
	for name, value := range r.settings {
		cmd.Env = append(cmd.Env, "REDACTD_"+strings.ToUpper(strings.ReplaceAll(name, ".", "_"))+"="+value)
	}
	return cmd
}

// Start is Launch and AwaitReady.
func (r *Redactd) Start() {
	r.stack.t.Helper()
	r.Launch()
	r.AwaitReady()
}

// Launch starts the process and does not wait for it.
func (r *Redactd) Launch() {
	t := r.stack.t
	t.Helper()
	if r.Running() {
		t.Fatalf("redactd is already running")
	}
	cmd := r.Command("serve", "--config", filepath.Join(r.Dir, "config.yaml"))
	r.process.Store(startProcess(t, cmd, &r.output, syscall.SIGKILL))
}

// AwaitReady waits for /readyz.
func (r *Redactd) AwaitReady() {
	r.stack.t.Helper()
	r.process.Load().awaitReady(r.stack.t, func() error { return r.Do(http.MethodGet, "/readyz", nil).Failure() })
}

// Running reports whether the process is alive.
func (r *Redactd) Running() bool { return r.process.Load().running() }

// PID is the process ID of the latest start.
func (r *Redactd) PID() int { return r.process.Load().cmd.Process.Pid }

// Wait waits for the process to end by itself, and returns its exit code.
func (r *Redactd) Wait() int {
	r.stack.t.Helper()
	p := r.process.Load()
	select {
	case <-p.exited:
	case <-time.After(Patience):
		r.stack.t.Fatalf("redactd is still running after %s", Patience)
	}
	return p.cmd.ProcessState.ExitCode()
}

// Stop sends SIGTERM, and fails the test unless redactd then exits with 0.
func (r *Redactd) Stop() {
	r.stack.t.Helper()
	p := r.process.Load()
	if !p.running() {
		return
	}
	p.stop(syscall.SIGTERM)
	if !p.cmd.ProcessState.Success() {
		r.stack.t.Errorf("after SIGTERM, redactd ended with %s", p.cmd.ProcessState)
	}
}

// Kill is kill -9.
func (r *Redactd) Kill() { r.process.Load().stop(syscall.SIGKILL) }

// Restart is Stop and Start.
func (r *Redactd) Restart() {
	r.stack.t.Helper()
	r.Stop()
	r.Start()
}

// Logs returns all that it has printed, over all its starts.
func (r *Redactd) Logs() string { return r.output.String() }

// Do sends a request with no credentials.
func (r *Redactd) Do(method, path string, body any) Reply {
	return r.Client("").Do(method, path, body)
}

// Client returns a caller with any token, or with none.
func (r *Redactd) Client(token string) *User {
	r.stack.t.Helper()
	return (&User{Token: token, Server: r.stack.Home, stack: r.stack}).Via(r)
}

// Push sends one transaction as the homeserver would. An event is an Event, or anything else
// that encodes as JSON.
func (r *Redactd) Push(events ...any) Reply {
	return r.Client(r.HSToken).Do(http.MethodPut, transactionsPath+rand.Text(), Object{"events": append([]any{}, events...)})
}

// Replay pushes events again, or for the first time, in transactions of the usual size.
func (r *Redactd) Replay(events []Event) {
	r.stack.t.Helper()
	for len(events) > 0 {
		var batch []any
		for ; len(events) > 0 && len(batch) < maxTransaction; events = events[1:] {
			batch = append(batch, events[0])
		}
		check(r.stack.t, r.Push(batch...).Failure())
	}
}

func (r *Redactd) finish() {
	t := r.stack.t
	r.Stop()
	logs := r.Logs()
	for _, alarm := range []string{"WARNING: DATA RACE", "panic: ", "panic serving", "fatal error: "} {
		if at := strings.Index(logs, alarm); at >= 0 {
			t.Errorf("redactd printed:\n%.8000s", logs[at:])
		}
	}
	home := r.stack.Home
	for _, token := range append([]string{r.ASToken, r.HSToken, home.AdminToken, home.BotToken}, r.stack.userTokens()...) {
		if strings.Contains(logs, token) {
			t.Errorf("redactd logged the token %s", token)
		}
	}
	if t.Failed() {
		t.Logf("the end of the log of redactd at %s:\n%s", r.URL, r.output.tail())
	}
}
