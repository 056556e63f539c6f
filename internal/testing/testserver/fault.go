package testserver

import (
	"slices"
	"strings"
	"sync/atomic"

	"maunium.net/go/mautrix/id"
)

// Match picks requests. It must not call the Proxy.
type Match func(Request) bool

// Anything matches every request.
func Anything(Request) bool { return true }

// Redactions matches every PUT to /redact.
func Redactions(r Request) bool {
	target, _ := r.Redaction()
	return target != ""
}

// RedactionsOf matches the redactions of certain events.
func RedactionsOf(events ...id.EventID) Match {
	return func(r Request) bool {
		target, _ := r.Redaction()
		return slices.Contains(events, target)
	}
}

// PathHas matches requests whose escaped path contains part, such as "/messages".
func PathHas(part string) Match {
	return func(r Request) bool { return strings.Contains(r.Path, part) }
}

// Nth matches only the nth request, counting from 1, of those that match does.
func Nth(n int, match Match) Match {
	return counted(match, func(i int) bool { return i == n })
}

// First matches only the first n requests of those that match does.
func First(n int, match Match) Match {
	return counted(match, func(i int) bool { return i <= n })
}

// After matches all but the first n requests of those that match does.
func After(n int, match Match) Match {
	return counted(match, func(i int) bool { return i > n })
}

func counted(match Match, wanted func(int) bool) Match {
	var seen atomic.Int64
	return func(r Request) bool { return match(r) && wanted(int(seen.Add(1))) }
}

// Fault answers a request in the homeserver's place. The zero Reply cuts the connection.
type Fault func(*Call) Reply

// Respond answers with a JSON body, and the homeserver never sees the request.
func Respond(status int, body string) Fault {
	return func(*Call) Reply { return JSON(status, body) }
}

// Cut closes the connection, and the homeserver never sees the request.
func Cut(*Call) Reply { return Reply{} }

// Hang holds the request until the rule is removed, and forwards it if redactd still waits.
func Hang(c *Call) Reply {
	if !c.Wait() {
		return Reply{}
	}
	return c.Forward()
}

// HoldReply lets the homeserver act, and keeps its reply until the rule is removed.
func HoldReply(c *Call) Reply {
	reply := c.Forward()
	c.Wait()
	return reply
}

// DropReply lets the homeserver act, and then closes the connection.
func DropReply(c *Call) Reply {
	c.Forward()
	return Reply{}
}
