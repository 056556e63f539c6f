package api

import (
	"context"
	"io"
	"net/http"
	"time"

	"redactd/redact"
)

// A body over largeBody, which 5,000 IDs of the usual length are not, takes several times its size in memory.
// So only largeAtOnce of them are read to their end and answered at a time.
const largeBody, largeAtOnce = 512 << 10, 2

var errBusy error = &redact.RateLimited{After: time.Second, Message: "Too many requests of over 512 KiB are under way; try again"}

// gatedBody waits for its turn once it has proved to be large.
type gatedBody struct {
	io.ReadCloser
	enter func() (leave func(), err error)
	leave func()
	read  int
}

func (b *gatedBody) Read(into []byte) (int, error) {
	if b.read > largeBody && b.enter != nil {
		leave, err := b.enter()
		if err != nil {
			return 0, err
		}
		b.enter, b.leave = nil, leave
	}
	n, err := b.ReadCloser.Read(into)
	b.read += n
	return n, err
}

// takeTurn waits for a place among the large requests, and gives the rest of the body its time anew. A caller has one at a time in that line.
func (s *server) takeTurn(w http.ResponseWriter, r *http.Request, caller *redact.Caller) (leave func(), err error) {
	control := http.NewResponseController(w)
	_ = control.SetReadDeadline(time.Time{})
	defer func() { _ = control.SetReadDeadline(time.Now().Add(bodyTime)) }()
	ctx, cancel := context.WithTimeout(r.Context(), bodyTime)
	defer cancel()
	own, err := s.largeOf.Enter(ctx, string(caller.UserID()))
	if err != nil {
		return nil, errBusy
	}
	place, err := s.large.Enter(ctx)
	if err != nil {
		own.Leave()
		return nil, errBusy
	}
	return func() {
		place.Leave()
		own.Leave()
	}, nil
}
