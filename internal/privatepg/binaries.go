package privatepg

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
)

const (
	// binDirVariable names the only folder to look in, for installs in unusual places.
	binDirVariable = "REDACTD_POSTGRES_BIN"
	oldestMajor    = 14
	newestMajor    = 0
)

// Most distributions keep the server's programs off PATH, in one folder for each major version.
var binDirPatterns = []string{
	"/usr/lib/postgresql/*/bin",
	"/usr/lib/postgresql[0-9]*/bin",
	"/usr/libexec/postgresql[0-9]*",
	"/usr/pgsql-*/bin",
	"/usr/local/pgsql/bin",
	"/opt/homebrew/opt/postgresql*/bin",
	"/usr/local/opt/postgresql*/bin",
}

var versionPattern = regexp.MustCompile(`\(PostgreSQL\) (\d+)`)

// BinDir returns the folder that holds initdb and postgres, of the newest version installed.
func BinDir(ctx context.Context) (string, error) {
	return findBinDir(ctx, newestMajor)
}

// findBinDir looks for one major version, or for the newest if want is newestMajor.
func findBinDir(ctx context.Context, want int) (string, error) {
	best, bestMajor := "", oldestMajor-1
	for _, dir := range candidateDirs() {
		major := majorVersionIn(ctx, dir)
		if major > bestMajor && (want == newestMajor || major == want) {
			best, bestMajor = dir, major
		}
	}
	if best != "" {
		return best, nil
	}
	if err := ctx.Err(); err != nil {
		return "", err
	}
	where := ""
	if dir := os.Getenv(binDirVariable); dir != "" {
		where = fmt.Sprintf(" in %s (%s)", dir, binDirVariable)
	}
	if want != newestMajor {
		return "", fmt.Errorf("the data folder was made by Postgres %d, which was not found%s: "+
			"install that version (apt install postgresql-%d)", want, where, want)
	}
	return "", fmt.Errorf("the programs of Postgres %d or later (initdb, postgres) were not found%s: "+
		"install them (apt install postgresql, dnf install postgresql-server, brew install postgresql), "+
		"name their folder in %s, or set database.url to use another Postgres", oldestMajor, where, binDirVariable)
}

func candidateDirs() []string {
	if dir := os.Getenv(binDirVariable); dir != "" {
		if abs, err := filepath.Abs(dir); err == nil {
			dir = abs
		}
		return []string{dir}
	}
	var dirs []string
	if path, err := exec.LookPath("postgres"); err == nil {
		dirs = append(dirs, filepath.Dir(path))
	}
	for _, pattern := range binDirPatterns {
		matches, _ := filepath.Glob(pattern) // fails only on a malformed pattern
		dirs = append(dirs, matches...)
	}
	return dirs
}

// majorVersionIn returns 0 for a folder without a working server, such as one with only the client.
func majorVersionIn(ctx context.Context, dir string) int {
	if _, err := os.Stat(filepath.Join(dir, "initdb")); err != nil {
		return 0
	}
	out, _ := exec.CommandContext(ctx, filepath.Join(dir, "postgres"), "--version").Output()
	match := versionPattern.FindSubmatch(out)
	if match == nil {
		return 0
	}
	major, _ := strconv.Atoi(string(match[1]))
	return major
}
