package privatepg

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
)

const (
	port       = "5432"
	socketName = ".s.PGSQL." + port
	role       = "redactd"
	// maxSocketPath is the lowest limit among the systems that redactd runs on.
	maxSocketPath = 103
)

// URL returns the address of the private Postgres in dir, whether or not it is running.
func URL(dir string) string {
	// libpq does not read "+" as a space, and the URL is also for psql and pg_dump.
	host := strings.ReplaceAll(url.QueryEscape(socketDir(homeIn(dir))), "+", "%20")
	return "postgres://" + role + "@/postgres?host=" + host + "&port=" + port + "&sslmode=disable"
}

// homeIn returns the part of a data folder that belongs to Postgres. Links are resolved so that
// every spelling of the folder gives one URL.
func homeIn(dir string) string {
	if abs, err := filepath.Abs(dir); err == nil {
		dir = abs
	}
	if resolved, err := filepath.EvalSymlinks(dir); err == nil {
		dir = resolved
	}
	return filepath.Join(dir, "postgres")
}

// socketDir is home, or a link to it where clients could not use that path: it is too long for a
// socket, or has a comma, which separates hosts. TMPDIR is not used, as it differs between processes.
func socketDir(home string) string {
	if len(filepath.Join(home, socketName)) <= maxSocketPath && !strings.Contains(home, ",") {
		return home
	}
	sum := sha256.Sum256([]byte(home))
	return fmt.Sprintf("/tmp/redactd-%x", sum[:12])
}

func linkSocketDir(home string) error {
	link := socketDir(home)
	if link == home {
		return nil
	}
	err := os.Symlink(home, link)
	if !errors.Is(err, fs.ErrExist) {
		return err
	}
	// Anyone may write to /tmp, so only our own link from a killed run is trusted.
	info, err := os.Lstat(link)
	if err != nil {
		return err
	}
	if target, _ := os.Readlink(link); target != home || int(ownerOf(info).Uid) != os.Geteuid() {
		return fmt.Errorf("%s is in the way of the link to Postgres's socket: remove it, or choose a shorter database.data_dir", link)
	}
	return nil
}

func unlinkSocketDir(home string) {
	if link := socketDir(home); link != home {
		_ = os.Remove(link) // the next start reuses a link that is left
	}
}
