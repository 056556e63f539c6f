//go:build compat

package compat

import (
	"debug/elf"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"redactd/internal/testing/testserver"
)

// runIn runs a command to a successful end, and returns what it printed.
func runIn(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	require.NoError(t, err, "%s %s:\n%s", program, strings.Join(args, " "), out)
	return strings.TrimSpace(string(out))
}

// awaitSweepEnd returns the last report of a sweep.
func awaitSweepEnd(t *testing.T, caller *testserver.User, sweep string) (report testserver.Reply) {
	t.Helper()
	testserver.Until(t, func() error {
		if report = caller.Must(http.MethodGet, "/_redactd/v1/sweeps/"+sweep, nil); report.Get("state").Str == "running" {
			return fmt.Errorf("the sweep is still running: %s", report)
		}
		return nil
	})
	return report
}

// emulated returns a program that runs an arm64 binary under qemu-user, which needs nothing of the kernel's binfmt_misc.
func emulated(t *testing.T, binary string) string {
	t.Helper()
	program := filepath.Join(t.TempDir(), "redactd")
	require.NoError(t, os.Symlink(binary, program+".arm64"))
	script := fmt.Appendf(nil, "#!/bin/sh\nexec '%s' \"$0.arm64\" \"$@\"\n", testserver.Program(t, "qemu-aarch64"))
	require.NoError(t, os.WriteFile(program, script, 0o700))
	return program
}

// requireMainJob has a binary clear a spammer as a newcomer would run it: with the files from its
// own init, its private Postgres, and nothing between it and Synapse.
func requireMainJob(t *testing.T, binary string) {
	t.Helper()
	s := testserver.Dedicated(t, testserver.Options{Binary: binary, Bare: true})
	redactd := s.StartRedactd(testserver.Settings{"database.url": ""})
	moderator, spammer := s.User("moderator"), s.User("spammer")
	room := moderator.CreateRoom(spammer)
	spam := spammer.Flood(room, 10)
	notice := moderator.Send(room, "Clearing this up.")

	reply := moderator.Via(redactd).Must(http.MethodPost,
		testserver.Path("/_matrix/client/v1/rooms/%s/redact/user/%s", room, spammer.ID), testserver.Object{})
	require.EqualValues(t, len(spam), reply.Get("redacted_events.total").Int())
	require.False(t, reply.Get("is_more_events").Bool())
	require.False(t, moderator.AwaitRedacted(room, spam...).Find(notice).Redacted())

	spam = spammer.Flood(room, 10)
	sweep := moderator.Via(redactd).Must(http.MethodPost, "/_redactd/v1/sweeps",
		testserver.Object{"by": "sender", "room_id": room, "user_id": spammer.ID, "ban": true})
	report := awaitSweepEnd(t, moderator.Via(redactd), sweep.Get("id").String())
	require.JSONEq(t, `["done", 10, 1]`, report.Get("[state,redacted,banned]").Raw)
	require.False(t, moderator.AwaitRedacted(room, spam...).Find(notice).Redacted())
	require.DirExists(t, filepath.Join(redactd.Dir, "data", "postgres", "cluster"))
	require.Equal(t, http.StatusOK, redactd.Do(http.MethodGet, "/_redactd/", nil).Status, "the console is embedded")
}

func TestDistBuildsStaticBinariesAndADebThatClearsASpammer(t *testing.T) {
	checkout, dist, root := testserver.ModuleRoot(t), t.TempDir(), t.TempDir()
	commit := runIn(t, checkout, "git", "rev-parse", "HEAD")
	runIn(t, checkout, "make", "dist", "DIST="+dist)

	checked := runIn(t, dist, "sha256sum", "--check", "SHA256SUMS")
	require.Len(t, strings.Split(checked, "\n"), 4, "a binary and a .deb for each architecture")
	for arch, machine := range map[string]elf.Machine{"amd64": elf.EM_X86_64, "arm64": elf.EM_AARCH64} {
		binary, err := elf.Open(filepath.Join(dist, "redactd-linux-"+arch))
		require.NoError(t, err)
		require.Equal(t, machine, binary.Machine)
		require.Nil(t, binary.Section(".interp"), "a static binary names no loader")
		require.NoError(t, binary.Close())
	}

	debs, err := filepath.Glob(filepath.Join(dist, "redactd_*_"+runtime.GOARCH+".deb"))
	require.NoError(t, err)
	require.Len(t, debs, 1)
	runIn(t, root, "dpkg-deb", "--extract", debs[0], root)
	unit, err := os.ReadFile(filepath.Join(root, "usr/lib/systemd/system/redactd.service"))
	require.NoError(t, err)
	require.Contains(t, string(unit), "\nExecStart=/usr/bin/redactd serve ")

	binary := filepath.Join(root, "usr/bin/redactd")
	version := runIn(t, root, "dpkg-deb", "--field", debs[0], "Version")
	require.Contains(t, runIn(t, root, binary, "version"), "redactd "+version+" (commit "+commit)
	requireMainJob(t, binary)

	t.Run("arm64 under qemu", func(t *testing.T) {
		binary := emulated(t, filepath.Join(dist, "redactd-linux-arm64"))
		require.Contains(t, runIn(t, dist, binary, "version"), "redactd "+version+" (commit "+commit)
		requireMainJob(t, binary)
	})
}

func TestInstallFromAFreshCloneClearsASpammer(t *testing.T) {
	clone, prefix := t.TempDir(), filepath.Join(t.TempDir(), "with space")
	runIn(t, clone, "git", "clone", "--quiet", "file://"+testserver.ModuleRoot(t), ".")
	commit := runIn(t, clone, "git", "rev-parse", "HEAD")
	runIn(t, clone, "make", "install", "PREFIX="+prefix)
	require.NoError(t, os.RemoveAll(clone))

	binary := filepath.Join(prefix, "bin", "redactd")
	require.Contains(t, runIn(t, prefix, binary, "version"), "(commit "+commit+",")
	requireMainJob(t, binary)
}
