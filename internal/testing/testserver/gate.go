package testserver

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/tidwall/gjson"
	"maunium.net/go/mautrix/id"
)

const (
	transactionsPath = "/_matrix/app/v1/transactions/"
	maxTransaction   = 100
	// retryPause stands in for a homeserver's backoff.
	retryPause = 20 * time.Millisecond
)

// Gate stands between the homeserver and a test's redactd. It spreads transactions over the
// running replicas, and can stall or drop them. It drops them until the first redactd is made,
// so that what came earlier is history from before the install.
type Gate struct {
	stack *Stack
	wake  chan struct{}

	mu                sync.Mutex
	stalled, dropping bool
	admitted          bool // one transaction may pass the stall
	replicas          []*Redactd
	turn              int
	arrived           []Event
	answered          []Transaction
	queue             []json.RawMessage // behind a fan-out: not yet acknowledged by redactd
	lastFailure       error
}

// Transaction is one that a homeserver of the test's own sent, and the status that it got.
type Transaction struct{ Events, Bytes, Status int }

func newGate(s *Stack) *Gate {
	return &Gate{stack: s, dropping: true, wake: make(chan struct{}, 1)}
}

// Stall holds back transactions until Open, including any of earlier events still on their way.
func (g *Gate) Stall() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.stalled = true
}

// Admit lets one transaction from a homeserver of the test's own through a stall, and waits until it is answered.
func (g *Gate) Admit() {
	g.stack.t.Helper()
	g.mu.Lock()
	g.admitted = true
	before := len(g.answered)
	g.mu.Unlock()
	g.nudge()
	Until(g.stack.t, func() error {
		if len(g.Transactions()) == before {
			return errors.New("no transaction has come through the gate")
		}
		return nil
	})
}

// Drop loses the events that are sent from now until Open, as a crash of the homeserver can.
func (g *Gate) Drop() {
	g.stack.t.Helper()
	g.stack.flush()
	g.mu.Lock()
	defer g.mu.Unlock()
	g.dropping = true
}

// Open ends Stall and Drop.
func (g *Gate) Open() {
	g.stack.t.Helper()
	g.mu.Lock()
	g.stalled = false
	g.mu.Unlock()
	g.nudge()
	g.stopDropping()
}

func (g *Gate) stopDropping() {
	g.stack.t.Helper()
	if _, dropping := g.state(); !dropping {
		return
	}
	g.stack.flush()
	g.mu.Lock()
	defer g.mu.Unlock()
	g.dropping = false
}

// Events returns every event that the homeserver has pushed so far, dropped ones too, in the
// form that Redactd.Push takes. Call Stack.Settle first to have the latest.
func (g *Gate) Events() []Event {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.Clone(g.arrived)
}

// Transactions returns those that have been answered so far, refused ones too.
func (g *Gate) Transactions() []Transaction {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.Clone(g.answered)
}

func (g *Gate) has(eventID id.EventID) bool {
	return slices.ContainsFunc(g.Events(), func(e Event) bool { return e.ID == eventID })
}

func (g *Gate) attach(r *Redactd) {
	g.stack.t.Helper()
	g.mu.Lock()
	g.replicas = append(g.replicas, r)
	first := len(g.replicas) == 1
	g.mu.Unlock()
	if first {
		g.stopDropping()
	}
}

// forward hands a request from the homeserver to the next running replica.
func (g *Gate) forward(ctx context.Context, method, uri string, header http.Header, body any) Reply {
	g.mu.Lock()
	running := slices.DeleteFunc(slices.Clone(g.replicas), func(r *Redactd) bool { return !r.Running() })
	g.turn++
	turn := g.turn
	g.mu.Unlock()
	if len(running) == 0 {
		return Reply{Err: errors.New("no redactd is running")}
	}
	return request(ctx, loopback, method, running[turn%len(running)].URL+uri, header, body)
}

// state reports whether transactions are stalled or dropped.
func (g *Gate) state() (stalled, dropping bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.stalled, g.dropping
}

func (g *Gate) takeAdmission() (admitted bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	admitted, g.admitted = g.admitted, false
	return admitted
}

// serveDirect is the gate of a homeserver of the test's own. The homeserver gets redactd's own
// answers, so it is the one to retry and back off.
func (g *Gate) serveDirect(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		return
	}
	if !strings.HasPrefix(r.URL.Path, transactionsPath) {
		g.forward(r.Context(), r.Method, r.RequestURI, r.Header, body).write(w)
		return
	}
	stalled, dropping := g.state()
	for ; stalled && !dropping && !g.takeAdmission(); stalled, dropping = g.state() {
		if !pause(r.Context(), g.wake) {
			return
		}
	}
	reply := acknowledge(r)
	if !dropping {
		reply = g.forward(r.Context(), r.Method, r.RequestURI, r.Header, body)
	}
	events := parseEvents(gjson.GetBytes(body, "events"))
	g.mu.Lock()
	g.answered = append(g.answered, Transaction{Events: len(events), Bytes: len(body), Status: reply.Status})
	if reply.Failure() == nil {
		g.arrived = append(g.arrived, events...)
	}
	g.mu.Unlock()
	reply.write(w)
}

// enqueue takes events from the fan-out.
func (g *Gate) enqueue(events []Event) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.arrived = append(g.arrived, events...)
	if g.dropping {
		return
	}
	for _, event := range events {
		g.queue = append(g.queue, event.Raw)
	}
	g.nudge()
}

func (g *Gate) nudge() {
	select {
	case g.wake <- struct{}{}:
	default:
	}
}

// deliver plays the homeserver's part behind a fan-out: in order, one transaction in flight,
// and the same one again until it is acknowledged.
func (g *Gate) deliver(ctx context.Context, hsToken string) {
	var batch []json.RawMessage
	for txn := 1; ctx.Err() == nil; {
		g.mu.Lock()
		if len(batch) == 0 {
			batch = g.queue[:min(len(g.queue), maxTransaction)]
		}
		idle := g.stalled || len(batch) == 0
		g.mu.Unlock()
		if idle {
			select {
			case <-g.wake:
			case <-ctx.Done():
			}
			continue
		}
		err := g.forward(ctx, http.MethodPut, fmt.Sprint(transactionsPath, txn), bearer(hsToken), Object{"events": batch}).Failure()
		g.mu.Lock()
		if g.lastFailure = err; err == nil {
			g.queue, batch = g.queue[len(batch):], nil
			txn++
		}
		g.mu.Unlock()
		if err != nil {
			pause(ctx, g.wake)
		}
	}
}

// backlog is nil once redactd has acknowledged all that the fan-out has queued.
func (g *Gate) backlog() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if len(g.queue) == 0 {
		return nil
	}
	return errors.Join(fmt.Errorf("redactd has not acknowledged %d events", len(g.queue)), g.lastFailure)
}

func pause(ctx context.Context, wake <-chan struct{}) bool {
	select {
	case <-wake:
	case <-time.After(retryPause):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// acknowledge is the answer of an appservice that takes everything and owns no users or aliases.
func acknowledge(r *http.Request) Reply {
	if r.Method == http.MethodGet {
		return JSON(http.StatusNotFound, `{"errcode":"M_NOT_FOUND"}`)
	}
	return JSON(http.StatusOK, `{}`)
}
