package sim

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http/httptest"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"
	"maunium.net/go/mautrix/id"

	"redactd/api"
	"redactd/appservice"
	"redactd/internal/config"
	"redactd/internal/homeserver"
	"redactd/internal/metrics"
	"redactd/internal/testing/sim/memserver"
	"redactd/internal/testing/sim/record"
	"redactd/redact"
	"redactd/store"
)

// replica is one life of a redactd process, wired as cmd/redactd wires it.
type replica struct {
	number int
	login  login
	link   *memserver.Link
	http   *httptest.Server
	stop   context.CancelFunc
	killed sync.Once
}

// fleet is the redactd processes of one history.
type fleet struct {
	server   *memserver.Server
	database *database
	settings record.Settings
	observer string
	story    *story
	// lives ends when every replica has let go of all that it held.
	lives sync.WaitGroup

	mu       sync.Mutex
	replicas []*replica
	turn     int
	kills    []record.Span
	failures []error
}

func (f *fleet) config(homeserverURL string) *config.Config {
	cfg, settings := config.Default(), f.settings
	cfg.Server.TrustedProxies = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("::1/128")}
	cfg.Homeserver = config.Homeserver{URL: homeserverURL, ServerName: settings.ServerName}
	cfg.Addresses.Enabled, cfg.Redaction.StateTypes = true, settings.StateTypes
	// At the usual rate, people who clear their own floods would take minutes.
	cfg.Limits.SelfBurst = cfg.Limits.ModeratorBurst
	cfg.Policy = config.Policy{
		Operators: []string{settings.Operator, f.observer}, ModeratorsRedactOthers: !settings.OnlyOperatorsRedactOthers,
		SelfWindow: settings.SelfWindow, OperatorWindow: settings.OperatorWindow,
	}
	if settings.AdminToken {
		cfg.Homeserver.AdminToken = memserver.AdminToken
	}
	if settings.AllStays {
		cfg.Bans.Scope = "all"
	}
	if settings.BanWord != "" {
		cfg.Bans.Reasons = []string{settings.BanWord + "*"}
	}
	return &cfg
}

func (f *fleet) start(ctx context.Context) (err error) {
	f.mu.Lock()
	r := &replica{number: len(f.replicas) + 1}
	f.mu.Unlock()
	if r.login, err = f.database.newLogin(ctx, r.number); err != nil {
		return err
	}
	db, err := store.Open(ctx, r.login.url())
	if err != nil {
		return err
	}
	r.link = f.server.Listen(func() { f.kill(ctx, r) })
	cfg := f.config(r.link.URL)
	client, err := homeserver.New(homeserver.Options{
		URL: cfg.Homeserver.URL, AppserviceID: "redactd", AppserviceToken: memserver.AppserviceToken, AdminToken: cfg.Homeserver.AdminToken,
	})
	if err != nil {
		return err
	}
	engine := redact.New(redact.Options{
		Config: cfg, Store: db, Homeserver: client, Metrics: metrics.New(),
		Bot: id.UserID(f.settings.Bot), InNamespace: func(user id.UserID) bool { return memserver.InNamespace(user.String()) },
		Secret: memserver.HomeserverToken,
	})
	life, stop := context.WithCancel(zerolog.New(replicaLog{f.story, r}).Level(zerolog.WarnLevel).WithContext(ctx))
	r.stop = stop
	handler, err := api.New(api.Options{Config: cfg, Engine: engine, Appservice: appservice.NewHandler(memserver.HomeserverToken, engine), Stopping: life})
	if err != nil {
		return err
	}
	r.http = httptest.NewUnstartedServer(handler)
	r.http.Config.BaseContext = func(net.Listener) context.Context { return life }
	r.http.Start()
	f.lives.Go(func() {
		if err := engine.Run(life); !r.link.Frozen() {
			f.fail(errors.Join(fmt.Errorf("replica %d stopped by itself", r.number), err))
		}
		client.Close()
		db.Close()
	})
	f.mu.Lock()
	defer f.mu.Unlock()
	f.replicas = append(f.replicas, r)
	return nil
}

// kill is kill -9 for a replica in this process. Its link is frozen first and its database is taken next, so that
// nothing that it does on its way down has an effect.
func (f *fleet) kill(ctx context.Context, r *replica) {
	r.killed.Do(func() {
		r.link.Freeze()
		began := time.Now().Add(-time.Second)
		f.story.tell("replica %d dies", r.number)
		f.fail(r.login.revoke(ctx))
		f.mu.Lock()
		f.kills = append(f.kills, record.Span{From: began, To: time.Now()})
		f.mu.Unlock()
		r.close()
	})
}

func (f *fleet) lastKill() (at time.Time) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.kills) > 0 {
		at = f.kills[len(f.kills)-1].To
	}
	return at
}

func (r *replica) close() {
	r.link.Close()
	r.stop()
	_ = r.http.Config.Close() // It cuts the connections, which is the point.
}

// end stops every replica that is left, and waits for all that have ever run.
func (f *fleet) end() {
	for _, r := range f.all() {
		r.killed.Do(r.close)
	}
	f.lives.Wait()
}

func (f *fleet) all() []*replica {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Clone(f.replicas)
}

func (f *fleet) alive() []*replica {
	return slices.DeleteFunc(f.all(), func(r *replica) bool { return r.link.Frozen() })
}

// next takes the living replicas in turn, as a load balancer does. It returns nil if there is none.
func (f *fleet) next() *replica {
	alive := f.alive()
	if len(alive) == 0 {
		return nil
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.turn++
	return alive[f.turn%len(alive)]
}

func (f *fleet) address() string {
	if r := f.next(); r != nil {
		return r.http.URL
	}
	return ""
}

func (f *fleet) fail(err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if err != nil {
		f.failures = append(f.failures, err)
	}
}

// replicaLog puts a living replica's warnings into the story.
type replicaLog struct {
	story   *story
	replica *replica
}

func (l replicaLog) Write(line []byte) (int, error) {
	if !l.replica.link.Frozen() {
		l.story.tell("    replica %d logs %s", l.replica.number, line[:len(line)-1])
	}
	return len(line), nil
}
