package testserver

import (
	"context"
	"fmt"
	"maps"
	"net"
	"net/http"
	"os/exec"
	"slices"
	"strconv"
	"sync"
	"syscall"

	"maunium.net/go/mautrix/id"
)

// Worker is one process of a Synapse with workers, by its name there.
type Worker string

// The processes.
const (
	MainProcess Worker = "master"
	Persister1  Worker = "persister1"
	Persister2  Worker = "persister2"
	// Creator makes the events that clients send, and hands them to the room's persister.
	Creator Worker = "creator"
	Reader  Worker = "reader"
	Media   Worker = "media"
	// Pusher is the one that pushes to appservices.
	Pusher Worker = "pusher"
)

var workerNames = []Worker{Persister1, Persister2, Creator, Reader, Media, Pusher}

// Workers is all that a Synapse with workers has beside its main process. Homeserver.URL is then an nginx.
type Workers struct {
	home *Homeserver
	// addresses are the processes' own listeners, the main one's too.
	addresses map[Worker]string
	members   map[Worker]*member
	// readersLink is the reader's way to Redis.
	readersLink *link
}

type member struct {
	config  string
	process *process
	output  output
}

// newWorkers starts Redis and nginx, and turns the configuration into one that the workers share.
func newWorkers(t T, h *Homeserver, config Object) *Workers {
	t.Helper()
	w := &Workers{home: h, addresses: map[Worker]string{MainProcess: FreeAddress(t)}, members: map[Worker]*member{}}
	for _, name := range workerNames {
		w.addresses[name] = FreeAddress(t)
	}
	redis := startRedis(t, h.dir)
	w.readersLink = startLink(t, redis)
	w.startNginx(t)

	maps.Copy(config, Object{
		"listeners":                              listenersAt(t, w.addresses[MainProcess], "client", "federation", "replication"),
		"redis":                                  redisAt(t, redis),
		"stream_writers":                         Object{"events": []Worker{Persister1, Persister2}, "quarantined_media_changes": []Worker{Media}},
		"notify_appservices_from_worker":         Pusher,
		"enable_media_repo":                      false,
		"media_instance_running_background_jobs": Media,
		"instance_map": Object{
			"main":             hostAndPort(t, w.addresses[MainProcess]),
			string(Persister1): hostAndPort(t, w.addresses[Persister1]),
			string(Persister2): hostAndPort(t, w.addresses[Persister2]),
			string(Media):      hostAndPort(t, w.addresses[Media]),
		},
	})
	log := h.writeYAML(t, "worker-log.yaml", Object{
		"version":    1,
		"formatters": Object{"cause": Object{"format": "%(request)s: %(message)s"}},
		"handlers":   Object{"console": Object{"class": "logging.StreamHandler", "formatter": "cause"}},
		"root":       Object{"level": "WARNING", "handlers": []string{"console"}},
		// This tells who pushes, how long it backs off, and what made it try again.
		"loggers":                  Object{"synapse.appservice.scheduler": Object{"level": "INFO"}},
		"disable_existing_loggers": false,
	})
	for _, name := range workerNames {
		own := Object{
			"worker_app": "synapse.app.generic_worker", "worker_name": name, "worker_log_config": log,
			"worker_listeners": listenersAt(t, w.addresses[name], "client"),
		}
		switch name {
		case Persister1, Persister2:
			own["worker_listeners"] = listenersAt(t, w.addresses[name], "replication")
		case Media:
			own["worker_listeners"], own["enable_media_repo"] = listenersAt(t, w.addresses[name], "media", "replication"), true
		case Reader:
			own["redis"] = redisAt(t, w.readersLink.address)
		default:
		}
		w.members[name] = &member{config: h.writeYAML(t, string(name)+".yaml", own)}
	}
	return w
}

func hostAndPort(t T, address string) Object {
	t.Helper()
	host, digits, err := net.SplitHostPort(address)
	check(t, err)
	port, err := strconv.Atoi(digits)
	check(t, err)
	return Object{"host": host, "port": port}
}

