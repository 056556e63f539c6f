package redact

import (
	"context"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/homeserver"
	"redactd/store"
)

// authority is what a requester may do in one room at one moment, and who can do it for them.
type authority struct {
	engine    *Engine
	room      id.RoomID
	requester id.UserID
	checkedAt time.Time

	// reader can see the room's state. It is nil, and power is empty, where an operator's reach finds no one who can.
	reader *homeserver.Session
	power  power
	// others says why the requester may not redact other people's events, and is nil if they may.
	others *Refusal
	// reach says that an operator's server-wide reach applies.
	reach bool

	own *homeserver.Session
	// standIns remembers which senders, and whether the bot, can act. It is for one goroutine.
	standIns map[id.UserID]*homeserver.Session
}

// authorise checks a sweep's requester against the room's current state. Caller is nil in the background.
func (e *Engine) authorise(ctx context.Context, sweep *store.Sweep, room id.RoomID, caller *Caller) (*authority, error) {
	a := &authority{
		engine: e, room: room, requester: sweep.Requester, checkedAt: time.Now(),
		reach:    sweep.Entry == entryAPI && e.policy.isOperator(sweep.Requester),
		standIns: map[id.UserID]*homeserver.Session{},
	}
	joined, err := a.read(ctx, sweep, caller)
	if err != nil {
		return nil, err
	}
	if !a.reach {
		switch {
		case !joined:
			return nil, errNotJoined
		case !a.power.mayRedactOwn(a.requester):
			return nil, forbidden("The requester's power level in that room is too low to send redactions")
		case sweep.OwnOnly || !a.power.mayRedactOthers(a.requester):
			a.others = forbidden("The requester's power level in that room is too low to redact other people's events")
		default:
			a.others = e.policy.permitsOthers(a.requester)
		}
	}
	if err := a.checkAccount(ctx, sweep); err != nil {
		return nil, err
	}
	if a.others != nil && needsOthers(sweep) {
		return nil, a.others
	}
	return a, nil
}

// needsOthers reports whether a sweep is pointless without the right to redact other people's events.
func needsOthers(sweep *store.Sweep) bool {
	switch sweep.By {
	case byRelation:
		return false
	case ByEvent, BySender:
		return sweep.UserID != "" && sweep.UserID != sweep.Requester
	}
	return true
}

// read finds a reader and the power levels, and reports whether the requester is joined.
func (a *authority) read(ctx context.Context, sweep *store.Sweep, caller *Caller) (joined bool, err error) {
	e := a.engine
	var p *power
	if own := e.sessionFor(a.requester, caller); own != nil {
		if p, err = e.standing(ctx, own, a.room); p != nil {
			a.own, a.reader, a.power = own, own, *p
			return true, nil
		}
		if err != nil || !a.reach {
			return false, err
		}
	}
	bot := e.as(e.bot)
	if p, err = e.standing(ctx, bot, a.room); p != nil {
		a.reader, a.power, a.standIns[e.bot] = bot, *p, bot
		return isJoined(ctx, bot, a.room, a.requester)
	}
	if err != nil {
		return false, err
	}
	if !a.reach {
		return false, errNoActor
	}
	a.standIns[e.bot] = nil
	if a.reader, p, err = e.anyReader(ctx, a.room, sweep.UserID); p != nil {
		a.power = *p
	}
	return false, err
}

// checkAccount applies the restrictions that the homeserver enforces on a user's own token but not on the appservice's.
func (a *authority) checkAccount(ctx context.Context, sweep *store.Sweep) error {
	e := a.engine
	admin := e.homeserver.Admin()
	if admin == nil || !e.isLocal(a.requester) || sweep.Entry == entrySingle {
		return nil
	}
	account, err := admin.Account(ctx, a.requester)
	switch {
	case e.adminUnavailable(ctx, err):
		return nil
	case account.Barred:
		return forbidden("The requester's account may not redact")
	case account.Suspended:
		a.others = forbidden("The requester's account is suspended, and may redact only its own events")
	}
	return err
}

// permits refuses an event that the requester may not redact.
func (a *authority) permits(sender id.UserID, at int64) *Refusal {
	if sender != a.requester && a.others != nil {
		return a.others
	}
	return a.engine.policy.permitsAge(a.requester, sender, age(at))
}

// isModerator reports whether a user belongs to the protected group in this room.
func (a *authority) isModerator(user id.UserID) bool {
	return a.engine.policy.isOperator(user) || a.reader != nil && a.power.mayRedactOthers(user)
}

// actorFor returns who sends the redactions of a sender's events, or nil if no one can.
func (a *authority) actorFor(ctx context.Context, sender id.UserID) (*homeserver.Session, error) {
	if a.reader == nil {
		return nil, nil
	}
	if a.own != nil && (a.power.mayRedactOthers(a.requester) || sender == a.requester && a.power.mayRedactOwn(sender)) {
		return a.own, nil
	}
	if a.reach && a.power.mayRedactOwn(sender) {
		if session, err := a.standIn(ctx, sender); session != nil || err != nil {
			return session, err
		}
	}
	if a.power.mayRedactOthers(a.engine.bot) {
		return a.standIn(ctx, a.engine.bot)
	}
	return nil, nil
}

func (a *authority) standIn(ctx context.Context, user id.UserID) (*homeserver.Session, error) {
	session, checked := a.standIns[user]
	if checked {
		return session, nil
	}
	if session = a.engine.as(user); session != nil {
		joined, err := isJoined(ctx, session, a.room, user)
		if err != nil {
			return nil, err
		}
		if !joined {
			session = nil
		}
	}
	a.standIns[user] = session
	return session, nil
}
