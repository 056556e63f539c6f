package privatepg

import (
	"errors"
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"time"
)

const (
	fastShutdown      = syscall.SIGINT
	immediateShutdown = syscall.SIGQUIT
)

// process is a running initdb or postgres.
type process struct {
	cmd    *exec.Cmd
	exited chan struct{}
	err    error // set before exited is closed
}

func startProcess(cmd *exec.Cmd) (*process, error) {
	p := &process{cmd: cmd, exited: make(chan struct{})}
	started := make(chan error)
	go func() {
		// The parent-death signal fires when the starting thread ends, so it is kept for the child's life.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := cmd.Start()
		started <- err
		if err == nil {
			p.err = cmd.Wait()
			close(p.exited)
		}
	}()
	if err := <-started; err != nil {
		return nil, err
	}
	return p, nil
}

// stop presses harder until the process has gone. No step loses a committed transaction.
func (p *process) stop() error {
	for _, step := range []struct {
		signal   os.Signal
		patience time.Duration
	}{{fastShutdown, 30 * time.Second}, {immediateShutdown, 10 * time.Second}, {os.Kill, 5 * time.Second}} {
		_ = p.cmd.Process.Signal(step.signal) // fails if it has just exited, which is seen below
		select {
		case <-p.exited:
			return p.err
		case <-time.After(step.patience):
		}
	}
	return errors.New("it is still running after SIGKILL")
}
