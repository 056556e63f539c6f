package redact

import (
	"errors"
	"time"

	"redactd/internal/homeserver"
	"redactd/redact/internal/refusal"
)

// Code says why a redaction was refused, in the words of IRCv3's message redaction.
type Code string

// The codes of a Refusal.
const (
	InvalidTarget = Code(refusal.InvalidTarget)
	Forbidden     = Code(refusal.Forbidden)
	WindowExpired = Code(refusal.WindowExpired)
	UnknownEvent  = Code(refusal.UnknownEvent)
)

// Refusal is a final no. A failure of redactd or the homeserver is never one.
type Refusal struct {
	Code    Code
	Message string
	// Upstream is the homeserver's own refusal, where the caller should get that.
	Upstream *homeserver.Error
}

func (r *Refusal) Error() string { return r.Message }

// RateLimited asks the caller to come back later.
type RateLimited struct {
	After   time.Duration
	Message string
}

func (r *RateLimited) Error() string { return r.Message }

// Wait returns how long to stay away.
func (r *RateLimited) Wait() time.Duration { return r.After }

// export gives an error of the engine's parts, which cannot import this package, the type that callers know. Each way in that they can refuse defers it.
func export(err *error) {
	if refused := refusal.In(*err); refused != nil {
		*err = &Refusal{Code: Code(refused.Code), Message: refused.Message, Upstream: refused.Upstream}
	} else if limited, ok := errors.AsType[*refusal.RateLimited](*err); ok {
		*err = (*RateLimited)(limited)
	}
}

// ErrGuest means that the caller is a guest, and so may not redact.
var ErrGuest = errors.New("guests may not redact")

// ErrNoSweep means that there is no such sweep, or none that the caller may see.
var ErrNoSweep = errors.New("no such sweep")

// ErrKeyReused means that the caller has used a request's key for another request.
var ErrKeyReused = errors.New("the idempotency key belongs to another request")

// Describe names a failure's cause for a user, without the addresses and queries that the error itself may hold.
func Describe(err error) string {
	if limited, ok := errors.AsType[*RateLimited](err); ok {
		return limited.Message
	}
	return refusal.Describe(err)
}