func redisAt(t T, address string) Object {
	t.Helper()
	redis := hostAndPort(t, address)
	redis["enabled"] = true
	return redis
}

func listenersAt(t T, address string, resources ...string) []Object {
	t.Helper()
	at := hostAndPort(t, address)
	return []Object{{
		"type": "http", "port": at["port"], "bind_addresses": []any{at["host"]}, "x_forwarded": true,
		"resources": []Object{{"names": resources}},
	}}
}

func startRedis(t T, dir string) (address string) {
	t.Helper()
	address = FreeAddress(t)
	host, port, err := net.SplitHostPort(address)
	check(t, err)
	startListener(t, address, exec.Command(Program(t, "redis-server"), "--bind", host, "--port", port, "--dir", dir, "--save", ""))
	return address
}

// startListener runs a program until t ends, and waits until it takes connections.
func startListener(t T, address string, cmd *exec.Cmd) {
	t.Helper()
	cmd.Env = inherit("PATH")
	p := startProcess(t, cmd, new(output), syscall.SIGKILL)
	t.Cleanup(func() { p.stop(syscall.SIGKILL) })
	p.awaitReady(t, func() error {
		conn, err := net.Dial("tcp", address)
		if err != nil {
			return err
		}
		return conn.Close()
	})
}

// Start starts stopped workers, and waits until they answer. The main process has to be there first, as it makes the tables.
func (w *Workers) Start(t T, names ...Worker) {
	t.Helper()
	h := w.home
	for _, name := range names {
		m, main := w.members[name], h.process.cmd
		args := slices.Concat([]string{"-m", "synapse.app.generic_worker"}, h.argv[3:], []string{"--config-path", m.config})
		cmd := exec.Command(h.argv[0], args...)
		cmd.Dir, cmd.Env = main.Dir, main.Env
		m.process = startProcess(t, cmd, &m.output, syscall.SIGKILL)
	}
	for _, name := range names {
		w.members[name].process.awaitReady(t, func() error {
			return request(context.Background(), loopback, http.MethodGet, w.URL(name)+"/health", nil, nil).Failure()
		})
	}
}

// Stop shuts one worker down cleanly.
func (w *Workers) Stop(name Worker) { w.members[name].process.stop(syscall.SIGTERM) }

// stopAll does nothing for a homeserver with no workers.
func (w *Workers) stopAll(sig syscall.Signal) {
	if w == nil {
		return
	}
	var stopping sync.WaitGroup
	for _, m := range w.members {
		stopping.Go(func() { m.process.stop(sig) })
	}
	stopping.Wait()
}

// URL is a process's own listener, with no nginx in between.
func (w *Workers) URL(name Worker) string { return "http://" + w.addresses[name] }

// Logs returns a worker's warnings and errors so far, and what it says of its pushes.
func (w *Workers) Logs(name Worker) string { return w.members[name].output.String() }

// HoldReader keeps news from the reader until release is called, as replication that lags would.
func (w *Workers) HoldReader(t T) (release func()) {
	release = w.readersLink.hold()
	t.Cleanup(release)
	return release
}

// PersisterOf returns the process of a Synapse that stored an event.
func (h *Homeserver) PersisterOf(t T, event id.EventID) (name Worker) {
	t.Helper()
	h.SQL(t, fmt.Sprintf(`SELECT instance_name FROM events WHERE event_id = '%s'`, event), &name)
	return name
}

// CreateRoomOn is CreateRoom for a room whose events one persister stores. Synapse picks that by a hash of the room's ID.
func (u *User) CreateRoomOn(persister Worker, members ...*User) id.RoomID {
	t := u.stack.t
	t.Helper()
	const tries = 40
	for range tries {
		if room := u.CreateRoom(); u.Server.PersisterOf(t, u.MemberEvent(room, u.ID)) == persister {
			for _, member := range members {
				member.Join(room)
			}
			return room
		}
	}
	t.Fatalf("%s stored none of %d new rooms", persister, tries)
	return ""
}
