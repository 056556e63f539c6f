package action

import (
	"cmp"
	"context"
	"slices"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/internal/homeserver"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/report"
	"redactd/redact/internal/wait"
	"redactd/store"
)

// Withdraw takes back the open invites of the senders who are banned, but for those to someone whom the plan excepts.
type Withdraw struct{}

func (r *Room) invitesOf(ctx context.Context, senders []store.Chosen) ([]facts.Event, error) {
	banned := map[id.UserID]bool{}
	for _, c := range senders {
		if c.Ban == store.BanMade || c.Ban == store.BanStanding {
			banned[c.User] = true
		}
	}
	if len(banned) == 0 || r.Grant.Own() == nil {
		return nil, nil
	}
	invites, err := r.Grant.Own().Members(ctx, r.ID, facts.Invite)
	return slices.DeleteFunc(invites, func(e facts.Event) bool { return !banned[e.Sender] || r.Plan.Senders.Except.Match(e.Target()) }), err
}

// Preview counts them.
func (Withdraw) Preview(ctx context.Context, r *Room, work Work) (Result, error) {
	invites, err := r.invitesOf(ctx, work.Senders)
	return Result{Counts: store.Counts{InvitesWithdrawn: len(invites)}}, err
}

// Apply notes any that stay, as an invite must not hold up the redactions.
func (Withdraw) Apply(ctx context.Context, r *Room, work Work) (result Result, _ error) {
	invites, err := r.invitesOf(ctx, work.Senders)
	banned := map[id.UserID]bool{}
	for i := 0; i < len(invites) && err == nil; i++ {
		inviter, left := invites[i].Sender, false
		if _, asked := banned[inviter]; !asked {
			banned[inviter], err = r.isStillBanned(ctx, inviter)
		}
		if banned[inviter] {
			left, err = r.withdraw(ctx, &invites[i])
		}
		if left {
			result.Notes = []report.Code{report.InviteStays}
		}
	}
	return result, err
}

// isStillBanned is for a sweep that comes back after a ban was lifted. One that was made just now may take a moment to show.
func (r *Room) isStillBanned(ctx context.Context, user id.UserID) (bool, error) {
	reader := r.Grant.Reader
	if reader == nil {
		return false, nil
	}
	_, banned, err := wait.For(ctx, homeserver.SentEventLag, func() (struct{}, bool, error) {
		member, err := reader.Member(ctx, r.ID, user)
		return struct{}{}, member.Membership == facts.Ban, err
	})
	return banned, err
}

func (r *Room) withdraw(ctx context.Context, invite *facts.Event) (left bool, err error) {
	if err := r.pay(ctx); err != nil {
		return false, err
	}
	permit, err := r.via.Federation.Await(ctx, r.asker())
	if err != nil {
		return false, err
	}
	defer permit.Done(false)
	err = cmp.Or(r.renew(ctx, false), ctx.Err())
	own := r.Grant.Own()
	if own == nil || err != nil {
		return err == nil, err
	}
	// Someone who has joined meanwhile must not be kicked.
	if member, err := own.Member(ctx, r.ID, invite.Target()); err != nil || member.ID != invite.ID {
		return false, err
	}
	sendCtx, cancel := wait.Grace(ctx, sendGrace, Timeout)
	defer cancel()
	err = own.Kick(sendCtx, r.ID, invite.Target(), r.Plan.Reason)
	if permit.Done(err == nil); homeserver.RetryAfter(err) > 0 {
		return false, &refusal.RateLimited{After: homeserver.RetryAfter(err), Message: "The homeserver is limiting the withdrawal of invites (HTTP 429)"}
	}
	ctx, cancel = wait.Detach(ctx)
	defer cancel()
	if err != nil && homeserver.Refusal(err) == nil {
		// Only the reply may have been lost.
		if member, lookErr := own.Member(ctx, r.ID, invite.Target()); lookErr == nil && member.Membership == facts.Leave && r.mayHaveMade(&member) {
			err = nil
		}
	}
	entry := r.entry(own.User, invite.Sender, store.OutcomeInviteWithdrawn)
	if entry.EventID, entry.Detail = invite.ID, string(invite.Target()); err == nil {
		return false, r.via.Records.Write(ctx, func(w *store.Writer) error { return w.CountWithdrawal(ctx, entry) })
	}
	if entry.Outcome, entry.Code, entry.Detail = store.OutcomeFailed, string(report.InviteStays), refusal.Describe(err); homeserver.Refusal(err) != nil {
		entry.Detail = homeserver.Refusal(err).Message
	}
	return true, r.via.Records.Record(ctx, entry)
}
