package sweep

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/internal/homeserver"
	"redactd/redact/internal/authority"
	"redactd/redact/internal/dispatch"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/rules"
	"redactd/redact/internal/throttle"
	"redactd/redact/internal/wait"
	"redactd/store"
)

const (
	// banAttempts is how often one ban may fail, while the homeserver can still be read, before the sweep goes on without it.
	banAttempts = 4
	// grantAge is how long bans are made on one check of the requester's authority.
	grantAge = 2 * time.Second
	// staleAfter is how long a ban may wait for its permit before its target and the requester are looked at again.
	staleAfter = 250 * time.Millisecond
)

// Choices is where a sweep keeps whom it has selected, and how their bans stand.
type Choices interface {
	Chosen(ctx context.Context, sweep int64, room id.RoomID) ([]store.Chosen, error)
	Choose(ctx context.Context, lease store.Lease, room id.RoomID, chosen []store.Chosen) error
	BeginBan(ctx context.Context, lease store.Lease, room id.RoomID, user id.UserID) error
	Record(ctx context.Context, entry store.AuditEntry) error
	Write(ctx context.Context, change func(*store.Writer) error) error
}

// evictor bans a sweep's senders from one room as its requester, and withdraws the invites that they sent.
type evictor struct {
	this     run
	room     id.RoomID
	grant    *authority.Grant
	choices  Choices
	settings Settings
	courier  *dispatch.Courier
}

// banAll makes the bans that are due of some of the chosen, and notes in each how it went.
func (e *evictor) banAll(ctx context.Context, chosen []store.Chosen) (err error) {
	for i := 0; i < len(chosen) && err == nil; i++ {
		if isDue(chosen[i]) {
			chosen[i].Ban, err = e.ban(ctx, chosen[i])
		}
	}
	return err
}

func isDue(c store.Chosen) bool { return c.Ban == store.BanDue || c.Ban == store.BanSending }

// evict also withdraws their invites, and reports whether one had to be left.
func (e *evictor) evict(ctx context.Context, chosen []store.Chosen) (invitesLeft bool, err error) {
	if err := e.banAll(ctx, chosen); err != nil {
		return false, err
	}
	removed := map[id.UserID]bool{}
	for _, c := range chosen {
		removed[c.User] = c.Ban != store.BanRefused
	}
	own := e.grant.Own()
	if own == nil || len(chosen) == 0 {
		return false, nil
	}
	invites, err := invitesOf(ctx, own, e.room, e.this.sweep, removed)
	for i := 0; i < len(invites) && err == nil; i++ {
		var left bool
		left, err = e.withdraw(ctx, &invites[i])
		invitesLeft = invitesLeft || left
	}
	return invitesLeft, err
}

// invitesOf returns the open invites that some senders have sent, to others than those whom the sweep is to leave alone.
func invitesOf(ctx context.Context, own *homeserver.Session, room id.RoomID, sweep *store.Sweep, senders map[id.UserID]bool) ([]facts.Event, error) {
	invites, err := own.Members(ctx, room, facts.Invite)
	except := rules.NewExceptions(sweep.Terms.Except)
	return slices.DeleteFunc(invites, func(invite facts.Event) bool { return !senders[invite.Sender] || except.Match(invite.Target()) }), err
}

// session returns the requester's own, as long as they may still run the sweep. It is nil if redactd cannot act as them here.
func (e *evictor) session(ctx context.Context) (*homeserver.Session, error) {
	if time.Since(e.grant.CheckedAt) > grantAge {
		renewed, err := e.grant.Renew(ctx)
		if err != nil {
			return nil, err
		}
		e.grant = renewed
	}
	return e.grant.Own(), ctx.Err()
}

func (e *evictor) entry(sender id.UserID, outcome string) store.AuditEntry {
	return removalEntry(e.this.sweep, e.room, sender, outcome)
}

func removalEntry(sweep *store.Sweep, room id.RoomID, sender id.UserID, outcome string) store.AuditEntry {
	return store.AuditEntry{
		Entry: sweep.Entry, SweepID: sweep.ID, Requester: sweep.Requester, Actor: sweep.Requester, RoomID: room,
		Sender: sender, Reason: sweep.Reason, Outcome: outcome,
	}
}

func (e *evictor) ban(ctx context.Context, c store.Chosen) (store.BanState, error) {
	var failure error
	var permit throttle.Permit
	defer func() { permit.Done(false) }()
	for attempt, permitted := 0, false; ; attempt++ {
		own, err := e.session(ctx)
		if err != nil {
			return "", err
		}
		var member facts.Event
		// A ban that may have been made is looked for even if no other can be.
		if reader := e.grant.Reader; own != nil || reader != nil && c.Ban == store.BanSending {
			member, err = reader.Member(ctx, e.room, c.User)
		}
		// A ban that lacks the flag is made again, or late spam would stay.
		banned := member.Membership == facts.Ban
		enough := banned && (!c.Flagged || rules.IsFlagged(&member, e.settings.BanReasons))
		switch {
		case err != nil:
			return "", fmt.Errorf("look whether a sender is banned: %w", err)
		case enough && c.Ban == store.BanSending && (e.mayHaveMade(&member) || c.Flagged && member.Sender == e.this.sweep.Requester):
			return e.made(ctx, c, &member)
		case enough, banned && (own == nil || !e.grant.Power.MayBan(own.User, c.User)):
			return e.end(ctx, store.BanStanding, e.entry(c.User, ""), nil)
		case own == nil:
			return e.refused(ctx, c, "The requester is not in the room, or redactd cannot act as them")
		case e.grant.IsModerator(c.User) && sparesModerator(e.this.sweep, c.User):
			return e.refused(ctx, c, "They have become a moderator")
		case attempt == banAttempts:
			return e.refused(ctx, c, refusal.Describe(failure))
		}
		if !permitted {
			asked := time.Now()
			if permit, err = e.courier.Permit(ctx, e.grant); err != nil {
				return "", err
			}
			if permitted = time.Since(asked) > staleAfter; permitted {
				attempt--
				continue
			}
		}
		if err := e.choices.BeginBan(ctx, e.this.lease, e.room, c.User); err != nil {
			return "", err
		}
		c.Ban = store.BanSending
		reason := e.this.sweep.Reason
		if banned {
			reason = cmp.Or(member.Reason, reason)
		}
		ban, err := e.send(ctx, own, c, reason)
		permit.Done(err == nil)
		permitted = false
		switch upstream := homeserver.Refusal(err); {
		case err == nil:
			return e.made(ctx, c, ban)
		case upstream != nil:
			return e.refused(ctx, c, upstream.Message)
		case errors.Is(err, dispatch.ErrNotSent):
			return e.refused(ctx, c, "The homeserver did not send the ban")
		case homeserver.RetryAfter(err) > 0:
			attempt--
		}
		failure = err
		if err := wait.Sleep(ctx, max(homeserver.RetryAfter(err), 250*time.Millisecond<<max(attempt, 0))); err != nil {
			return "", err
		}
	}
}

