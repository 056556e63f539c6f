package rules

import (
	"slices"
	"time"

	"maunium.net/go/mautrix/id"
)

// Policy is what the server's admin allows beyond the rooms' power levels.
type Policy struct {
	Operators                  []string
	SelfWindow, OperatorWindow time.Duration
	ModeratorsRedactOthers     bool
}

// IsOperator reports whether a user has server-wide reach.
func (p Policy) IsOperator(user id.UserID) bool { return slices.Contains(p.Operators, string(user)) }

// PermitsOthers is false for a requester who may redact only their own events, whatever their power in a room.
func (p Policy) PermitsOthers(requester id.UserID) bool {
	return p.ModeratorsRedactOthers || p.IsOperator(requester)
}

// PermitsAge reports whether an event is young enough for requester to redact, and how old it may be.
func (p Policy) PermitsAge(requester, sender id.UserID, age time.Duration) (limit time.Duration, permitted bool) {
	switch {
	case requester == sender:
		limit = p.SelfWindow
	case p.IsOperator(requester):
		limit = p.OperatorWindow
	}
	return limit, limit == 0 || age <= limit
}
