package redact

import (
	"errors"

	"redactd/redact/internal/refusal"
)

// Code says why a redaction was refused, in the words of IRCv3's message redaction.
type Code = refusal.Code

// The codes of a Refusal.
const (
	InvalidTarget = refusal.InvalidTarget
	Forbidden     = refusal.Forbidden
	WindowExpired = refusal.WindowExpired
	UnknownEvent  = refusal.UnknownEvent
)

// Refusal is a final no. A failure of redactd or the homeserver is never one.
type Refusal = refusal.Refusal

// RateLimited asks the caller to come back later.
type RateLimited = refusal.RateLimited

// ErrGuest means that the caller is a guest, and so may not redact.
var ErrGuest = errors.New("guests may not redact")

// ErrNoSweep means that there is no such sweep, or none that the caller may see.
var ErrNoSweep = errors.New("no such sweep")

// Describe names a failure's cause for a user, without the addresses and queries that the error itself may hold.
func Describe(err error) string { return refusal.Describe(err) }
