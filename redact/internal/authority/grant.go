package authority

import (
	"context"
	"fmt"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/homeserver"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/rules"
)

// The refusals that others need to tell from the rest.
var (
	ErrNoActor       = refusal.Forbid("No one can act: redactd cannot send as the requester here, and its bot is not in the room with the power to redact")
	ErrOperatorsOnly = refusal.Forbid("On this server only operators may redact other people's events")

	errNotJoined = refusal.Forbid("The requester is not in that room")
)

// Request is what a requester wants to do in one room.
type Request struct {
	rules.Rights
	Room      id.RoomID
	Requester id.UserID
	// Caller is the requester's own session, and nil in the background.
	Caller *homeserver.Session
}

// Grant is what a requester may do in one room at one moment, and who can do it for them. It is for one goroutine, Renew aside.
type Grant struct {
	CheckedAt time.Time
	// Reader can see the room's state. It is nil, and Power is empty, where an operator's reach finds no one who can.
	Reader *homeserver.Session
	Power  rules.Power
	// Gone says that the homeserver has no such room.
	Gone bool
	// NotOthers says why the requester may not redact other people's events, and is nil if they may.
	NotOthers *refusal.Refusal

	checker *Checker
	request Request
	// reach says that an operator's or a server admin's server-wide reach applies.
	reach bool
	own   *homeserver.Session
	// standIns remembers which senders, and whether the bot, can act.
	standIns  map[id.UserID]*homeserver.Session
	fallsBack map[id.UserID]bool
}

// Check holds a request against the room's current state.
func (c *Checker) Check(ctx context.Context, request Request) (*Grant, error) {
	requester := request.Requester
	g := &Grant{
		checker: c, request: request, CheckedAt: time.Now(),
		reach:    request.Reach == rules.ReachOfAdmin || request.Reach == rules.ReachOfOperators && c.Policy.IsOperator(requester),
		standIns: map[id.UserID]*homeserver.Session{}, fallsBack: map[id.UserID]bool{},
	}
	joined, err := g.read(ctx)
	if err != nil {
		return nil, err
	}
	switch {
	case g.reach:
	case !joined:
		return nil, errNotJoined
	case !g.Power.MayRedactOwn(requester):
		return nil, refusal.Forbid("The requester's power level in that room is too low to send redactions")
	case request.OwnOnly || !g.Power.MayRedactOthers(requester):
		g.NotOthers = refusal.Forbid("The requester's power level in that room is too low to redact other people's events")
	case !c.Policy.PermitsOthers(requester):
		g.NotOthers = ErrOperatorsOnly
	}
	if err := g.checkAccount(ctx); err != nil {
		return nil, err
	}
	if g.NotOthers != nil && request.NeedsOthers {
		return nil, g.NotOthers
	}
	return g, nil
}

// Renew checks the same request again.
func (g *Grant) Renew(ctx context.Context) (*Grant, error) { return g.checker.Check(ctx, g.request) }

// read finds a reader and the power levels, and reports whether the requester is joined.
func (g *Grant) read(ctx context.Context) (joined bool, err error) {
	c, room := g.checker, g.request.Room
	if own := c.SessionFor(g.request.Requester, g.request.Caller); own != nil {
		if g.Power, joined, err = c.Power(ctx, own, room); joined {
			g.own, g.Reader = own, own
			return true, nil
		}
		if err != nil || !g.reach {
			return false, err
		}
	}
	bot := c.As(c.Bot)
	if g.Power, joined, err = c.Power(ctx, bot, room); joined {
		g.Reader, g.standIns[c.Bot] = bot, bot
		return isJoined(ctx, bot, room, g.request.Requester)
	}
	if err != nil {
		return false, err
	}
	if !g.reach {
		return false, ErrNoActor
	}
	g.standIns[c.Bot] = nil
	g.Reader, g.Power, err = c.AnyReader(ctx, room, g.request.Target)
	if admin := c.Admin(); g.Reader == nil && err == nil && admin != nil {
		g.Gone, err = admin.LacksRoom(ctx, room)
	}
	return false, err
}

// checkAccount applies the restrictions that the homeserver enforces on a user's own token but not on the appservice's.
func (g *Grant) checkAccount(ctx context.Context) error {
	admin := g.checker.Admin()
	if admin == nil || !g.checker.Server.Has(g.request.Requester) || g.request.OwnToken {
		return nil
	}
	account, err := admin.Account(ctx, g.request.Requester)
	switch {
	case g.checker.AdminUnavailable(ctx, err):
		return nil
	case account.Barred:
		return refusal.Forbid("The requester's account may not redact")
	case account.Suspended:
		g.NotOthers = refusal.Forbid("The requester's account is suspended, and may redact only its own events")
	}
	return err
}

// Refuses says why the requester may not redact an event, or returns nil if they may.
func (g *Grant) Refuses(sender id.UserID, sentAt int64) *refusal.Refusal {
	if sender != g.request.Requester && g.NotOthers != nil {
		return g.NotOthers
	}
	if limit, permitted := g.checker.Policy.PermitsAge(g.request.Requester, sender, time.Since(time.UnixMilli(sentAt))); !permitted {
		return &refusal.Refusal{Code: refusal.WindowExpired, Message: fmt.Sprintf("You may redact this event only within %s of its sending", limit)}
	}
	return nil
}

// HasPower reports whether a user's level in the room is known to be enough to redact others.
func (g *Grant) HasPower(user id.UserID) bool {
	return g.Reader != nil && g.Power.MayRedactOthers(user)
}

// IsModerator reports whether a user belongs to the protected group in this room.
func (g *Grant) IsModerator(user id.UserID) bool {
	return g.checker.Policy.IsOperator(user) || g.HasPower(user)
}

// UsesCallersToken reports whether the requester acts with their own token, and so under the homeserver's rate limit.
func (g *Grant) UsesCallersToken() bool { return g.own != nil && g.own.IsCaller() }

// Own returns the requester's own session, or nil if they are not in the room or redactd cannot act as them.
func (g *Grant) Own() *homeserver.Session { return g.own }

// HasOtherServers reports whether what is sent to the room goes to any. Where no one can read it, that has to be assumed.
func (g *Grant) HasOtherServers(ctx context.Context) (bool, error) {
	if g.Reader == nil {
		return true, nil
	}
	return g.Reader.HasOtherServers(ctx, g.request.Room, string(g.checker.Server))
}
