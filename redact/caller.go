package redact

import (
	"context"

	"maunium.net/go/mautrix/id"

	"redactd/internal/homeserver"
	"redactd/redact/internal/sweep"
)

const requestBudget = sweep.RequestBudget

// Caller is someone whom the homeserver has identified, for the life of their request.
type Caller struct {
	session *homeserver.Session
}

// UserID says who the caller is.
func (c *Caller) UserID() id.UserID { return c.session.User }

// Identify asks the homeserver whose credentials these are.
func (e *Engine) Identify(ctx context.Context, creds homeserver.Credentials) (*Caller, error) {
	ctx, cancel := context.WithTimeout(ctx, requestBudget)
	defer cancel()
	session, guest, err := e.homeserver.Identify(ctx, creds)
	switch {
	case homeserver.Refusal(err) != nil:
		return nil, passOn(err)
	case err != nil:
		return nil, err
	case guest:
		return nil, ErrGuest
	}
	e.learn(ctx)
	return &Caller{session: session}, nil
}

// passOn hands the homeserver's refusal of something other than a redaction to the caller as it is.
func passOn(err error) error {
	if upstream := homeserver.Refusal(err); upstream != nil {
		return &Refusal{Message: upstream.Message, Upstream: upstream}
	}
	return err
}

// Abilities is what a caller may do beyond their rooms' power levels.
type Abilities struct {
	Operator, Addresses, Quarantine bool
}

// Abilities returns the caller's.
func (e *Engine) Abilities(caller *Caller) Abilities {
	operator := e.policy.IsOperator(caller.UserID())
	return Abilities{
		Operator:   operator,
		Addresses:  operator && e.config.Addresses.Enabled,
		Quarantine: operator && e.homeserver.Admin() != nil && !caller.session.Traits().NoAdminActions,
	}
}
