package homeserver

import (
	"context"
	"time"
)

// slowCall is how long a call may take before it is worth a word.
const slowCall = 5 * time.Second

type (
	timeoutKey struct{}
	slowKey    struct{}
)

// Within bounds each call that is made under the context, however many there are.
func Within(ctx context.Context, timeout time.Duration) context.Context {
	return context.WithValue(ctx, timeoutKey{}, timeout)
}

// WhenSlow has each call under the context that takes long passed to tell, by its name, in a goroutine of its own.
// The channel is closed when the call ends.
func WhenSlow(ctx context.Context, tell func(call string, ended <-chan struct{})) context.Context {
	return context.WithValue(ctx, slowKey{}, tell)
}

// begin returns the context of one call.
func begin(ctx context.Context, name string) (_ context.Context, end func()) {
	timeout, set := ctx.Value(timeoutKey{}).(time.Duration)
	if !set {
		timeout = callTimeout
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	tell, set := ctx.Value(slowKey{}).(func(string, <-chan struct{}))
	if !set {
		return ctx, cancel
	}
	timer := time.AfterFunc(slowCall, func() { tell(name, ctx.Done()) })
	return ctx, func() {
		timer.Stop()
		cancel()
	}
}
