package redact

import (
	"context"
	"strings"

	"maunium.net/go/mautrix/id"

	"redactd/redact/internal/plan"
	"redactd/redact/internal/report"
	"redactd/store"
)

// SenderRequest is a call of MSC4194.
type SenderRequest struct {
	Room   id.RoomID
	Sender id.UserID
	Limit  int
	Reason string
}

// SenderResult is its reply. More is never true with nothing redacted.
type SenderResult struct {
	store.Counts
	More bool

	// unseen has a sentence on each line. A slice would keep results from being compared.
	unseen string
}

// Unseen says which of the room's history could not be read.
func (r SenderResult) Unseen() []string {
	return strings.FieldsFunc(r.unseen, func(c rune) bool { return c == '\n' })
}

// RedactSender redacts a sender's newest events in a room, and waits for that.
// https://github.com/matrix-org/matrix-spec-proposals/pull/4194
func (e *Engine) RedactSender(ctx context.Context, caller *Caller, request SenderRequest) (_ SenderResult, err error) {
	defer export(&err)
	ctx, cancel := context.WithTimeout(ctx, requestBudget)
	defer cancel()
	sweep, err := plan.ForSender(caller.UserID(), request.Room, request.Sender, request.Reason)
	if err != nil {
		return SenderResult{}, e.refuse(ctx, sweep, err)
	}
	grant, err := e.runner.Authorise(ctx, plan.Of(sweep), request.Room, caller.session)
	if err != nil {
		return SenderResult{}, e.refuse(ctx, sweep, err)
	}
	room, more, err := e.runner.Answer(ctx, grant, sweep, caller.session, request.Limit)
	return SenderResult{Counts: room.Counts, More: more, unseen: strings.Join(report.UnreadOf(&room), "\n")}, err
}
