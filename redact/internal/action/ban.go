package action

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"redactd/internal/facts"
	"redactd/internal/homeserver"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/report"
	"redactd/redact/internal/rules"
	"redactd/redact/internal/throttle"
	"redactd/redact/internal/wait"
	"redactd/store"
)

const (
	// banAttempts is how often one ban may fail, while the homeserver can still be read, before the sweep goes on without it.
	banAttempts = 4
	// staleAfter is how long a ban may wait for its permit before its target and the requester are looked at again.
	staleAfter = 250 * time.Millisecond
	// A ban that gets 429 is waited for up to limitPatience, and then lets the redactions go first. After giveUpAfter it is left.
	limitPatience, giveUpAfter = 2 * time.Second, 24 * time.Hour
)

// Ban bans the senders whose bans are due, as the requester.
type Ban struct{}

// Preview goes by the room's power levels, where Apply has the homeserver's word.
func (Ban) Preview(_ context.Context, r *Room, work Work) (result Result, _ error) {
	for i := range work.Senders {
		switch c := &work.Senders[i]; {
		case c.Ban != store.BanDue:
		case r.Grant.Own() != nil && r.Grant.Power.MayBan(r.Plan.Requester, c.User):
			c.Ban, result.Counts.Banned = store.BanMade, result.Counts.Banned+1
		default:
			c.Ban, result.Counts.BansRefused = store.BanRefused, result.Counts.BansRefused+1
		}
	}
	return result, nil
}

// Apply makes them one after another. A rate limit leaves the rest due.
func (Ban) Apply(ctx context.Context, r *Room, work Work) (Result, error) {
	for i := range work.Senders {
		if c := &work.Senders[i]; c.Ban == store.BanDue || c.Ban == store.BanSending {
			state, err := r.ban(ctx, c)
			if err != nil {
				return Result{}, err
			}
			c.Ban = state
		}
	}
	return Result{}, nil
}

func (r *Room) ban(ctx context.Context, c *store.Chosen) (store.BanState, error) {
	var failure error
	var limitedFor time.Duration
	var permit throttle.Permit
	defer func() { permit.Done(false) }()
	for attempt, permitted := 0, false; ; {
		err := cmp.Or(r.renew(ctx, false), ctx.Err())
		if err != nil {
			return "", err
		}
		var member facts.Event
		own, requester := r.Grant.Own(), r.Plan.Requester
		// A ban that may have been made is looked for even if no other can be.
		if reader := r.Grant.Reader; own != nil || reader != nil && c.Ban == store.BanSending {
			member, err = reader.Member(ctx, r.ID, c.User)
		}
		// A ban that lacks the flag is made again, or late spam would stay.
		banned := member.Membership == facts.Ban
		enough := banned && (!c.Flagged || rules.IsFlagged(&member, r.via.BanReasons))
		switch {
		case err != nil:
			return "", fmt.Errorf("look whether a sender is banned: %w", err)
		case enough && c.Ban == store.BanSending && (r.mayHaveMade(&member) || c.Flagged && member.Sender == requester):
			return r.made(ctx, c, &member)
		case enough, banned && (own == nil || !r.Grant.Power.MayBan(requester, c.User)):
			return r.endBan(ctx, store.BanStanding, r.entry(requester, c.User, ""), nil)
		case own == nil:
			return r.refused(ctx, c, "The requester is not in the room, or redactd cannot act as them")
		case r.Grant.IsModerator(c.User) && r.Plan.Senders.Spares(c.User):
			return r.refused(ctx, c, "They have become a moderator")
		case attempt == banAttempts:
			return r.refused(ctx, c, refusal.Describe(failure))
		}
		if asked := time.Now(); !permitted {
			if failure == nil {
				if err := r.pay(ctx); err != nil {
					return "", err
				}
			}
			if permit, err = r.via.Federation.Await(ctx, r.asker()); err != nil {
				return "", err
			}
			if permitted = time.Since(asked) > staleAfter; permitted {
				continue
			}
		}
		if err := r.via.Records.BeginBan(ctx, r.Lease, r.ID, c.User); err != nil {
			return "", err
		}
		reason := r.Plan.Reason
		if c.Ban = store.BanSending; banned {
			reason = cmp.Or(member.Reason, reason)
		}
		ban, err := r.sendBan(ctx, own, c, reason)
		permit.Done(err == nil)
		pause := max(homeserver.RetryAfter(err), 250*time.Millisecond<<attempt)
		switch upstream := homeserver.Refusal(err); {
		case err == nil:
			return r.made(ctx, c, ban)
		case upstream != nil:
			return r.refused(ctx, c, upstream.Message)
		case errors.Is(err, ErrNotSent):
			return r.refused(ctx, c, "The homeserver did not send the ban")
		case homeserver.RetryAfter(err) == 0:
			attempt++
		case time.Since(time.UnixMilli(r.Plan.AcceptedAt())) > giveUpAfter:
			return r.refused(ctx, c, "The homeserver has limited bans for a day")
		default:
			if limitedFor += pause; limitedFor > limitPatience {
				return "", &refusal.RateLimited{After: pause, Message: "The homeserver is limiting bans (HTTP 429), so they wait while the redactions go on"}
			}
		}
		failure, permitted = err, false
		if err := wait.Sleep(ctx, pause); err != nil {
			return "", err
		}
	}
}

