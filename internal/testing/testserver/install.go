package testserver

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

var moduleRoot, builtBinary lazy[string]

// ModuleRoot is the folder of this checkout.
func ModuleRoot(t T) string {
	t.Helper()
	return moduleRoot.get(t, func(t T) string {
		out, err := exec.Command("go", "env", "GOMOD").Output()
		check(t, err)
		return filepath.Dir(strings.TrimSpace(string(out)))
	})
}

// Binary returns the redactd to test: REDACTD_TEST_BINARY, or else one built once from this
// checkout, with the race detector if this program has it.
func Binary(t T) string {
	t.Helper()
	if given := os.Getenv("REDACTD_TEST_BINARY"); given != "" {
		return given
	}
	return builtBinary.get(t, func(t T) string {
		path := filepath.Join(scratchDir(t, "bin", true), "redactd") // /dev/shm is often noexec.
		build := exec.Command("go", "build", "-race="+strconv.FormatBool(raceDetector), "-o", path, "./cmd/redactd")
		build.Dir = ModuleRoot(t)
		if out, err := build.CombinedOutput(); err != nil {
			t.Fatalf("go build: %v\n%s", err, out)
		}
		return path
	})
}

// installation is a folder that `redactd init` has filled, and what its replicas share.
type installation struct {
	binary, dir, registration string
	listen                    string // for the first replica
	asToken, hsToken          string
	database                  string
	replicas                  int
}

// install runs `redactd init`. The homeserver is told to push to appserviceURL, or straight to
// redactd if that is empty.
func install(t T, opts Options, serverName, homeserverURL, appserviceURL string) *installation {
	t.Helper()
	in := &installation{binary: opts.Binary, dir: scratchDir(t, "redactd", opts.Realistic), listen: FreeAddress(t)}
	if in.binary == "" {
		in.binary = Binary(t)
	}
	in.registration = filepath.Join(in.dir, "registration.yaml")
	args := []string{"init", "--homeserver", homeserverURL, "--server-name", serverName, "--listen", in.listen, "--dir", in.dir}
	if appserviceURL != "" {
		args = append(args, "--url", appserviceURL)
	}
	if opts.Users != "" {
		args = append(args, "--users", opts.Users)
	}
	if out, err := in.command(args...).CombinedOutput(); err != nil {
		t.Fatalf("redactd init: %v\n%s", err, out)
	}
	text, err := os.ReadFile(in.registration)
	check(t, err)
	var tokens struct {
		AS string `yaml:"as_token"`
		HS string `yaml:"hs_token"`
	}
	check(t, yaml.Unmarshal(text, &tokens))
	in.asToken, in.hsToken = tokens.AS, tokens.HS
	return in
}

func (in *installation) replaceASToken(t T, token string) {
	t.Helper()
	text, err := os.ReadFile(in.registration)
	check(t, err)
	check(t, os.WriteFile(in.registration, bytes.ReplaceAll(text, []byte(in.asToken), []byte(token)), 0o600))
	in.asToken = token
}

// command inherits none of the developer's own REDACTD_ settings.
func (in *installation) command(args ...string) *exec.Cmd {
	cmd := exec.Command(in.binary, args...)
	cmd.Dir = in.dir
	cmd.Env = append(inherit("PATH", "HOME", "TMPDIR", "GOCOVERDIR"), "GORACE=atexit_sleep_ms=0")
	return cmd
}
