package redact

import (
	"fmt"
	"slices"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/config"
)

type policy config.Policy

func (p *policy) isOperator(user id.UserID) bool { return slices.Contains(p.Operators, string(user)) }

// permitsOthers refuses a requester who may redact only their own events, whatever their power in a room.
func (p *policy) permitsOthers(requester id.UserID) *Refusal {
	if p.ModeratorsRedactOthers || p.isOperator(requester) {
		return nil
	}
	return forbidden("On this server only operators may redact other people's events")
}

// permitsAge refuses an event that is too old for requester to redact.
func (p *policy) permitsAge(requester, sender id.UserID, age time.Duration) *Refusal {
	var window time.Duration
	switch {
	case requester == sender:
		window = p.SelfWindow
	case p.isOperator(requester):
		window = p.OperatorWindow
	}
	if window == 0 || age <= window {
		return nil
	}
	return &Refusal{Code: WindowExpired, Message: fmt.Sprintf("You may redact this event only within %s of its sending", window)}
}

func age(at int64) time.Duration { return time.Since(time.UnixMilli(at)) }
