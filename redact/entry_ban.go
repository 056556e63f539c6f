package redact

import (
	"context"
	"slices"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/internal/homeserver"
	"redactd/redact/internal/action"
	"redactd/redact/internal/plan"
	"redactd/redact/internal/rules"
	"redactd/redact/internal/wait"
	"redactd/store"
)

// BanRequest is a ban or kick that carries MSC4293's flag.
type BanRequest struct {
	Room id.RoomID
	User id.UserID
	Kick bool
	// KeepEvents sets the flag to false, which overrules bans.reasons.
	KeepEvents bool
	// Reason is nil if the request has none.
	Reason *string
	// Txn is the caller's transaction ID, if there is one.
	Txn string
	// Forward is the request as it came.
	Forward homeserver.Request
}

// Ban gets the flag into the member event, which /ban and /kick would drop, by writing that event with the caller's
// own token. Whatever is to be refused goes to the real endpoint, for its answer.
// https://github.com/matrix-org/matrix-spec-proposals/pull/4293
func (e *Engine) Ban(ctx context.Context, caller *Caller, request BanRequest) ([]byte, error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), action.Timeout)
	defer cancel()
	key := plan.Cause(string(rules.EntryBan), caller.UserID(), caller.session.Device, request.User, request.Forward.Path)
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
	e.countSent(ctx, request.Room)
	if err = e.sweepAtOnce(ctx, caller, request, member, began); err == nil && request.Txn != "" {
		err = e.store.MarkAnswered(ctx, key)
	}
	return []byte("{}"), err
}

// sweepAtOnce starts the sweep of a ban that was just made, as its push may be hours away. If the ban repeats the
// standing one, the homeserver has made no new event, and a sweep that had stopped before the request is run again.
func (e *Engine) sweepAtOnce(ctx context.Context, caller *Caller, request BanRequest, event id.EventID, began int64) error {
	ban, found, err := wait.For(ctx, homeserver.SentEventLag, func() (action.Flagged, bool, error) { return readBan(ctx, caller.session, request, event) })
	if !found || !rules.IsFlagged(ban.Event, e.banReasons) {
		// A shadow-banned caller is given the ID of an event that was never made.
		return err
	}
	if err := e.source.Remember(ctx, *ban.Event); err != nil {
		return err
	}
	return e.store.Write(ctx, func(w *store.Writer) error {
		if _, err := w.TakeCause(ctx, string(event), began); err != nil {
			return err
		}
		return e.startBan(ctx, w, ban)
	})
}

// readBan reads a member event back, as state if it still is that: only then does a homeserver say what it replaced.
func readBan(ctx context.Context, session *homeserver.Session, request BanRequest, event id.EventID) (_ action.Flagged, found bool, err error) {
	member, err := session.Member(ctx, request.Room, request.User)
	if member.ID == event || err != nil && homeserver.Refusal(err) == nil {
		return action.Flagged{Event: &member, At: member.Timestamp, IsFirst: true}, err == nil, err
	}
	replaced, err := session.Event(ctx, request.Room, event)
	if replaced == nil {
		return action.Flagged{}, false, err
	}
	return action.Flagged{Event: replaced, At: replaced.Timestamp}, true, nil
}

// FlagsBan reports whether a ban's reason is one of bans.reasons, and so stands for MSC4293's flag.
func (e *Engine) FlagsBan(reason string) bool { return e.banReasons.Match(reason) }

func writeMember(ctx context.Context, session *homeserver.Session, request BanRequest) (event id.EventID, written bool, err error) {
	if plan.CheckRoomID(request.Room) != nil || plan.CheckUserID(request.User) != nil {
		return "", false, nil //nolint:nilerr // The real endpoint words the refusal.
	}
	content := map[string]any{"membership": facts.Ban, facts.FlagUnstable: !request.KeepEvents}
	if request.Reason != nil {
		content["reason"] = *request.Reason
	}
	if request.Kick {
		content["membership"] = facts.Leave
		// Written over a ban, "leave" would lift it.
		var member facts.Event
		if member, err = session.Member(ctx, request.Room, request.User); err == nil && !slices.Contains([]string{facts.Join, facts.Invite, facts.Knock}, member.Membership) {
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
