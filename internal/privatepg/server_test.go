package privatepg

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
)

// ownerVariable makes the test binary play a redactd that the test can kill.
const ownerVariable = "PRIVATEPG_TEST_OWN"

func TestMain(m *testing.M) {
	if dir := os.Getenv(ownerVariable); dir != "" {
		_, err := Start(context.Background(), dir)
		fmt.Println(err)
		_, _ = io.Copy(io.Discard, os.Stdin)
		return
	}
	goleak.VerifyTestMain(m)
}

func start(t *testing.T, dir string) *Server {
	t.Helper()
	server, err := Start(t.Context(), dir)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, server.Stop()) })
	return server
}

func tryQuery(ctx context.Context, url, sql string) (string, error) {
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		return "", err
	}
	defer conn.Close(ctx)
	results, err := conn.PgConn().Exec(ctx, sql).ReadAll()
	if err != nil {
		return "", err
	}
	return string(results[len(results)-1].Rows[0][0]), nil
}

func query(t *testing.T, dir, sql string) string {
	t.Helper()
	value, err := tryQuery(t.Context(), URL(dir), sql)
	require.NoError(t, err)
	return value
}

const (
	writeRow = "CREATE TABLE kept AS SELECT 'row' AS value; SELECT 1"
	readRow  = "SELECT value FROM kept"
)

func serverPID(t *testing.T, dir string) int {
	t.Helper()
	pid, _ := (&cluster{home: homeIn(dir)}).lastServer()
	require.Greater(t, pid, 1)
	return pid
}

// startOwner runs Start in another process and returns a function that kills it with SIGKILL.
func startOwner(t *testing.T, dir string) (kill func()) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), os.Args[0])
	cmd.Env = append(os.Environ(), ownerVariable+"="+dir)
	_, err := cmd.StdinPipe()
	require.NoError(t, err)
	stdout, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	kill = func() { _, _ = cmd.Process.Kill(), cmd.Wait() }
	t.Cleanup(kill)
	line, err := bufio.NewReader(stdout).ReadString('\n')
	require.NoError(t, err)
	require.Equal(t, "<nil>\n", line)
	return kill
}

func TestDataOutlivesAStopAndOnlyASocketIsOffered(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	require.NoError(t, os.Chmod(dir, 0o700))
	server := start(t, dir)
	assert.Equal(t, URL(dir), server.URL())
	assert.Empty(t, query(t, dir, "SHOW listen_addresses"))
	query(t, dir, writeRow)
	pid := serverPID(t, dir)

	require.NoError(t, server.Stop())
	require.ErrorIs(t, syscall.Kill(pid, 0), syscall.ESRCH)

	start(t, dir)
	assert.Equal(t, "row", query(t, dir, readRow))
}

func TestServerOutlivesTheContextThatStartedIt(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	ctx, cancel := context.WithCancel(t.Context())
	server, err := Start(ctx, dir)
	cancel()
	require.NoError(t, err)
	assert.Equal(t, "1", query(t, dir, "SELECT 1"))
	require.NoError(t, server.Stop())
}

func TestAwkwardFoldersWork(t *testing.T) {
	t.Parallel()
	for name, folder := range map[string]string{
		"long":  strings.Repeat("deep/", 40),
		"comma": "a,b",
		"odd":   `é "$x'+%&`,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := filepath.Join(t.TempDir(), folder)
			server := start(t, dir)
			assert.Equal(t, "1", query(t, dir, "SELECT 1"))
			require.NoError(t, server.Stop())
			assert.NoFileExists(t, socketDir(homeIn(dir)), "no link is left in /tmp")
		})
	}
}

func TestSecondStartIsRefusedAndLeavesTheFirstRunning(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), strings.Repeat("long", 30))
	start(t, dir)
	_, err := Start(t.Context(), dir)
	require.ErrorContains(t, err, "another redactd is already using "+dir)
	assert.Equal(t, "1", query(t, dir, "SELECT 1"))
}

