package testserver

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/jackc/pgx/v5"
)

// PgBouncer starts a PgBouncer in front of a database, and returns the URL of the database through it.
// Each of settings is a line of its configuration, such as "pool_mode = transaction".
func PgBouncer(t T, databaseURL string, settings ...string) string {
	t.Helper()
	target, err := pgx.ParseConfig(databaseURL)
	check(t, err)
	address := FreeAddress(t)
	host, port, err := net.SplitHostPort(address)
	check(t, err)
	file := filepath.Join(scratchDir(t, "pgbouncer", false), "pgbouncer.ini")
	check(t, os.WriteFile(file, fmt.Appendf(nil, `[databases]
pooled = host=%s dbname=%s user=%s
[pgbouncer]
listen_addr = %s
listen_port = %s
unix_socket_dir =
auth_type = any
%s
`, target.Host, target.Database, target.User, host, port, strings.Join(settings, "\n")), 0o644))

	cmd := exec.Command(Program(t, "pgbouncer"), file)
	if os.Geteuid() == 0 {
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: nobody(t)}
	}
	p := startProcess(t, cmd, new(output), syscall.SIGKILL)
	t.Cleanup(func() { p.stop(syscall.SIGKILL) })
	url := "postgres://" + target.User + "@" + address + "/pooled?sslmode=disable"
	p.awaitReady(t, func() error {
		conn, err := pgx.Connect(context.Background(), url)
		if err != nil {
			return err
		}
		return conn.Close(context.Background())
	})
	return url
}
