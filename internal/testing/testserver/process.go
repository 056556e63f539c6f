package testserver

import (
	"bytes"
	"fmt"
	"os/exec"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"time"
)

// Program returns the first of the names that can be run. It also looks in /usr/sbin, which a user's PATH can lack.
func Program(t T, names ...string) string {
	t.Helper()
	for _, name := range names {
		for _, candidate := range []string{name, "/usr/sbin/" + name} {
			if path, err := exec.LookPath(candidate); err == nil {
				return path
			}
		}
	}
	t.Fatalf("%s is not installed: run make test-compat", names[0])
	return ""
}

// process is a child that cannot outlive this program.
type process struct {
	cmd    *exec.Cmd
	output *output
	exited chan struct{}
}

// startProcess starts cmd, which gets the signal orphaned if this program dies first.
func startProcess(t T, cmd *exec.Cmd, out *output, orphaned syscall.Signal) *process {
	t.Helper()
	cmd.Stdout, cmd.Stderr = out, out
	cmd.WaitDelay = time.Second // A killed child's own children may hold the pipes open.
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	dieWithParent(cmd.SysProcAttr, orphaned)
	p := &process{cmd: cmd, output: out, exited: make(chan struct{})}
	started := make(chan error)
	go func() {
		// Linux signals the child when the thread that started it ends, so that thread is kept.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		defer close(p.exited)
		err := cmd.Start()
		started <- err
		if err == nil {
			_ = cmd.Wait() // The result is in cmd.ProcessState.
		}
	}()
	if err := <-started; err != nil {
		t.Fatalf("start %s: %v", cmd.Path, err)
	}
	return p
}

func (p *process) running() bool {
	if p == nil {
		return false
	}
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// stop sends sig and waits for the exit, killing a child that outlasts Patience.
func (p *process) stop(sig syscall.Signal) {
	if !p.running() {
		return
	}
	_ = p.cmd.Process.Signal(sig) // It fails only if the child has just exited.
	select {
	case <-p.exited:
	case <-time.After(Patience):
		_ = p.cmd.Process.Kill()
		<-p.exited
	}
}

// awaitReady polls until pending returns nil, and fails at once if the child exits. It outwaits
// Patience: a start is all processor time, and a shared server's failure would fail every test.
func (p *process) awaitReady(t T, pending func() error) {
	t.Helper()
	poll(t, 3*Patience, func() error {
		t.Helper()
		if !p.running() {
			t.Fatalf("%s ended with %s:\n%s", p.cmd.Path, p.cmd.ProcessState, p.output.tail())
		}
		if err := pending(); err != nil {
			return fmt.Errorf("%s is not ready: %w\n%s", p.cmd.Path, err, p.output.tail())
		}
		return nil
	})
}

// output collects what a child prints, across restarts.
type output struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (o *output) Write(b []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(b)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

func (o *output) tail() string {
	const keep = 60
	lines := strings.Split(o.String(), "\n")
	return strings.Join(lines[max(0, len(lines)-keep):], "\n")
}