// mayHaveMade reports whether a member event is like those that the sweep sends.
func (r *Room) mayHaveMade(member *facts.Event) bool {
	return member.Sender == r.Plan.Requester && (member.Redacted || member.Reason == r.Plan.Reason)
}

// sendBan outlives a cancel, so that a ban which is on its way is recorded.
func (r *Room) sendBan(ctx context.Context, own *homeserver.Session, c *store.Chosen, reason string) (*facts.Event, error) {
	ctx, cancel := wait.Grace(ctx, sendGrace, Timeout)
	defer cancel()
	var flag *bool
	// A reason that stands for the flag has to be overruled.
	if c.Flagged || r.via.BanReasons.Match(reason) {
		flag = &c.Flagged
	}
	ban, err := own.Ban(ctx, r.ID, c.User, reason, flag)
	if err == nil && own.IsCaller() {
		_, err = ReadBack(ctx, own, r.ID, ban)
	}
	return &facts.Event{
		ID: ban, RoomID: r.ID, Sender: own.User, Type: facts.TypeMember, StateKey: new(string(c.User)),
		Membership: facts.Ban, Reason: reason, Flag: flag, Timestamp: time.Now().UnixMilli(),
	}, err
}

func (r *Room) made(ctx context.Context, c *store.Chosen, ban *facts.Event) (store.BanState, error) {
	entry := r.entry(r.Plan.Requester, c.User, store.OutcomeBanned)
	if entry.EventID = ban.ID; !c.Flagged || !rules.IsFlagged(ban, r.via.BanReasons) {
		ban = nil
	}
	return r.endBan(ctx, store.BanMade, entry, ban)
}

func (r *Room) refused(ctx context.Context, c *store.Chosen, why string) (store.BanState, error) {
	entry := r.entry(r.Plan.Requester, c.User, store.OutcomeFailed)
	entry.Code, entry.Detail = string(report.BanRefused), why
	return r.endBan(ctx, store.BanRefused, entry, nil)
}

// endBan records how a ban went, and starts the watch of one that is flagged.
func (r *Room) endBan(ctx context.Context, state store.BanState, entry store.AuditEntry, flagged *facts.Event) (store.BanState, error) {
	ctx, cancel := wait.Detach(ctx)
	defer cancel()
	return state, r.via.Records.Write(ctx, func(w *store.Writer) error {
		if flagged != nil {
			if err := r.via.Watch(ctx, w, Flagged{Event: flagged, At: flagged.Timestamp}); err != nil {
				return err
			}
		}
		return w.EndBan(ctx, state, entry)
	})
}
