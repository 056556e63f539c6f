package testserver

import "syscall"

func dieWithParent(attr *syscall.SysProcAttr, sig syscall.Signal) {
	attr.Pdeathsig = sig
	// Ctrl-C then reaches only this program, which stops its children in order.
	attr.Setpgid = true
}
