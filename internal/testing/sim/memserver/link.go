package memserver

import (
	"bytes"
	"context"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"redactd/internal/testing/sim/record"
)

// Failure is a way for a call to go wrong.
type Failure string

// The failures. Only the last four let the call take effect.
const (
	RateLimit   Failure = "get a 429"
	ServerError Failure = "get a 500"
	BadGateway  Failure = "get a proxy's 502"
	Hang        Failure = "hang, and are cut"
	KillBefore  Failure = "kill their sender on the way out"

	LoseReply  Failure = "lose their reply"
	ErrorAfter Failure = "take effect, and get a 500"
	Slow       Failure = "take effect late"
	KillAfter  Failure = "kill their sender once they have taken effect"
)

// Fault makes some of the calls over links go wrong.
type Fault struct {
	Failure Failure
	// Path is a part of the path of the calls that it is about. Skip of them pass first, and then Times fail.
	Path string
	// Method narrows that, unless it is empty.
	Method      string
	Skip, Times int
	// Wait is the length of a hang, a delay or a rate limit.
	Wait time.Duration
}

type faults struct {
	armed    []*Fault
	struck   []record.Span
	heldBans map[string][]record.Span
	holding  int
	exempt   string
}

// Inject arms a fault.
func (s *Server) Inject(fault Fault) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.faults.armed = append(s.faults.armed, &fault)
}

// Disarm drops the faults that have not struck yet.
func (s *Server) Disarm() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.faults.armed = nil
}

// Exempt keeps faults away from the calls that carry a user's own token.
func (s *Server) Exempt(user string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.faults.exempt = Token(user)
}

// strike picks the fault for a call, if any. Done must be called when that call is over.
func (s *Server) strike(r *http.Request) (fault Fault, done func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f, began := &s.faults, s.now()
	for _, armed := range f.armed {
		if !strings.Contains(r.URL.Path, armed.Path) || armed.Method != "" && armed.Method != r.Method || bearer(r) == f.exempt {
			continue
		}
		if armed.Skip--; armed.Skip >= 0 {
			continue
		}
		armed.Times--
		f.armed = slices.DeleteFunc(f.armed, func(other *Fault) bool { return other.Times <= 0 })
		f.holding++
		if room, isBan := bansIn(r); isBan && armed.Failure == RateLimit {
			f.heldBans[room] = append(f.heldBans[room], record.Span{From: began, To: began.Add(armed.Wait)})
		}
		return *armed, func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			f.holding--
			f.struck = append(f.struck, record.Span{From: began, To: s.now()})
		}
	}
	return Fault{}, func() {}
}

func bansIn(r *http.Request) (room string, isBan bool) {
	room, _, isMember := strings.Cut(strings.TrimPrefix(r.URL.Path, "/_matrix/client/v3/rooms/"), "/state/"+record.Member)
	return room, isMember && r.Method == http.MethodPut
}

// Link is one process's way to the server, over HTTP on loopback.
type Link struct {
	URL    string
	server *Server
	http   *httptest.Server
	kill   func()
	frozen atomic.Bool
	cut    chan struct{}
}

type callKey struct{}

// Listen opens a link. Kill is called, on a goroutine of its own, when a fault is to kill the process at its other end.
func (s *Server) Listen(kill func()) *Link {
	l := &Link{server: s, kill: kill, cut: make(chan struct{})}
	l.http = httptest.NewServer(http.HandlerFunc(l.serve))
	l.URL = l.http.URL
	return l
}

// Freeze lets nothing more through in either direction, and tells the other end nothing until Close.
// Calls that the server already has still take effect.
func (l *Link) Freeze() { l.frozen.Store(true) }

// Frozen reports whether Freeze has been called.
func (l *Link) Frozen() bool { return l.frozen.Load() }

// Close cuts the link. It does not wait for calls that a fault is holding.
func (l *Link) Close() {
	l.Freeze()
	close(l.cut)
	_ = l.http.Config.Close() // Nothing is written at this point.
}

func (l *Link) serve(w http.ResponseWriter, r *http.Request) {
	call := &record.Call{Received: l.server.Now(), ReplyLost: true}
	body, err := io.ReadAll(r.Body)
	var reply *httptest.ResponseRecorder
	if err == nil && !l.Frozen() {
		inner := r.WithContext(context.WithValue(r.Context(), callKey{}, call))
		inner.Body = io.NopCloser(bytes.NewReader(body))
		reply = l.answer(inner)
	}
	if l.Frozen() {
		<-l.cut
	}
	if reply == nil || l.Frozen() || r.Context().Err() != nil {
		panic(http.ErrAbortHandler)
	}
	l.server.mu.Lock()
	call.ReplyLost = reply.Code != http.StatusOK
	l.server.mu.Unlock()
	maps.Copy(w.Header(), reply.Header())
	w.WriteHeader(reply.Code)
	_, _ = w.Write(reply.Body.Bytes()) // The caller may have gone.
}

// answer returns nil to have the connection cut.
func (l *Link) answer(r *http.Request) *httptest.ResponseRecorder {
	s, reply := l.server, httptest.NewRecorder()
	fault, done := s.strike(r)
	defer done()
	switch fault.Failure {
	case RateLimit:
		writeJSON(reply, http.StatusTooManyRequests, record.Object{"errcode": "M_LIMIT_EXCEEDED", "retry_after_ms": fault.Wait.Milliseconds()})
		return reply
	case BadGateway:
		http.Error(reply, "<h1>Bad Gateway</h1>", http.StatusBadGateway)
		return reply
	case Hang:
		s.sleep(fault.Wait)
		return nil
	case Slow:
		if !s.survives(fault.Wait) {
			return nil
		}
	}
	if fault.Failure != ServerError && fault.Failure != KillBefore {
		s.routes.ServeHTTP(reply, r)
	}
	switch fault.Failure {
	case ServerError, ErrorAfter:
		reply = httptest.NewRecorder()
		writeError(reply, errInternal)
	case KillBefore, KillAfter:
		l.Freeze()
		go l.kill()
	case LoseReply:
		return nil
	}
	return reply
}

// survives reports whether the time passed with no restart.
func (s *Server) survives(wait time.Duration) bool {
	s.mu.Lock()
	before := s.restarts
	s.mu.Unlock()
	open := s.sleep(wait)
	s.mu.Lock()
	defer s.mu.Unlock()
	return open && s.restarts == before
}
