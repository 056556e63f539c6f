package privatepg

import "syscall"

// homeSeenByChild reaches home through the inherited descriptor. That needs no right to cross the
// folders above it, which the postgres user lacks under /root, and keeps the socket's path short.
func homeSeenByChild(string) string { return inheritedHome }

// stopWithParent has the kernel shut Postgres down if redactd is killed.
func stopWithParent(attr *syscall.SysProcAttr) { attr.Pdeathsig = fastShutdown }
