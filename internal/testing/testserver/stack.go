package testserver

import (
	"context"
	"errors"
	"net/http"
	"os"
	"sync"

	"maunium.net/go/mautrix/id"
)

// Options shape a homeserver of the caller's own.
type Options struct {
	// Dendrite runs Dendrite in Synapse's place.
	Dendrite bool
	// Workers splits the local Synapse into workers, behind the nginx of docs/workers.md.
	Workers bool
	// Synapse adds to or replaces top-level keys of the local Synapse's configuration.
	Synapse Object
	// DefaultLimits leaves the local server's rate limits on.
	DefaultLimits bool
	// Realistic is for measuring: Postgres is on disk and syncs, and Synapse runs with all its
	// usual features and no spam checker.
	Realistic bool
	// Bare wires redactd straight to the homeserver, as in production: no Proxy, Gate or Settle,
	// and no check of replies against the OpenAPI file.
	Bare bool
	// Users is the value of `redactd init --users`.
	Users string
	// MAS, from StartMAS, takes over the local Synapse's accounts and tokens.
	MAS *MAS
	// Binary is a redactd to run in place of one built from this checkout.
	Binary string
}

// Stack is one test's view of a homeserver, with an installation of redactd that is its alone.
type Stack struct {
	Home  *Homeserver
	Proxy *Proxy
	Gate  *Gate

	t       T
	site    *site
	install *installation

	mu     sync.Mutex
	tokens []string // of its users
}

// site is a homeserver and the Synapse that it can federate with.
type site struct {
	opts         Options
	postgres     *Postgres
	home, remote *Homeserver
	remoteScope  scope
	remoteOnce   sync.Once
	fanout       *fanout
}

// OnDendrite reports whether REDACTD_TEST_HOMESERVER makes the shared homeserver a Dendrite.
func OnDendrite() bool { return os.Getenv("REDACTD_TEST_HOMESERVER") == "dendrite" }

// OnWorkers reports whether REDACTD_TEST_HOMESERVER makes the shared homeserver a Synapse with workers.
func OnWorkers() bool { return os.Getenv("REDACTD_TEST_HOMESERVER") == "workers" }

var sharedSite, sharedWorkers lazy[*site]

// Shared returns a stack on the homeserver that all of this process's tests share, which the
// first call starts. Tests that use it can run in parallel.
func Shared(t T) *Stack {
	t.Helper()
	switch name := os.Getenv("REDACTD_TEST_HOMESERVER"); name {
	case "", "synapse", "dendrite":
	case "workers":
		return SharedWorkers(t)
	default:
		t.Fatalf("REDACTD_TEST_HOMESERVER is %q, not synapse, workers or dendrite", name)
	}
	return share(t, &sharedSite, Options{Dendrite: OnDendrite()})
}

// SharedWorkers is Shared on a Synapse with workers, whatever REDACTD_TEST_HOMESERVER says.
func SharedWorkers(t T) *Stack {
	t.Helper()
	return share(t, &sharedWorkers, Options{Workers: true})
}

func share(t T, once *lazy[*site], opts Options) *Stack {
	t.Helper()
	shared := once.get(t, func(t T) *site {
		s := newSite(t, opts)
		var registration string
		s.fanout, registration = startFanout(t, s.home)
		s.startHome(t, registration)
		return s
	})
	s := &Stack{Home: shared.home, Proxy: startProxy(t, shared.home.URL), t: t, site: shared}
	s.Gate = newGate(s)
	return s
}

// Dedicated starts a homeserver of the caller's own, which it may stop or configure, with the
// very registration that `redactd init` wrote. That takes several seconds.
func Dedicated(t T, opts Options) *Stack {
	t.Helper()
	own := newSite(t, opts)
	s := &Stack{Home: own.home, t: t, site: own}
	if opts.Bare {
		s.install = install(t, opts, own.home.Name, own.home.URL, "")
	} else {
		s.Proxy, s.Gate = startProxy(t, own.home.URL), newGate(s)
		s.install = install(t, opts, own.home.Name, s.Proxy.URL, serve(t, http.HandlerFunc(s.Gate.serveDirect)))
	}
	own.startHome(t, s.install.registration)
	return s
}

func newSite(t T, opts Options) *site {
	t.Helper()
	s := &site{opts: opts, home: newHomeserver(t), remote: newHomeserver(t)}
	s.home.relay.peer, s.remote.relay.peer = s.remote.relay, s.home.relay
	if opts.Realistic {
		s.postgres = StartDurablePostgres(t)
	} else {
		s.postgres = sharedPostgres(t)
	}
	t.Cleanup(s.remoteScope.close)
	return s
}

func (s *site) startHome(t T, registration string) {
	t.Helper()
	if s.opts.Dendrite {
		s.home.startDendrite(t, s.postgres, s.opts, registration)
	} else {
		s.home.startSynapse(t, s.postgres, s.remote, s.opts, registration)
	}
}

// Remote returns the Synapse that Home federates with, starting it on first use. It has no redactd.
func (s *Stack) Remote() *Homeserver {
	s.t.Helper()
	site := s.site
	if site.opts.Dendrite {
		s.t.Fatalf("this test needs federation, which the harness sets up only for Synapse")
	}
	site.remoteOnce.Do(func() {
		site.remoteScope.do(func(t T) {
			site.remote.startSynapse(t, site.postgres, site.home, Options{Realistic: site.opts.Realistic})
		})
	})
	check(s.t, site.remoteScope.err())
	return site.remote
}

// installed runs `redactd init` for a shared stack, the first time that it is needed.
func (s *Stack) installed() *installation {
	s.t.Helper()
	if s.install == nil {
		fanout := s.site.fanout
		s.install = install(s.t, Options{Users: fanout.users}, s.Home.Name, s.Proxy.URL, "")
		s.install.replaceASToken(s.t, fanout.asToken)
		ctx, cancel := context.WithCancel(context.Background())
		var delivery sync.WaitGroup
		delivery.Go(func() { s.Gate.deliver(ctx, s.install.hsToken) })
		s.t.Cleanup(func() {
			cancel()
			delivery.Wait()
		})
	}
	return s.install
}

// Bot is the user ID of redactd's own bot.
func (s *Stack) Bot() id.UserID { return id.NewUserID("redactd", s.Home.Name) }

// Settle waits until redactd has acknowledged every event that Home has stored so far.
func (s *Stack) Settle() {
	s.t.Helper()
	if s.Gate == nil {
		s.t.Fatalf("a bare stack cannot see transactions")
	}
	s.flush()
	Until(s.t, s.Gate.backlog)
}

// flush waits until every event that Home has stored so far has reached the gate.
func (s *Stack) flush() {
	s.t.Helper()
	if len(s.userTokens()) == 0 {
		return
	}
	marker, arrived := s.Home.mark(s.t), s.Gate.has
	if s.site.fanout != nil {
		arrived = s.site.fanout.has
	}
	Until(s.t, func() error {
		if !arrived(marker) {
			return errors.New("the homeserver's transactions are not getting through")
		}
		return nil
	})
}

// SoftFail makes real soft failures. It runs remove, which bans or kicks a remote user on Home,
// and then send, which sends as that user before the remote server has heard of it. It returns
// what send returned, once Home has those events.
func (s *Stack) SoftFail(room id.RoomID, remove func(), send func() []id.EventID) []id.EventID {
	s.t.Helper()
	resume := s.Remote().Pause(s.t, room)
	remove()
	late := send()
	s.Home.Await(s.t, late...)
	resume()
	return late
}

func (s *Stack) userTokens() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.tokens
}