// mayHaveMade reports whether a member event is like those that the sweep sends.
func (e *evictor) mayHaveMade(member *facts.Event) bool {
	return member.Sender == e.this.sweep.Requester && (member.Redacted || member.Reason == e.this.sweep.Reason)
}

// send outlives a cancel, so that a ban which is on its way is recorded.
func (e *evictor) send(ctx context.Context, own *homeserver.Session, c store.Chosen, reason string) (*facts.Event, error) {
	ctx, cancel := wait.Grace(ctx, 3*time.Second, dispatch.Timeout)
	defer cancel()
	var flag *bool
	// A reason that stands for the flag has to be overruled.
	if c.Flagged || e.settings.BanReasons.Match(reason) {
		flag = &c.Flagged
	}
	ban, err := own.Ban(ctx, e.room, c.User, reason, flag)
	if err == nil && own.IsCaller() {
		_, err = dispatch.ReadBack(ctx, own, e.room, ban)
	}
	return &facts.Event{
		ID: ban, RoomID: e.room, Sender: own.User, Type: facts.TypeMember, StateKey: new(string(c.User)),
		Membership: facts.Ban, Reason: reason, Flag: flag, Timestamp: time.Now().UnixMilli(),
	}, err
}

func (e *evictor) made(ctx context.Context, c store.Chosen, ban *facts.Event) (store.BanState, error) {
	entry := e.entry(c.User, store.OutcomeBanned)
	if entry.EventID = ban.ID; !c.Flagged || !rules.IsFlagged(ban, e.settings.BanReasons) {
		ban = nil
	}
	return e.end(ctx, store.BanMade, entry, ban)
}

func (e *evictor) refused(ctx context.Context, c store.Chosen, why string) (store.BanState, error) {
	entry := e.entry(c.User, store.OutcomeFailed)
	entry.Code, entry.Detail = leftBanRefused, why
	return e.end(ctx, store.BanRefused, entry, nil)
}

// end records how a ban went, and starts the watch of one that is flagged.
func (e *evictor) end(ctx context.Context, state store.BanState, entry store.AuditEntry, flagged *facts.Event) (store.BanState, error) {
	ctx, cancel := wait.Detach(ctx)
	defer cancel()
	return state, e.choices.Write(ctx, func(w *store.Writer) error {
		if flagged != nil {
			if err := e.settings.StartBan(ctx, w, Ban{Event: flagged, At: flagged.Timestamp}); err != nil {
				return err
			}
		}
		return w.EndBan(ctx, state, entry)
	})
}

func (e *evictor) withdraw(ctx context.Context, invite *facts.Event) (left bool, err error) {
	permit, err := e.courier.Permit(ctx, e.grant)
	if err != nil {
		return false, err
	}
	defer permit.Done(false)
	own, err := e.session(ctx)
	if own == nil || err != nil {
		return err == nil, err
	}
	// Someone who has joined meanwhile must not be kicked.
	if member, err := own.Member(ctx, e.room, invite.Target()); err != nil || member.ID != invite.ID {
		return false, err
	}
	sendCtx, cancel := wait.Grace(ctx, 3*time.Second, dispatch.Timeout)
	defer cancel()
	err = own.Kick(sendCtx, e.room, invite.Target(), e.this.sweep.Reason)
	if permit.Done(err == nil); homeserver.RetryAfter(err) > 0 {
		return false, err
	}
	ctx, cancel = wait.Detach(ctx)
	defer cancel()
	if err != nil && homeserver.Refusal(err) == nil {
		// Only the reply may have been lost.
		if member, lookErr := own.Member(ctx, e.room, invite.Target()); lookErr == nil && member.Membership == facts.Leave && e.mayHaveMade(&member) {
			err = nil
		}
	}
	entry := e.entry(invite.Sender, store.OutcomeInviteWithdrawn)
	if entry.EventID, entry.Detail = invite.ID, string(invite.Target()); err == nil {
		return false, e.choices.Write(ctx, func(w *store.Writer) error { return w.CountWithdrawal(ctx, entry) })
	}
	// An invite must not hold up the redactions.
	if entry.Outcome, entry.Code, entry.Detail = store.OutcomeFailed, "invite_stays", refusal.Describe(err); homeserver.Refusal(err) != nil {
		entry.Detail = homeserver.Refusal(err).Message
	}
	return true, e.choices.Record(ctx, entry)
}
