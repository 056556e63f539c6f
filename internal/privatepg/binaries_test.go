package privatepg

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestMissingBinariesSayWhatToInstall(t *testing.T) {
	t.Setenv(binDirVariable, t.TempDir())
	_, err := Start(t.Context(), t.TempDir())
	require.ErrorContains(t, err, "apt install postgresql")
	require.ErrorContains(t, err, "database.url")
}

func TestFolderOfAnAbsentVersionNamesThatVersion(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, os.MkdirAll(filepath.Join(homeIn(dir), clusterName), 0o700))
	require.NoError(t, os.WriteFile(filepath.Join(homeIn(dir), clusterName, "PG_VERSION"), []byte("99\n"), 0o600))
	_, err := Start(t.Context(), dir)
	require.ErrorContains(t, err, "apt install postgresql-99")
}

func TestNewFolderGetsTheNewestVersionAndAnOldOneItsOwn(t *testing.T) {
	root := t.TempDir()
	for _, major := range []string{"9", "14", "16"} {
		require.NoError(t, os.Mkdir(filepath.Join(root, major), 0o700))
		for _, program := range []string{"initdb", "postgres"} {
			script := fmt.Sprintf("#!/bin/sh\necho '%s (PostgreSQL) %s.6'\n", program, major)
			require.NoError(t, os.WriteFile(filepath.Join(root, major, program), []byte(script), 0o700))
		}
	}
	t.Setenv("PATH", "")
	t.Setenv(binDirVariable, "")
	system := binDirPatterns
	binDirPatterns = []string{filepath.Join(root, "*")}
	t.Cleanup(func() { binDirPatterns = system })

	newest, err := BinDir(t.Context())
	require.NoError(t, err)
	assert.Equal(t, filepath.Join(root, "16"), newest)
	own, err := findBinDir(t.Context(), 14)
	require.NoError(t, err)
	assert.Equal(t, filepath.Join(root, "14"), own)
}
