package main

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"redactd/appservice"
	"redactd/internal/config"
)

func initInNewFolder(t *testing.T) initCmd {
	t.Helper()
	return initCmd{Homeserver: "http://127.0.0.1:8008", ServerName: "example.com", Dir: filepath.Join(t.TempDir(), "new")}
}

func TestInitWritesPrivateFilesThatLoad(t *testing.T) {
	cmd := initInNewFolder(t)
	cmd.Homeserver, cmd.Listen, cmd.Database = " http://127.0.0.1:8008/ ", "0.0.0.0:9000", "postgres://redactd:p%23w@127.0.0.1/redactd"
	require.NoError(t, cmd.Run(t.Context()))

	settings, err := config.Load(filepath.Join(cmd.Dir, "config.yaml"))
	require.NoError(t, err)
	assert.Equal(t, config.Homeserver{URL: "http://127.0.0.1:8008", ServerName: "example.com"}, settings.Homeserver)
	assert.Equal(t, cmd.Listen, settings.Server.Listen)
	assert.Equal(t, cmd.Database, settings.Database.URL)
	registration, err := appservice.LoadRegistration(settings.Appservice.Registration)
	require.NoError(t, err)
	assert.Equal(t, "http://127.0.0.1:9000", registration.URL)
	for _, name := range []string{"config.yaml", "registration.yaml"} {
		info, err := os.Stat(filepath.Join(cmd.Dir, name))
		require.NoError(t, err)
		assert.Equal(t, os.FileMode(0o600), info.Mode())
	}
}

func TestInitNeverOverwritesAndLeavesNoHalf(t *testing.T) {
	for _, name := range []string{"config.yaml", "registration.yaml"} {
		cmd := initInNewFolder(t)
		existing := filepath.Join(cmd.Dir, name)
		require.NoError(t, os.Mkdir(cmd.Dir, 0o700))
		require.NoError(t, os.WriteFile(existing, []byte("kept"), 0o600))

		require.ErrorContains(t, cmd.Run(t.Context()), existing+" already exists")
		text, err := os.ReadFile(existing)
		require.NoError(t, err)
		assert.Equal(t, "kept", string(text))
		entries, err := os.ReadDir(cmd.Dir)
		require.NoError(t, err)
		assert.Len(t, entries, 1)
	}
}

func TestInitNamesTheBadFlagAndWritesNothing(t *testing.T) {
	for want, spoil := range map[string]func(*initCmd){
		"--homeserver must be a URL":   func(c *initCmd) { c.Homeserver = "localhost:8008" },
		"--server-name must be":        func(c *initCmd) { c.ServerName = "https://example.com" },
		"--listen must be HOST:PORT":   func(c *initCmd) { c.Listen = "29330" },
		"--url must be a URL":          func(c *initCmd) { c.URL = "redactd:29330" },
		"--database must look like":    func(c *initCmd) { c.Database = "redactd.db" },
		"--users: error parsing regex": func(c *initCmd) { c.Users = "@(" },
	} {
		cmd := initInNewFolder(t)
		spoil(&cmd)
		require.ErrorContains(t, cmd.Run(t.Context()), want)
		assert.NoDirExists(t, cmd.Dir)
	}
}

func TestPrintedPathsCanBePastedIntoAShell(t *testing.T) {
	assert.Equal(t, "/etc/redactd/config.yaml", shellWord("/etc/redactd/config.yaml"))
	assert.Equal(t, `'/srv/it'\''s $here'`, shellWord("/srv/it's $here"))
}
