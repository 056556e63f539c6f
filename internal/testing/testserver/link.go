package testserver

import (
	"io"
	"net"
	"sync"
)

// link passes TCP connections on to a server, and can hold back what that sends.
type link struct {
	address string
	held    sync.RWMutex
}

func startLink(t T, target string) *link {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	l := &link{address: listener.Addr().String()}
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go l.pass(client, target)
		}
	}()
	return l
}

// pass ends when either side closes.
func (l *link) pass(client net.Conn, target string) {
	defer func() { _ = client.Close() }()
	server, err := net.Dial("tcp", target)
	if err != nil {
		return
	}
	go func() {
		_, _ = io.Copy(server, client)
		_ = server.Close()
	}()
	_, _ = io.Copy(heldWriter{link: l, to: client}, server)
}

// hold returns a release that may be called more than once.
func (l *link) hold() (release func()) {
	l.held.Lock()
	return sync.OnceFunc(l.held.Unlock)
}

type heldWriter struct {
	link *link
	to   io.Writer
}

func (w heldWriter) Write(b []byte) (int, error) {
	w.link.held.RLock()
	defer w.link.held.RUnlock()
	return w.to.Write(b)
}
