package authority

import (
	"context"

	"maunium.net/go/mautrix/id"
)

// FallsBack reports whether Synapse's admin redaction may act as a sender where ActorFor finds no one: the requester's reach is
// the server's, there is an admin token, and the sender is local. Whether they have left, or what power they have now, does not
// matter: Synapse goes by the room's state at each event.
func (g *Grant) FallsBack(ctx context.Context, sender id.UserID) (may bool, err error) {
	c, admin := g.checker, g.checker.Admin()
	if !g.reach || g.Gone || g.request.AsRequester || admin == nil || !c.Server.Has(sender) || admin.Traits().NoAdminActions {
		return false, nil
	}
	if may, known := g.fallsBack[sender]; known {
		return may, nil
	}
	may, err = admin.BoundsAdminRedaction(ctx, sender)
	if err != nil && !c.AdminUnavailable(ctx, err) {
		return false, err
	}
	g.fallsBack[sender] = may && err == nil
	return g.fallsBack[sender], nil
}
