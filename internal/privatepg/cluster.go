package privatepg

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/rs/zerolog"

	"redactd/internal/overdue"
)

const (
	clusterName   = "cluster"
	inheritedHome = "/proc/self/fd/3"
)

// cluster is one Postgres data directory, with what it takes to run it.
type cluster struct {
	home    string // holds the data directory and the socket
	url     string
	bin     string
	account *syscall.Credential
	log     *os.File
}

// majorVersion returns the version that made the cluster in home, or newestMajor if there is none yet.
func majorVersion(home string) (int, error) {
	path := filepath.Join(home, clusterName, "PG_VERSION")
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return newestMajor, nil
	} else if err != nil {
		return 0, err
	}
	major, err := strconv.Atoi(strings.TrimSpace(string(text)))
	if err != nil {
		return 0, fmt.Errorf("%s does not hold a version number: the data folder is damaged", path)
	}
	return major, nil
}

// launch starts Postgres, making the cluster if need be, and waits until it takes connections.
func (c *cluster) launch(ctx context.Context) (*process, error) {
	stop := c.explainWait(ctx, "Waiting for the lock on the private Postgres's folder, which processes of an earlier Postgres still hold")
	// Every Postgres process inherits this lock, so getting it proves that none is left from before.
	home, err := lockFolder(ctx, c.home, time.Minute, c.stopOrphan)
	stop()
	if errors.Is(err, errLocked) {
		return nil, fmt.Errorf("processes of an earlier Postgres still use %s: stop them, then try again", c.home)
	} else if err != nil {
		return nil, err
	}
	defer home.Close()
	defer c.explainWait(ctx, "Waiting for the private Postgres to start, which takes longer after a crash")()

	if err := c.create(ctx, home); err != nil {
		return nil, err
	}
	c.removeStalePIDFiles()
	seen := homeSeenByChild(c.home)
	p, err := c.start(home, "postgres", "-D", filepath.Join(seen, clusterName),
		"-c", "listen_addresses=",
		"-c", "port="+port,
		"-c", `unix_socket_directories="`+homeSeenByChild(socketDir(c.home))+`"`,
		// Compiling queries needs executable memory, which the systemd unit forbids.
		"-c", "jit=off",
		// Statements and row values stay out of the log, which also stays small.
		"-c", "log_min_error_statement=panic",
		"-c", "log_error_verbosity=terse",
		"-c", "log_checkpoints=off")
	if err != nil {
		return nil, err
	}
	if err := c.awaitReady(ctx, p); err != nil {
		_ = p.stop()
		return nil, err
	}
	return p, nil
}

func (c *cluster) explainWait(ctx context.Context, message string) (stop func()) {
	return overdue.Watch(ctx, func(ctx context.Context, waited time.Duration) {
		zerolog.Ctx(ctx).Info().Stringer("waited", waited).Str("log", c.log.Name()).Msg(message)
	})
}

// create builds the cluster under another name, so that a kill cannot leave half of one in place.
func (c *cluster) create(ctx context.Context, home *os.File) error {
	const draft = clusterName + ".new"
	if _, err := os.Stat(filepath.Join(c.home, clusterName)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := os.RemoveAll(filepath.Join(c.home, draft)); err != nil {
		return err
	}
	// Trust is safe because the only way in is a socket in a folder of mode 0700.
	p, err := c.start(home, "initdb", "--pgdata", filepath.Join(homeSeenByChild(c.home), draft),
		"--username", role, "--auth-local", "trust", "--auth-host", "reject",
		"--encoding", "UTF8", "--locale", "C", "--no-instructions")
	if err != nil {
		return err
	}
	select {
	case <-ctx.Done():
		_ = p.stop()
		return ctx.Err()
	case <-p.exited:
	}
	if p.err != nil {
		return c.failure("initdb", p)
	}
	if err := os.Rename(filepath.Join(c.home, draft), filepath.Join(c.home, clusterName)); err != nil {
		return err
	}
	return home.Sync()
}

func (c *cluster) start(home *os.File, program string, args ...string) (*process, error) {
	//nolint:noctx // A context would kill it; process.stop shuts it down in order.
	cmd := exec.Command(filepath.Join(c.bin, program), args...)
	cmd.Dir = "/"
	// Neither redactd's secrets nor the PG* variables of another Postgres are passed on.
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "LC_ALL=C", "TZ=UTC"}
	cmd.Stdout, cmd.Stderr = c.log, c.log
	cmd.ExtraFiles = []*os.File{home}
	// In a group of its own it does not see Ctrl-C, and so outlasts redactd's last writes.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Credential: c.account}
	stopWithParent(cmd.SysProcAttr)
	return startProcess(cmd)
}

// awaitReady has no deadline of its own, because recovery after a crash takes as long as it takes.
func (c *cluster) awaitReady(ctx context.Context, p *process) error {
	// Variables such as PGOPTIONS can make the probe fail for good, which must not look like a slow start.
	const startingUp = "57P03"
	options, err := pgconn.ParseConfig(c.url)
	if err != nil {
		return err
	}
	for {
		conn, err := pgconn.ConnectConfig(ctx, options)
		if err == nil {
			return conn.Close(ctx)
		}
		var refusal *pgconn.PgError
		if errors.As(err, &refusal) && refusal.Code != startingUp {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-p.exited:
			return c.failure("postgres", p)
		case <-time.After(pollInterval):
		}
	}
}

func (c *cluster) failure(program string, p *process) error {
	text, _ := os.ReadFile(c.log.Name()) // the exit status is still worth reporting without it
	lines := strings.Split(strings.TrimSpace(string(text)), "\n")
	return fmt.Errorf("%s stopped (%s); %s ends with:\n%s",
		program, p.cmd.ProcessState, c.log.Name(), strings.Join(lines[max(0, len(lines)-5):], "\n"))
}

func (c *cluster) pidFile() string {
	return filepath.Join(c.home, clusterName, "postmaster.pid")
}

// lastServer returns what the PID file says: the server's process and its data directory.
func (c *cluster) lastServer() (pid int, dataDir string) {
	text, _ := os.ReadFile(c.pidFile())
	lines := strings.Split(string(text), "\n")
	if len(lines) < 2 {
		return 0, ""
	}
	pid, _ = strconv.Atoi(lines[0])
	return pid, lines[1]
}

// stopOrphan shuts down a server that outlived its redactd. Only a socket that answers shows that
// the recorded process ID has not passed to some other program.
func (c *cluster) stopOrphan() {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: filepath.Join(socketDir(c.home), socketName)})
	if err != nil {
		return
	}
	defer conn.Close()
	if pid, _ := c.lastServer(); pid > 1 {
		_ = syscall.Kill(pid, fastShutdown) // the caller goes on waiting for the lock either way
	}
}

// removeStalePIDFiles is needed because Postgres will not start while the recorded ID names any
// process of its user: a zombie, or a newcomer after a container's restart. The files of a server
// that was started by hand, which holds no lock of ours, are left for Postgres to judge.
func (c *cluster) removeStalePIDFiles() {
	pid, dataDir := c.lastServer()
	if pid == 0 || dataDir == filepath.Join(inheritedHome, clusterName) {
		_ = os.Remove(filepath.Join(c.home, socketName+".lock"))
		_ = os.Remove(c.pidFile())
	}
}
