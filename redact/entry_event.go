package redact

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/rs/zerolog"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/internal/homeserver"
	"redactd/redact/internal/action"
	"redactd/redact/internal/authority"
	"redactd/redact/internal/plan"
	"redactd/redact/internal/refusal"
	"redactd/store"
)

// EventRequest is a caller's redaction of one event, and with RelTypes of its children too.
type EventRequest struct {
	Room     id.RoomID
	Event    id.EventID
	Reason   string
	RelTypes []string
	// Txn is the caller's transaction ID, if there is one.
	Txn string
	// Forward is the request as the homeserver should get it.
	Forward homeserver.Request
}

// RedactEvent applies policy to a redaction, has the caller's own token send it, and returns the homeserver's reply.
// https://github.com/matrix-org/matrix-spec-proposals/pull/3912
func (e *Engine) RedactEvent(ctx context.Context, caller *Caller, request EventRequest) (_ []byte, err error) {
	defer export(&err)
	var grant *authority.Grant
	var event *store.Event
	sweep, err := plan.ForEvent(caller.UserID(), request.Room, request.Event, request.Reason)
	if err == nil {
		grant, event, err = e.authoriseEvent(ctx, sweep, caller)
	}
	if len(request.RelTypes) > 0 {
		plan.WithRelations(sweep, request.RelTypes, request.Txn)
	}
	if err != nil {
		return nil, e.refuse(ctx, sweep, err)
	}
	var lease store.Lease
	if len(request.RelTypes) > 0 {
		// The sweep is stored first, so a crash loses nothing. It checks for itself that the parent was redacted.
		sweep.OwnOnly = grant.NotOthers != nil
		if sweep.Terms.ReadFrom, err = e.source.FindChildren(ctx, grant, event, true); err == nil {
			lease, err = e.runner.Create(ctx, sweep, time.Now().Add(e.config.Index.TTL).UnixMilli())
		}
		if err != nil {
			return nil, err
		}
	}
	// Once the redaction is on its way, its record must not depend on the caller staying.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), action.Timeout+requestBudget)
	defer cancel()
	if lease.Run != 0 {
		_, release := e.runner.Hold(ctx, lease)
		defer release()
	}

	reply, err := e.forwardRedaction(ctx, caller, sweep, request.Forward)
	var sweepErr error
	switch {
	case lease.Run == 0:
	case refusal.In(err) != nil || homeserver.RetryAfter(err) > 0:
		sweepErr = e.store.Discard(ctx, sweep.ID)
	default:
		sweepErr = e.runner.HandOver(ctx, lease, caller.session)
	}
	if sweepErr != nil {
		zerolog.Ctx(ctx).Warn().Err(sweepErr).Int64("sweep", sweep.ID).Msg("A sweep is left to be rescued")
	}
	return reply, err
}

// authoriseEvent checks that the requester may redact the sweep's event, and notes its sender in the sweep.
func (e *Engine) authoriseEvent(ctx context.Context, sweep *store.Sweep, caller *Caller) (*authority.Grant, *store.Event, error) {
	grant, err := e.runner.Authorise(ctx, plan.Of(sweep), sweep.RoomID, caller.session)
	if err != nil {
		return nil, nil, err
	}
	event, err := e.source.Find(ctx, grant, sweep.RoomID, sweep.EventID)
	if err != nil {
		return nil, nil, err
	}
	if refused := grant.Refuses(event.Sender, event.At); refused != nil {
		// The requester can read their own refusals, and must not learn the sender of an event that they cannot see.
		if grant.NotOthers == nil || event.Sender == sweep.Requester {
			sweep.UserID = event.Sender
		}
		return nil, nil, refused
	}
	sweep.UserID = event.Sender
	return grant, event, nil
}

// forwardRedaction sends the caller's redaction and records the outcome, unless a sweep takes the event first.
func (e *Engine) forwardRedaction(ctx context.Context, caller *Caller, sweep *store.Sweep, request homeserver.Request) ([]byte, error) {
	var single action.Single
	// A delayed redaction is not made now, and its reply has no event ID.
	if !request.Query.Has("org.matrix.msc4140.delay") && !request.Query.Has("delay") {
		var err error
		if single, err = e.runner.Actions.ClaimSingle(ctx, sweep.RoomID, sweep.EventID, caller.UserID()); err != nil {
			return nil, err
		}
	}
	if single.Swept != "" {
		return json.Marshal(map[string]id.EventID{"event_id": single.Swept})
	}
	began := time.Now()
	sendCtx, cancel := context.WithTimeout(ctx, action.Timeout)
	defer cancel()
	reply, err := caller.session.Forward(sendCtx, request)
	if err != nil {
		upstream := homeserver.Refusal(err)
		if single.Release(ctx, upstream != nil || homeserver.RetryAfter(err) > 0); upstream != nil {
			return nil, e.refuse(ctx, sweep, refusal.FromHomeserver(upstream))
		}
		return nil, err
	}
	// The redaction has been made or not, whatever fails from here on, and the caller is owed the homeserver's reply.
	err = e.recordRedaction(ctx, caller, sweep, id.EventID(facts.Storable(reply.Get("event_id").Str)), began)
	if single.Release(ctx, err == nil); err != nil {
		zerolog.Ctx(ctx).Error().Err(err).Stringer("event", sweep.EventID).Msg("A redaction is missing from the audit log")
	}
	return []byte(reply.Raw), nil
}

func (e *Engine) recordRedaction(ctx context.Context, caller *Caller, sweep *store.Sweep, redaction id.EventID, began time.Time) error {
	if redaction == "" {
		// A delayed event has no ID yet.
		return nil
	}
	made, err := action.ReadBack(ctx, caller.session, sweep.RoomID, redaction)
	if errors.Is(err, action.ErrNotSent) {
		return nil
	}
	if err != nil {
		return err
	}
	// A repeated transaction is answered with an older event, and costs the other servers nothing.
	if made.Age <= time.Since(began).Milliseconds()+1 {
		e.countSent(ctx, sweep.RoomID)
	}
	if err := e.source.Remember(ctx, *made); err != nil {
		return err
	}
	return e.store.Record(ctx, store.AuditEntry{
		Entry: sweep.Entry, SweepID: sweep.ID, Requester: sweep.Requester, Actor: sweep.Requester, RoomID: sweep.RoomID,
		EventID: sweep.EventID, Sender: sweep.UserID, RedactionID: redaction, Reason: sweep.Reason, Outcome: store.OutcomeRedacted,
	})
}
