package authority

import (
	"context"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/redact/internal/rules"
)

// FallsBack reports whether Synapse's admin redaction may act as a sender where ActorFor finds no one: the
// requester's reach is the server's, there is an admin token, and the sender is local, and banned here or deactivated.
// Their power now does not matter: Synapse goes by the room's state at each event.
func (g *Grant) FallsBack(ctx context.Context, sender id.UserID) (may bool, err error) {
	c, admin := g.checker, g.checker.Admin()
	if !g.reach || g.request.AsRequester || admin == nil || !c.Server.Has(sender) {
		return false, nil
	}
	if may, known := g.fallsBack[sender]; known {
		return may, nil
	}
	// An admin who calls Synapse's own route has asked for just this, whoever the sender is.
	may = g.request.Reach == rules.ReachOfAdmin
	if !may && g.Reader != nil {
		var member facts.Event
		member, err = g.Reader.Member(ctx, g.request.Room, sender)
		may = member.Membership == facts.Ban
	}
	if !may && err == nil {
		account, accountErr := admin.Account(ctx, sender)
		may, err = account.Deactivated, accountErr
	}
	if may && err == nil {
		may, err = admin.BoundsAdminRedaction(ctx, sender)
	}
	if err != nil && !c.AdminUnavailable(ctx, err) {
		return false, err
	}
	g.fallsBack[sender] = may && err == nil
	return g.fallsBack[sender], nil
}
