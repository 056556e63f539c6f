package redact

import (
	"context"

	"github.com/rs/zerolog"

	"redactd/internal/facts"
	"redactd/internal/homeserver"
	"redactd/store"
)

// answerInvite has the bot join if its inviter may redact others. The bot cannot read the room yet, so someone else has to.
func (e *Engine) answerInvite(ctx context.Context, invite store.Invite) error {
	reader, p, err := e.anyReader(ctx, invite.Room, invite.Inviter)
	if err != nil {
		return err
	}
	bot := e.as(e.bot)
	if reader == nil {
		return ignoreRefusal(ctx, bot.Decline(ctx, invite.Room, "No one from this server is in the room, so the invite could not be checked"))
	}
	member, err := reader.Member(ctx, invite.Room, e.bot)
	switch {
	case err != nil:
		return err
	case member.Membership != facts.Invite:
		return nil
	case !p.mayRedactOthers(member.Sender):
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
