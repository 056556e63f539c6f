package memserver

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"time"

	"redactd/internal/testing/sim/record"
)

const (
	maxTransaction = 100
	pushRetry      = 50 * time.Millisecond
)

// Flow is what becomes of the events that the appservice should be sent.
type Flow string

// The flows. A server begins with Lost, as it has no appservice yet.
const (
	// Lost never pushes the events that arrive meanwhile. Earlier ones still go.
	Lost   Flow = "lost"
	Prompt Flow = "prompt"
	// Stalled keeps events waiting, while pings go on succeeding.
	Stalled Flow = "stalled"
	// Trickling pushes a few events at a time, with a pause after each transaction.
	Trickling Flow = "trickling"
)

type pushes struct {
	flow Flow
	// address says where the appservice listens now, or "" if it is down.
	address func() string
	// waiting begins with the transaction that is on its way, if there is one.
	waiting, acknowledged []*event
	sending               bool
	attempts              int
	wake                  chan struct{}
}

func (p *pushes) add(e *event) {
	if p.flow != Lost {
		p.waiting = append(p.waiting, e)
		p.nudge()
	}
}

func (p *pushes) nudge() {
	select {
	case p.wake <- struct{}{}:
	default:
	}
}

func (p *pushes) due() bool { return len(p.waiting) > 0 && p.flow != Stalled && p.address != nil }

// PushTo tells the server how to find the appservice. Address is asked before each call, and returns "" while it is down.
func (s *Server) PushTo(address func() string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pushes.address = address
	s.pushes.nudge()
}

// SetFlow changes what becomes of pushes.
func (s *Server) SetFlow(flow Flow) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pushes.flow = flow
	s.pushes.nudge()
}

// RepeatPushes sends the last n acknowledged events again, ahead of those that are waiting.
func (s *Server) RepeatPushes(n int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p := &s.pushes
	p.waiting = slices.Concat(p.acknowledged[max(len(p.acknowledged)-n, 0):], p.waiting)
	p.nudge()
}

// Idle reports whether nothing is being pushed, due to be pushed or held by a fault. The count changes with each event and push.
func (s *Server) Idle() (idle bool, count int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return !s.pushes.sending && !s.pushes.due() && s.faults.holding == 0, s.pushes.attempts + len(s.events)
}

// push sends one transaction at a time, each until it is acknowledged.
func (s *Server) push() {
	for {
		select {
		case <-s.closed.Done():
			return
		case <-s.pushes.wake:
		}
		for pause, more := s.pushNext(); more && s.sleep(pause); {
			pause, more = s.pushNext()
		}
	}
}

func (s *Server) pushNext() (pause time.Duration, more bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p, size := &s.pushes, maxTransaction
	if !p.due() {
		return 0, false
	}
	if p.flow == Trickling {
		size, pause = 7, pushRetry
	}
	batch := slices.Clone(p.waiting[:min(len(p.waiting), size)])
	for _, e := range batch {
		if e.Offered.IsZero() {
			e.Offered = s.now()
		}
	}
	p.sending, p.attempts = true, p.attempts+1
	// Transaction IDs come round again, as they can after a restart.
	path := fmt.Sprintf("/transactions/%d", p.attempts%5)
	err := s.callAppservice(http.MethodPut, path, record.Object{"events": s.renderAll(batch, format{marks: true})})
	if p.sending = false; err != nil {
		return pushRetry, true
	}
	p.waiting = slices.DeleteFunc(p.waiting, func(e *event) bool { return slices.Contains(batch, e) })
	for _, e := range batch {
		if e.Pushed.IsZero() {
			e.Pushed, p.acknowledged = s.now(), append(p.acknowledged, e)
		}
	}
	return pause, true
}

// callAppservice unlocks the server for the time of the call.
func (s *Server) callAppservice(method, path string, body record.Object) error {
	address := s.pushes.address
	s.mu.Unlock()
	defer s.mu.Lock()
	base := ""
	if address != nil {
		base = address()
	}
	if base == "" {
		return errors.New("the appservice is down")
	}
	data, err := json.Marshal(body)
	if err != nil {
		return err
	}
	call, err := http.NewRequestWithContext(s.closed, method, base+"/_matrix/app/v1"+path, bytes.NewReader(data))
	if err != nil {
		return err
	}
	call.Header.Set("Authorization", "Bearer "+HomeserverToken)
	reply, err := s.client.Do(call)
	if err != nil {
		return err
	}
	defer reply.Body.Close()
	if _, err := io.Copy(io.Discard, reply.Body); err != nil || reply.StatusCode == http.StatusOK {
		return err
	}
	return fmt.Errorf("the appservice answered %d", reply.StatusCode)
}

// https://spec.matrix.org/v1.16/application-service-api/#pinging
func (s *Server) ping(*request) (any, error) {
	if err := s.callAppservice(http.MethodPost, "/ping", record.Object{}); err != nil {
		return nil, &matrixError{http.StatusBadGateway, "M_CONNECTION_FAILED", err.Error()}
	}
	return record.Object{"duration_ms": 1}, nil
}
