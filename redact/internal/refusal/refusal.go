// Package refusal holds the ways in which the engine says no, not yet, or that something failed.
package refusal

import (
	"errors"
	"fmt"
	"time"

	"redactd/internal/homeserver"
)

// Code says why a redaction was refused, in the words of IRCv3's message redaction.
type Code string

// The codes of a Refusal.
const (
	InvalidTarget Code = "INVALID_TARGET"
	Forbidden     Code = "REDACT_FORBIDDEN"
	WindowExpired Code = "REDACT_WINDOW_EXPIRED"
	UnknownEvent  Code = "UNKNOWN_MSGID"
)

// Refusal is a final no. A failure of redactd or the homeserver is never one.
type Refusal struct {
	Code    Code
	Message string
	// Upstream is the homeserver's own refusal, where the caller should get that.
	Upstream *homeserver.Error
}

func (r *Refusal) Error() string { return r.Message }

// Forbid refuses for want of power or permission.
func Forbid(message string) *Refusal { return &Refusal{Code: Forbidden, Message: message} }

// Invalid refuses a request that makes no sense.
func Invalid(format string, args ...any) *Refusal {
	return &Refusal{Code: InvalidTarget, Message: fmt.Sprintf(format, args...)}
}

// FromHomeserver passes on the homeserver's refusal of a redaction.
func FromHomeserver(upstream *homeserver.Error) *Refusal {
	r := &Refusal{Code: Forbidden, Message: upstream.Message, Upstream: upstream}
	switch upstream.Status {
	case 400:
		r.Code = InvalidTarget
	case 404:
		r.Code = UnknownEvent
	}
	return r
}

// In returns the refusal in err, or nil if there is none.
func In(err error) *Refusal {
	r, _ := errors.AsType[*Refusal](err)
	return r
}

// RateLimited asks the caller to come back later.
type RateLimited struct {
	After   time.Duration
	Message string
}

func (r *RateLimited) Error() string { return r.Message }

// Wait makes the error a store.Pause, so that background work slows down and is not dropped.
func (r *RateLimited) Wait() time.Duration { return r.After }
