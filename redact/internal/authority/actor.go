package authority

import (
	"context"

	"maunium.net/go/mautrix/id"

	"redactd/internal/homeserver"
	"redactd/redact/internal/rules"
)

// ActorFor returns who sends the redactions of a sender's events, if anyone can.
func (g *Grant) ActorFor(ctx context.Context, sender id.UserID) (actor *homeserver.Session, found bool, err error) {
	requester := g.request.Requester
	if g.Reader == nil {
		return nil, false, nil
	}
	if g.request.Reach == rules.ReachOfAdmin && !g.request.AsRequester && g.Power.MayRedactOwn(sender) {
		// Synapse's own admin redaction sends as the sender.
		if actor, found, err := g.StandIn(ctx, sender); found || err != nil {
			return actor, found, err
		}
	}
	if g.own != nil && (g.Power.MayRedactOthers(requester) || sender == requester && g.Power.MayRedactOwn(sender)) {
		return g.own, true, nil
	}
	if g.request.AsRequester {
		return nil, false, nil
	}
	if g.reach && g.Power.MayRedactOwn(sender) {
		if actor, found, err := g.StandIn(ctx, sender); found || err != nil {
			return actor, found, err
		}
	}
	if g.Power.MayRedactOthers(g.checker.Bot) {
		return g.StandIn(ctx, g.checker.Bot)
	}
	return nil, false, nil
}

// Allows reports whether this grant, which may be newer than the choice of actor, still has actor redact a sender's events.
func (g *Grant) Allows(ctx context.Context, actor, sender id.UserID) (bool, error) {
	current, found, err := g.ActorFor(ctx, sender)
	return found && current.User == actor && (g.NotOthers == nil || sender == g.request.Requester), err
}

// StandIn returns a session for a user, if the appservice can act for them and they are joined.
func (g *Grant) StandIn(ctx context.Context, user id.UserID) (session *homeserver.Session, found bool, err error) {
	session, checked := g.standIns[user]
	if checked {
		return session, session != nil, nil
	}
	if session = g.checker.As(user); session != nil {
		if found, err = isJoined(ctx, session, g.request.Room, user); err != nil {
			return nil, false, err
		}
	}
	if !found {
		session = nil
	}
	g.standIns[user] = session
	return session, found, nil
}

// OtherReaders lists local members whose sight may be borrowed, which only a server-wide reach allows.
func (g *Grant) OtherReaders(ctx context.Context) ([]id.UserID, error) {
	if !g.reach {
		return nil, nil
	}
	return g.checker.Directory.Residents(ctx, g.request.Room, string(g.checker.Server), maxResidents)
}
