// Package testserver runs the real servers that the tests, the demo and the benchmark share:
// Postgres, Synapse, Dendrite and the built redactd, all on loopback, with the means to break
// the links between them.
package testserver

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"sync"
	"testing"
	"time"
)

// T is the part of testing.TB that the harness needs. Programs get one from Run.
type T interface {
	Helper()
	Cleanup(func())
	Failed() bool
	Logf(format string, args ...any)
	Errorf(format string, args ...any)
	Fatalf(format string, args ...any)
}

// Main runs a package's tests and then stops the servers that they shared. Call it from TestMain.
func Main(m *testing.M) {
	defer processScope.close()
	m.Run() // The test binary exits with this result once TestMain returns.
}

// Run is Main for a program: it calls work, stops every server, and returns what failed.
func Run(work func(T)) error {
	defer processScope.close()
	var s scope
	s.do(work)
	s.close()
	return s.err()
}

// processScope owns what outlives a single test.
var processScope scope

// scope is a T outside a test.
type scope struct {
	mu       sync.Mutex
	cleanups []func()
	failures []error
}

func (s *scope) Helper() {}

func (s *scope) Cleanup(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.cleanups = append(s.cleanups, f)
}

func (s *scope) Failed() bool { return s.err() != nil }

func (s *scope) Logf(format string, args ...any) {
	fmt.Fprintf(os.Stderr, format+"\n", args...)
}

func (s *scope) Errorf(format string, args ...any) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.failures = append(s.failures, fmt.Errorf(format, args...))
}

func (s *scope) Fatalf(format string, args ...any) {
	s.Errorf(format, args...)
	runtime.Goexit()
}

func (s *scope) err() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return errors.Join(s.failures...)
}

// do gives work a goroutine of its own, which Fatalf may end.
func (s *scope) do(work func(T)) {
	var wg sync.WaitGroup
	wg.Go(func() { work(s) })
	wg.Wait()
}

func (s *scope) close() {
	for {
		s.mu.Lock()
		if len(s.cleanups) == 0 {
			s.mu.Unlock()
			return
		}
		last := s.cleanups[len(s.cleanups)-1]
		s.cleanups = s.cleanups[:len(s.cleanups)-1]
		s.mu.Unlock()
		s.do(func(T) { last() })
	}
}

// lazy is something that the first test to need it makes, and that lasts as long as the process.
type lazy[V any] struct {
	once  sync.Once
	value V
	err   error
}

func (l *lazy[V]) get(t T, create func(T) V) V {
	t.Helper()
	l.once.Do(func() {
		own := new(scope)
		own.do(func(t T) { l.value = create(t) })
		l.err = own.err()
		processScope.Cleanup(own.close)
	})
	check(t, l.err)
	return l.value
}

func check(t T, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// Patience bounds every wait. It is long because only a failing test uses it up.
const Patience = 90 * time.Second

// Until polls until pending returns nil, and fails with its last error when Patience runs out.
func Until(t T, pending func() error) {
	t.Helper()
	poll(t, Patience, pending)
}

func poll(t T, patience time.Duration, pending func() error) {
	t.Helper()
	deadline := time.Now().Add(patience)
	for pause := 10 * time.Millisecond; ; pause = min(pause*3/2, 400*time.Millisecond) {
		began := time.Now()
		err := pending()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("after %s: %v", patience, err)
		}
		// A slow look means a busy server, and looking again at once would take the time that the work needs.
		time.Sleep(max(pause, min(2*time.Since(began), 2*time.Second)))
	}
}
