// Package privatepg runs a Postgres that belongs to one redactd: the system's binaries, a folder of
// its own, and a socket as the only way in.
package privatepg

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/rs/zerolog"
)

// Server is a running private Postgres. It is started again whenever it dies, until Stop.
type Server struct {
	cluster *cluster
	lock    *os.File
	cancel  context.CancelFunc
	stopped chan struct{}
	err     error // set before stopped is closed
}

// Start runs the Postgres in dir, creating it on first use, and returns once it takes connections.
// The context bounds only the start: the server runs until Stop.
func Start(ctx context.Context, dir string) (*Server, error) {
	s := &Server{stopped: make(chan struct{})}
	p, err := s.open(ctx, dir)
	if err != nil {
		s.release()
		return nil, fmt.Errorf("private Postgres: %w", err)
	}
	ctx, s.cancel = context.WithCancel(context.WithoutCancel(ctx))
	go func() {
		s.err = s.supervise(ctx, p)
		s.release()
		close(s.stopped)
	}()
	return s, nil
}

// URL returns the address to connect to. It stays the same across restarts.
func (s *Server) URL() string { return s.cluster.url }

// Stop shuts Postgres down and frees the folder. It may be called more than once.
func (s *Server) Stop() error {
	s.cancel()
	<-s.stopped
	if s.err != nil {
		return fmt.Errorf("stop private Postgres: %w", s.err)
	}
	return nil
}

func (s *Server) open(ctx context.Context, dir string) (*process, error) {
	if err := os.MkdirAll(filepath.Join(dir, "postgres"), 0o700); err != nil {
		return nil, fmt.Errorf("create the data folder: %w", err)
	}
	var err error
	// A redactd that was killed a moment ago may not have let go yet.
	s.lock, err = lockFolder(ctx, dir, time.Second, func() {})
	if errors.Is(err, errLocked) {
		return nil, fmt.Errorf("another redactd is already using %s: stop it, "+
			"or give replicas a shared Postgres with database.url", dir)
	} else if err != nil {
		return nil, err
	}
	if s.cluster, err = prepare(ctx, dir); err != nil {
		return nil, err
	}
	if err := linkSocketDir(s.cluster.home); err != nil {
		return nil, err
	}
	return s.cluster.launch(ctx)
}

func prepare(ctx context.Context, dir string) (*cluster, error) {
	c := &cluster{home: homeIn(dir), url: URL(dir)}
	var err error
	if c.account, err = accountFor(c.home); err != nil {
		return nil, err
	}
	// A restored folder may have come back with a wider mode, and this one guards the socket.
	if err := os.Chmod(c.home, 0o700); err != nil {
		return nil, err
	}
	major, err := majorVersion(c.home)
	if err != nil {
		return nil, err
	}
	if c.bin, err = findBinDir(ctx, major); err != nil {
		return nil, err
	}
	// The last run's log is kept because it explains a crash. On a first run there is none.
	logPath := filepath.Join(dir, "postgres.log")
	_ = os.Rename(logPath, logPath+".1")
	if c.log, err = os.OpenFile(logPath, os.O_WRONLY|os.O_CREATE|os.O_EXCL|os.O_APPEND, 0o600); err != nil {
		return nil, err
	}
	return c, nil
}

func (s *Server) supervise(ctx context.Context, p *process) error {
	for p != nil {
		select {
		case <-ctx.Done():
			return p.stop()
		case <-p.exited:
			zerolog.Ctx(ctx).Error().Stringer("status", p.cmd.ProcessState).Str("log", s.cluster.log.Name()).
				Msg("Private Postgres stopped; starting it again")
			p = s.relaunch(ctx)
		}
	}
	return nil
}

// relaunch keeps trying, as a full disk may clear. It returns nil once the context has ended.
func (s *Server) relaunch(ctx context.Context) *process {
	for delay := 100 * time.Millisecond; pause(ctx, delay) == nil; delay = min(2*delay, 10*time.Second) {
		p, err := s.cluster.launch(ctx)
		if err == nil {
			zerolog.Ctx(ctx).Info().Msg("Private Postgres is running again")
			return p
		}
		if ctx.Err() == nil {
			zerolog.Ctx(ctx).Err(err).Msg("Private Postgres did not start")
		}
	}
	return nil
}

func (s *Server) release() {
	if s.cluster != nil {
		unlinkSocketDir(s.cluster.home)
		_ = s.cluster.log.Close()
	}
	if s.lock != nil {
		_ = s.lock.Close()
	}
}
