//go:build !linux

package privatepg

import "syscall"

func homeSeenByChild(home string) string { return home }

// stopWithParent has no means here; the next start stops a Postgres that outlived its redactd.
func stopWithParent(*syscall.SysProcAttr) {}
