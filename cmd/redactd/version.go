package main

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"runtime/debug"
)

// The Makefile sets these with -ldflags. A plain `go build` leaves them to Go's own record.
var version, commit string

type versionCmd struct{}

func (*versionCmd) Run(context.Context) error {
	info, _ := debug.ReadBuildInfo()
	_, err := fmt.Println(describeBuild(version, commit, info))
	return err
}

func describeBuild(version, commit string, info *debug.BuildInfo) string {
	recorded := map[string]string{}
	if info != nil {
		for _, setting := range info.Settings {
			recorded[setting.Key] = setting.Value
		}
	}
	if commit == "" {
		commit = cmp.Or(recorded["vcs.revision"], "unknown")
		if recorded["vcs.modified"] == "true" {
			commit += "-dirty"
		}
	}
	return fmt.Sprintf("redactd %s (commit %s, %s, %s/%s)",
		cmp.Or(version, "devel"), commit, runtime.Version(), runtime.GOOS, runtime.GOARCH)
}
