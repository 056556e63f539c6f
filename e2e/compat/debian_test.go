//go:build compat

package compat

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"redactd/internal/testing/testserver"
)

// debian is a throw-away Debian under real systemd. It has no network but its own loopback.
type debian struct {
	t *testing.T
	// shared is its /mnt.
	shared  string
	systemd string
}

func asRoot(args ...string) *exec.Cmd {
	if os.Geteuid() != 0 {
		args = append([]string{"sudo", "--non-interactive"}, args...)
	}
	return exec.Command(args[0], args[1:]...)
}

func bootDebian(t *testing.T) *debian {
	t.Helper()
	cache, err := os.UserCacheDir()
	require.NoError(t, err)
	require.FileExists(t, filepath.Join(cache, "redactd/debian/installed"), "run make test-compat, which installs it")
	// The name of t.TempDir is too long for the path of a socket.
	shared, err := os.MkdirTemp("", "redactd-debian-")
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, os.RemoveAll(shared)) })

	console, err := os.Create(filepath.Join(shared, "console"))
	require.NoError(t, err)
	defer console.Close()
	boot := asRoot(filepath.Join(testserver.ModuleRoot(t), "scripts/boot-debian"), filepath.Join(cache, "redactd/debian/root"), shared)
	boot.Stderr = console
	// Ctrl-C must not reach it, or it could not clean up. It ends when its input does.
	boot.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	input, err := boot.StdinPipe()
	require.NoError(t, err)
	output, err := boot.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, boot.Start())

	d := &debian{t: t, shared: shared}
	t.Cleanup(func() {
		if t.Failed() && d.systemd != "" {
			journal, _ := d.try("journalctl --lines 60 --unit redactd")
			t.Logf("the end of the journal:\n%s", journal)
		}
		assert.NoError(t, input.Close())
		assert.NoError(t, boot.Wait())
	})
	pid, err := bufio.NewReader(output).ReadString('\n')
	if err != nil {
		printed, _ := os.ReadFile(console.Name())
		t.Fatalf("Debian did not boot, which takes root or sudo, namespaces and cgroup2:\n%s", printed)
	}
	d.systemd = strings.TrimSpace(pid)
	d.await("systemctl is-system-running", "running")
	return d
}

// try runs shell commands inside, as root. systemd starts them, so they are confined as the rest of it is.
func (d *debian) try(script string) (string, error) {
	out, err := asRoot("nsenter", "--all", "--target", d.systemd, "systemd-run", "--quiet", "--pipe", "--wait", "--collect",
		"--setenv=DEBIAN_FRONTEND=noninteractive", "--setenv=SCRIPT="+script, "sh", "-ec", `eval "$SCRIPT"`).CombinedOutput()
	return strings.TrimSpace(string(out)), err
}

func (d *debian) run(script string) string {
	d.t.Helper()
	out, err := d.try(script)
	require.NoError(d.t, err, "%s:\n%s", script, out)
	return out
}

// await runs the commands until they print what is wanted.
func (d *debian) await(script, want string) {
	d.t.Helper()
	testserver.Until(d.t, func() error {
		if out, _ := d.try(script); out != want {
			return fmt.Errorf("%s printed %q, not %q", script, out, want)
		}
		return nil
	})
}

// bringIn makes a server of ours answer at an address inside.
func (d *debian) bringIn(server, inside string) {
	d.t.Helper()
	d.relay("unix", filepath.Join(d.shared, "in.sock"), "tcp", strings.TrimPrefix(server, "http://"))
	d.run("systemd-run --socket-property=ListenStream=" + inside + " /lib/systemd/systemd-socket-proxyd /mnt/in.sock")
}

// bringOut makes a server inside answer at an address of ours.
func (d *debian) bringOut(inside, server string) {
	d.t.Helper()
	d.run("systemd-run --socket-property=ListenStream=/mnt/out.sock /lib/systemd/systemd-socket-proxyd " + inside)
	d.relay("tcp", strings.TrimPrefix(server, "http://"), "unix", filepath.Join(d.shared, "out.sock"))
}

func (d *debian) relay(network, address, toNetwork, toAddress string) {
	d.t.Helper()
	listener, err := net.Listen(network, address)
	require.NoError(d.t, err)
	d.t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			from, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				defer from.Close()
				to, err := net.Dial(toNetwork, toAddress)
				if err != nil {
					return
				}
				go func() {
					defer to.Close()
					_, _ = io.Copy(to, from)
				}()
				_, _ = io.Copy(from, to)
			}()
		}
	}()
}
