package main

import (
	"context"
	"log"
	"net"
	"net/http"
	"regexp"
	"time"

	"github.com/rs/zerolog"
)

// drainTime is how long requests may go on after the signal to stop. Then they are told to end, and get as long again.
const drainTime = 5 * time.Second

// serveHTTP serves until ctx ends and the requests in progress have been answered.
func serveHTTP(ctx context.Context, listener net.Listener, handler http.Handler) error {
	requests, endRequests := context.WithCancel(context.WithoutCancel(ctx))
	defer endRequests()
	// There is no limit on a whole request or reply: long polls and uploads pass through here.
	server := &http.Server{
		Handler:           handler,
		ReadHeaderTimeout: 10 * time.Second,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    64 << 10,
		BaseContext:       func(net.Listener) context.Context { return requests },
		ErrorLog:          log.New(serverLog{zerolog.Ctx(ctx)}, "", 0),
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	defer time.AfterFunc(drainTime, endRequests).Stop()
	shutdown, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*drainTime)
	defer cancel()
	if server.Shutdown(shutdown) != nil {
		return server.Close()
	}
	return nil
}

// serverLog takes net/http's messages, less the client's address that it puts in a panic's.
type serverLog struct{ log *zerolog.Logger }

var peerAddress = regexp.MustCompile(`serving \S+`)

func (l serverLog) Write(message []byte) (int, error) {
	l.log.Error().Bytes("detail", peerAddress.ReplaceAll(message, []byte("serving a client:"))).Msg("The HTTP server reports an error")
	return len(message), nil
}
