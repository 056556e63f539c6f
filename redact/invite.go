package redact

import (
	"context"
	"errors"
	"time"

	"github.com/rs/zerolog"

	"redactd/internal/facts"
	"redactd/internal/homeserver"
	"redactd/redact/internal/wait"
	"redactd/store"
)

const remoteInviteLag = 5 * time.Second

// answerInvite has the bot join if its inviter may redact others. The bot cannot read the room yet, so someone else has to.
func (e *Engine) answerInvite(ctx context.Context, invite store.Invite) error {
	reader, p, err := e.authority.AnyReader(ctx, invite.Room, invite.Inviter)
	if err != nil {
		return err
	}
	bot := e.authority.As(e.authority.Bot)
	if reader == nil {
		// The inviter's server would not hear of an answer that came before it had stored its own invite.
		if err := wait.Sleep(ctx, remoteInviteLag); err != nil {
			return err
		}
		return ignoreRefusal(ctx, bot.Decline(ctx, invite.Room, "The invite could not be checked: have someone from this server send a message in the room, then invite again"))
	}
	member, err := reader.Member(ctx, invite.Room, e.authority.Bot)
	switch {
	case err != nil:
		return err
	case member.Membership == facts.Join:
		return nil
	case member.Membership != facts.Invite:
		// An invite from another server is pushed before it reaches the room. One that was withdrawn uses up the job's few attempts.
		return errors.New("the bot's invite is not in the room's state")
	case !p.MayRedactOthers(member.Sender):
		return ignoreRefusal(ctx, bot.Decline(ctx, invite.Room, "Only someone who may redact others can invite this bot"))
	}
	return ignoreRefusal(ctx, bot.Join(ctx, invite.Room))
}

func ignoreRefusal(ctx context.Context, err error) error {
	if homeserver.Refusal(err) == nil {
		return err
	}
	zerolog.Ctx(ctx).Warn().Err(err).Msg("The bot could not answer an invite")
	return nil
}
