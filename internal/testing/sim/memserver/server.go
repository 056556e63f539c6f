// Package memserver is a homeserver in memory that behaves as Synapse does wherever redactd can
// tell, which package contract checks, or else as continuwuity or tuwunel. It plays the remote
// servers too, can be made to fail, and knows when each event was really sent.
package memserver

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"redactd/internal/testing/sim/record"
)

// The tokens that a Server knows, beside its users'.
const (
	AppserviceToken = "appservice-token"
	HomeserverToken = "homeserver-token"
	AdminToken      = "admin-token"
)

// Server is one homeserver with one appservice, whose namespace holds every local user but those named "outsider".
type Server struct {
	name, bot string
	routes    http.Handler
	client    *http.Client
	closed    context.Context //nolint:containedctx // It ends the waits of requests and pushes.
	stop      context.CancelFunc
	work      sync.WaitGroup

	mu sync.Mutex
	// ago is how far the clock is set back.
	ago      time.Duration
	accounts map[string]account
	rooms    map[string]*room
	events   []*event
	byID     map[string]*event
	// made counts events apart for redactd and for everyone else, so that a replay gives the others the same IDs.
	made               map[bool]int
	newest, backfilled int
	transactions       map[string]string
	restarts           int
	outages            []*record.Outage
	pushes             pushes
	faults             faults
	unserved           []string
	files              map[string]record.File
	// tasks holds the failures of each admin redaction.
	tasks        []record.Object
	software     record.Software
	readToStart  map[string][]time.Time
	inheritsFrom string
}

// account holds a user's account data by type.
type account map[string]record.Object

const ignoreList = "m.ignored_user_list"

func (a account) ignored() record.Object {
	ignored, _ := a[ignoreList]["ignored_users"].(record.Object)
	return ignored
}

// New returns a server with no users but the appservice's bot.
func New(name, bot string) *Server {
	s := &Server{
		name: name, bot: bot, client: &http.Client{Transport: &http.Transport{}},
		accounts: map[string]account{bot: {}}, rooms: map[string]*room{}, byID: map[string]*event{},
		made: map[bool]int{}, transactions: map[string]string{}, pushes: pushes{flow: Lost, wake: make(chan struct{}, 1)},
		faults: faults{heldBans: map[string][]record.Span{}}, readToStart: map[string][]time.Time{}, files: map[string]record.File{},
	}
	s.closed, s.stop = context.WithCancel(context.Background())
	s.routes = s.newRoutes()
	s.work.Go(s.push)
	return s
}

// Close ends the pushes, and the requests that are waiting.
func (s *Server) Close() {
	s.stop()
	s.work.Wait()
	s.client.CloseIdleConnections()
}

// Register makes a local account, and returns its user ID.
func (s *Server) Register(localpart string) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	user := fmt.Sprintf("@%s:%s", localpart, s.name)
	s.accounts[user] = account{}
	return user
}

// InNamespace reports whether the appservice may act as a local user.
func InNamespace(user string) bool { return !strings.HasPrefix(user, "@outsider:") }

const tokenPrefix = "token-of-"

// Token returns a local user's access token.
func Token(user string) string { return tokenPrefix + user }

// SetBack puts the server's clock behind the real one, so that a history can have a past without waiting for it.
func (s *Server) SetBack(ago time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ago = ago
}

// Now reads the server's clock.
func (s *Server) Now() time.Time {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.now()
}

func (s *Server) now() time.Time { return time.Now().Round(0).Add(-s.ago) }

// Restart forgets the transaction IDs, and drops the requests that a fault is holding.
func (s *Server) Restart() {
	s.mu.Lock()
	defer s.mu.Unlock()
	clear(s.transactions)
	s.restarts++
}

// Record writes the server's part of a history.
func (s *Server) Record(history *record.History) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, e := range s.events {
		copied := e.Event
		if e.Call != nil {
			copied.Call = new(*e.Call)
		}
		history.Events = append(history.Events, copied)
	}
	for _, outage := range s.outages {
		copied := *outage
		if copied.To.IsZero() {
			copied.To = s.now()
		}
		history.Outages = append(history.Outages, copied)
	}
	history.Troubles = append(history.Troubles, s.faults.struck...)
	history.Files = maps.Clone(s.files)
	history.HeldBans, history.ReadToStart = maps.Clone(s.faults.heldBans), maps.Clone(s.readToStart)
}

// Unserved lists the requests that the server has no route for.
func (s *Server) Unserved() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.unserved)
}

func (s *Server) isLocal(user string) bool { return record.ServerOf(user) == s.name }

// sleep reports whether the time passed with the server still open.
func (s *Server) sleep(duration time.Duration) bool {
	select {
	case <-time.After(duration):
		return true
	case <-s.closed.Done():
		return false
	}
}