func TestKilledPostgresIsStartedAgain(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	start(t, dir)
	query(t, dir, writeRow)
	killed := serverPID(t, dir)
	require.NoError(t, syscall.Kill(killed, syscall.SIGKILL))

	require.Eventually(t, func() bool {
		value, _ := tryQuery(t.Context(), URL(dir), readRow)
		return value == "row"
	}, time.Minute, pollInterval)
	assert.NotEqual(t, killed, serverPID(t, dir))
}

func TestStartRecoversAfterItsOwnerIsKilled(t *testing.T) {
	t.Parallel()
	for name, withPostgres := range map[string]bool{"alone": false, "with Postgres": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			kill := startOwner(t, dir)
			query(t, dir, writeRow)
			if withPostgres {
				require.NoError(t, syscall.Kill(serverPID(t, dir), syscall.SIGKILL))
			}
			kill()
			start(t, dir)
			assert.Equal(t, "row", query(t, dir, readRow))
		})
	}
}

func TestPostgresLeftRunningIsReplaced(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	require.NoError(t, os.Mkdir(homeIn(dir), 0o700))
	c, err := prepare(t.Context(), dir)
	require.NoError(t, err)
	defer c.log.Close()
	require.NoError(t, linkSocketDir(c.home))
	orphan, err := c.launch(t.Context())
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, orphan.stop()) })
	query(t, dir, writeRow)

	start(t, dir)
	assert.NotEqual(t, orphan.cmd.Process.Pid, serverPID(t, dir))
	assert.Equal(t, "row", query(t, dir, readRow))
}

func TestStalePIDFileNamingAnotherProcessIsHarmless(t *testing.T) {
	t.Parallel()
	dir, otherDir := t.TempDir(), t.TempDir()
	start(t, otherDir)
	other := serverPID(t, otherDir)
	server := start(t, dir)
	pidFile, err := os.ReadFile(server.cluster.pidFile())
	require.NoError(t, err)
	require.NoError(t, server.Stop())
	_, rest, _ := strings.Cut(string(pidFile), "\n")
	require.NoError(t, os.WriteFile(server.cluster.pidFile(), []byte(strconv.Itoa(other)+"\n"+rest), 0o644))

	start(t, dir)
	assert.Equal(t, "1", query(t, dir, "SELECT 1"))
	assert.Equal(t, other, serverPID(t, otherDir))
}

func TestHalfMadeClusterIsMadeAgain(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	require.NoError(t, os.MkdirAll(filepath.Join(homeIn(dir), "cluster.new", "base"), 0o700))
	start(t, dir)
	assert.Equal(t, "1", query(t, dir, "SELECT 1"))
}

func TestCopiedFolderWorks(t *testing.T) {
	t.Parallel()
	dir, restored := t.TempDir(), filepath.Join(t.TempDir(), "restored")
	server := start(t, dir)
	query(t, dir, writeRow)
	require.NoError(t, server.Stop())
	require.NoError(t, exec.CommandContext(t.Context(), "cp", "-R", dir, restored).Run())

	start(t, restored)
	assert.Equal(t, "row", query(t, restored, readRow))
}

func TestFailedStartQuotesPostgresAndFreesTheFolder(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	require.NoError(t, start(t, dir).Stop())
	settings := filepath.Join(homeIn(dir), clusterName, "postgresql.auto.conf")
	require.NoError(t, os.WriteFile(settings, []byte("no_such_setting = 1\n"), 0o600))
	_, err := Start(t.Context(), dir)
	require.ErrorContains(t, err, "no_such_setting")

	require.NoError(t, os.WriteFile(settings, nil, 0o600))
	start(t, dir)
}

func TestLinkInPlaceOfThePostgresFolderIsRefused(t *testing.T) {
	t.Parallel()
	dir, elsewhere := t.TempDir(), t.TempDir()
	require.NoError(t, os.Symlink(elsewhere, homeIn(dir)))
	_, err := Start(t.Context(), dir)
	require.ErrorContains(t, err, "must be a folder, not a link")
	entries, err := os.ReadDir(elsewhere)
	require.NoError(t, err)
	assert.Empty(t, entries)
}
