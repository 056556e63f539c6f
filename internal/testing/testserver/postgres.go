package testserver

import (
	"context"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"syscall"

	"github.com/jackc/pgx/v5"

	"redactd/internal/privatepg"
)

// Postgres is a cluster that listens only on a socket in its own folder.
type Postgres struct {
	binDir, dir string
	durable     bool
	account     *syscall.Credential
	process     *process
	databases   atomic.Int64
}

var lazyPostgres lazy[*Postgres]

func sharedPostgres(t T) *Postgres {
	t.Helper()
	return lazyPostgres.get(t, StartPostgres)
}

// Database returns the URL of a fresh, empty database on the cluster that this process shares.
func Database(t T) string {
	t.Helper()
	return sharedPostgres(t).Database(t)
}

// StartPostgres starts a cluster of the caller's own, which it may stop and start. It is in
// memory and never syncs.
func StartPostgres(t T) *Postgres {
	t.Helper()
	return startPostgres(t, false)
}

// StartDurablePostgres starts a cluster on disk with Postgres's ordinary durability.
func StartDurablePostgres(t T) *Postgres {
	t.Helper()
	return startPostgres(t, true)
}

func startPostgres(t T, durable bool) *Postgres {
	t.Helper()
	binDir, err := privatepg.BinDir(context.Background())
	check(t, err)
	p := &Postgres{binDir: binDir, dir: scratchDir(t, "pg", durable), durable: durable}
	check(t, os.Chmod(p.dir, 0o700)) // The folder is all that guards a socket that asks for no password.
	if os.Geteuid() == 0 {
		p.account = nobody(t)
		check(t, os.Chown(p.dir, int(p.account.Uid), int(p.account.Gid)))
	}
	initdb := p.command("initdb", "--username=postgres", "--auth=trust", "--encoding=UTF8", "--locale=C", "--no-sync")
	if out, err := initdb.CombinedOutput(); err != nil {
		t.Fatalf("initdb: %v\n%s", err, out)
	}
	t.Cleanup(p.Crash)
	p.Start(t)
	return p
}

func nobody(t T) *syscall.Credential {
	t.Helper()
	account, err := user.Lookup("nobody")
	check(t, err)
	uid, err := strconv.ParseUint(account.Uid, 10, 32)
	check(t, err)
	gid, err := strconv.ParseUint(account.Gid, 10, 32)
	check(t, err)
	return &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
}

func (p *Postgres) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(p.binDir, program), args...)
	cmd.Dir = p.dir
	cmd.Env = []string{"PGDATA=" + filepath.Join(p.dir, "data"), "LC_ALL=C"}
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: p.account}
	return cmd
}

// Start starts a stopped cluster and waits until it takes connections.
func (p *Postgres) Start(t T) {
	t.Helper()
	args := []string{"-k", p.dir, "-c", "listen_addresses=", "-c", "max_connections=500"}
	if !p.durable {
		args = append(args, "-c", "fsync=off", "-c", "full_page_writes=off", "-c", "max_wal_size=256MB")
	}
	p.process = startProcess(t, p.command("postgres", args...), new(output), syscall.SIGQUIT)
	p.process.awaitReady(t, func() error { return p.exec("SELECT 1") })
}

// Stop shuts the cluster down cleanly, ending its connections.
func (p *Postgres) Stop() { p.process.stop(syscall.SIGINT) }

// Crash ends the cluster with no checkpoint, so that the next Start has to recover.
func (p *Postgres) Crash() { p.process.stop(syscall.SIGQUIT) }

// Restart is Stop and Start.
func (p *Postgres) Restart(t T) {
	t.Helper()
	p.Stop()
	p.Start(t)
}

// Database returns the URL of a fresh, empty database, which is dropped when t ends.
func (p *Postgres) Database(t T) string {
	t.Helper()
	name := fmt.Sprintf("test_%d", p.databases.Add(1))
	check(t, p.exec("CREATE DATABASE "+name+" TEMPLATE template0"))
	t.Cleanup(func() { _ = p.exec("DROP DATABASE " + name + " WITH (FORCE)") }) // The cluster may be down.
	return p.url(name)
}

func (p *Postgres) url(database string) string {
	return "postgres:///" + database + "?host=" + url.QueryEscape(p.dir) + "&port=5432&user=postgres&sslmode=disable"
}

func (p *Postgres) exec(sql string) error {
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	conn, err := pgx.Connect(ctx, p.url("postgres"))
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(ctx) }()
	_, err = conn.Exec(ctx, sql)
	return err
}
