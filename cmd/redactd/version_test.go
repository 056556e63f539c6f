package main

import (
	"runtime/debug"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestVersionNamesTheCommit(t *testing.T) {
	info := &debug.BuildInfo{Settings: []debug.BuildSetting{{Key: "vcs.revision", Value: "abc123"}, {Key: "vcs.modified", Value: "true"}}}
	assert.Contains(t, describeBuild("1.2.0", "def456", info), "redactd 1.2.0 (commit def456,")
	assert.Contains(t, describeBuild("", "", info), "redactd devel (commit abc123-dirty,")
	assert.Contains(t, describeBuild("", "", nil), "(commit unknown,")
}
