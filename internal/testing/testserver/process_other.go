//go:build !linux

package testserver

import "syscall"

// Only Linux has a parent-death signal. Elsewhere a child stays in our process group, for Ctrl-C.
func dieWithParent(*syscall.SysProcAttr, syscall.Signal) {}
