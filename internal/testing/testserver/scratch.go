package testserver

import (
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"syscall"
)

var memoryRoot, diskRoot lazy[string]

// scratchDir makes a folder that other users can enter, because Postgres will not run as root.
// It is in memory where there is room, unless onDisk is set.
func scratchDir(t T, name string, onDisk bool) string {
	t.Helper()
	root, parent := &diskRoot, os.TempDir()
	if !onDisk && hasRoom("/dev/shm") {
		root, parent = &memoryRoot, "/dev/shm"
	}
	dir, err := os.MkdirTemp(root.get(t, func(t T) string { return selfRemovingDir(t, parent) }), name)
	check(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	check(t, os.Chmod(dir, 0o711))
	return dir
}

// hasRoom tells a real /dev/shm from the 64 MB that containers get by default.
func hasRoom(dir string) bool {
	var fs syscall.Statfs_t
	return syscall.Statfs(dir, &fs) == nil && float64(fs.Bavail)*float64(fs.Bsize) > 2<<30
}

// selfRemovingDir makes a folder that goes even if this program is killed: a shell waits on a
// pipe, and cleans up if the pipe closes without a line.
func selfRemovingDir(t T, parent string) string {
	dir, err := os.MkdirTemp(parent, "redactd-test-")
	check(t, err)
	check(t, os.Chmod(dir, 0o711))
	janitor := exec.Command("sh", "-c", `read -r line || { sleep 3; rm -rf "$0"; }`, dir)
	janitor.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	pipe, err := janitor.StdinPipe()
	check(t, err)
	check(t, janitor.Start())
	t.Cleanup(func() {
		_ = os.RemoveAll(dir)
		_, _ = fmt.Fprintln(pipe)
		_ = janitor.Wait()
	})
	return dir
}

// FreeAddress reserves a loopback address for a child to listen on, across its restarts. The port
// lies below the range of outgoing connections, and holding its UDP twin keeps other test
// binaries away from it.
func FreeAddress(t T) string {
	t.Helper()
	for range 1000 {
		address := fmt.Sprintf("127.0.0.1:%d", 20000+rand.IntN(9000))
		twin, err := net.ListenPacket("udp", address)
		if err != nil {
			continue
		}
		probe, err := net.Listen("tcp", address)
		if err != nil {
			_ = twin.Close()
			continue
		}
		_ = probe.Close()
		t.Cleanup(func() { _ = twin.Close() })
		return address
	}
	t.Fatalf("no free port on loopback")
	return ""
}
