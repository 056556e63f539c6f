package redact

import (
	"context"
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

// Why a room's report says that something was left.
const (
	leftNoActor           = "no_one_can_act"
	leftForbidden         = "forbidden"
	leftRefused           = "refused"
	leftParentNotRedacted = "parent_not_redacted"
	leftInterrupted       = "interrupted"
)

// Refusal is a final no. A failure of redactd or the homeserver is never one.
type Refusal struct {
	Code    Code
	Message string
	// Upstream is the homeserver's own refusal, where the caller should get that.
	Upstream *homeserver.Error

	left string
}

func (r *Refusal) Error() string { return r.Message }

func forbidden(message string) *Refusal {
	return &Refusal{Code: Forbidden, Message: message, left: leftForbidden}
}

func invalid(format string, args ...any) *Refusal {
	return &Refusal{Code: InvalidTarget, Message: fmt.Sprintf(format, args...)}
}

func refusedUpstream(upstream *homeserver.Error) *Refusal {
	r := &Refusal{Code: Forbidden, Message: upstream.Message, Upstream: upstream, left: leftForbidden}
	switch upstream.Status {
	case 400:
		r.Code = InvalidTarget
	case 404:
		r.Code = UnknownEvent
	}
	return r
}

var (
	errTooManySweeps = &RateLimited{After: 2 * time.Second, Message: "You have too many sweeps running; wait for one to end, or cancel it"}

	errNotJoined    = forbidden("The requester is not in that room")
	errUnknownEvent = &Refusal{Code: UnknownEvent, Message: "That room has no such event"}
	errNoActor      = &Refusal{
		Code: Forbidden, left: leftNoActor,
		Message: "No one can act: redactd cannot send as the requester here, and its bot is not in the room with the power to redact",
	}
)

// ErrGuest means that the caller is a guest, and so may not redact.
var ErrGuest = errors.New("guests may not redact")

// ErrNoSweep means that there is no such sweep, or none that the caller may see.
var ErrNoSweep = errors.New("no such sweep")

// RateLimited asks the caller to come back later.
type RateLimited struct {
	After   time.Duration
	Message string
}

func (r *RateLimited) Error() string { return r.Message }

// Wait makes the error a store.Pause, so that background work slows down and is not dropped.
func (r *RateLimited) Wait() time.Duration { return r.After }

// Describe names a failure's cause for a user, without the addresses and queries that the error itself may hold.
func Describe(err error) string {
	if limited, ok := errors.AsType[*RateLimited](err); ok {
		return limited.Message
	}
	switch _, upstream := errors.AsType[*homeserver.Error](err); {
	case errors.Is(err, context.DeadlineExceeded):
		return "The homeserver or the database took too long; try again"
	case errors.Is(err, context.Canceled):
		return "The request was cut off, by its caller or by a shutdown; try again"
	case upstream:
		return "The homeserver failed or could not be reached; redactd's log has the details"
	}
	return "redactd's database failed or could not be reached; its log has the details"
}

func asRefusal(err error) *Refusal {
	refusal, _ := errors.AsType[*Refusal](err)
	return refusal
}
