package redact

import (
	"context"
	"slices"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/internal/homeserver"
	"redactd/store"
)

// BanRequest is a ban or kick that carries MSC4293's flag.
type BanRequest struct {
	Room id.RoomID
	User id.UserID
	Kick bool
	// Reason is nil if the request has none.
	Reason *string
	// Txn is the caller's transaction ID, if there is one.
	Txn string
	// Forward is the request as it came.
	Forward homeserver.Request
}

// Ban gets the flag into the member event, which /ban and /kick would drop, by writing that event with the caller's
// own token. The sweep begins when the event is pushed. Whatever is to be refused goes to the real endpoint, for its answer.
// https://github.com/matrix-org/matrix-spec-proposals/pull/4293
func (e *Engine) Ban(ctx context.Context, caller *Caller, request BanRequest) ([]byte, error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), sendTimeout)
	defer cancel()
	key := cause(entryBan, caller.UserID(), caller.session.Device, request.User, request.Forward.Path)
	if request.Txn != "" {
		// Writing state has no transaction ID, and a retried kick must not hit a user who has come back since.
		if answered, err := e.store.Answered(ctx, key); answered || err != nil {
			return []byte("{}"), err
		}
	}
	began := time.Now().UnixMilli()
	member, written, err := writeMember(ctx, caller.session, request)
	if err != nil {
		return nil, err
	}
	if !written {
		reply, err := caller.session.Forward(ctx, request.Forward)
		return []byte(reply.Raw), passOn(err)
	}
	if err = e.sweepAgain(ctx, member, began); err == nil && request.Txn != "" {
		err = e.store.MarkAnswered(ctx, key)
	}
	return []byte("{}"), err
}

// sweepAgain serves a ban that repeats the standing one, whose sweep had stopped before the request.
// The homeserver makes no new event for that, so nothing is pushed.
func (e *Engine) sweepAgain(ctx context.Context, ban id.EventID, before int64) error {
	return e.store.Write(ctx, func(w *store.Writer) error {
		sweep, err := w.TakeCause(ctx, string(ban), before)
		if sweep == nil {
			return err
		}
		return startBanSweep(ctx, w, sweep)
	})
}

func writeMember(ctx context.Context, session *homeserver.Session, request BanRequest) (event id.EventID, written bool, err error) {
	if checkRoomID(request.Room) != nil || checkUserID(request.User) != nil {
		return "", false, nil //nolint:nilerr // The real endpoint words the refusal.
	}
	content := map[string]any{"membership": facts.Ban, facts.FlagUnstable: true}
	if request.Reason != nil {
		content["reason"] = *request.Reason
	}
	if request.Kick {
		content["membership"] = facts.Leave
		// Written over a ban, "leave" would lift it.
		var member facts.Event
		if member, err = session.Member(ctx, request.Room, request.User); err == nil && !slices.Contains([]string{facts.Join, facts.Invite, "knock"}, member.Membership) {
			return "", false, nil
		}
	}
	if err == nil {
		event, err = session.SetMember(ctx, request.Room, request.User, content)
	}
	if homeserver.Refusal(err) != nil {
		return "", false, nil
	}
	return event, err == nil, err
}
