package redact

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/rs/zerolog"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/internal/homeserver"
	"redactd/redact/internal/authority"
	"redactd/redact/internal/dispatch"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/rules"
	"redactd/store"
)

// collectBudget is how long a request may spend listing an event's children before it redacts the event.
const collectBudget = 10 * time.Second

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
	sweep := &store.Sweep{
		Entry: string(rules.EntrySingle), By: string(rules.ByRelation), Scope: ScopeRoom, Requester: caller.UserID(),
		RoomID: request.Room, EventID: request.Event, RelTypes: request.RelTypes, Reason: request.Reason,
	}
	grant, event, err := e.authoriseEvent(ctx, sweep, caller)
	if len(request.RelTypes) > 0 {
		sweep.Entry = string(rules.EntryRelations)
	}
	if err != nil {
		return nil, e.refuse(ctx, sweep, err)
	}
	var lease store.Lease
	if len(request.RelTypes) > 0 {
		// The sweep is stored first, so a crash loses nothing. It checks for itself that the parent was redacted.
		if lease, err = e.prepareRelations(ctx, grant, sweep, event, request.Txn); err != nil {
			return nil, err
		}
	}
	// Once the redaction is on its way, its record must not depend on the caller staying.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), dispatch.Timeout+requestBudget)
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
	if err := errors.Join(checkRoomID(sweep.RoomID), checkEventID(sweep.EventID)); err != nil {
		return nil, nil, err
	}
	grant, err := e.runner.Authorise(ctx, sweep, sweep.RoomID, caller.session)
	if err != nil {
		return nil, nil, err
	}
	event, err := e.runner.LookUp(ctx, grant, sweep)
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

// findChildren indexes an event's children, and has the sweep read history for them where the homeserver's list may lack some.
func (e *Engine) findChildren(ctx context.Context, grant *authority.Grant, sweep *store.Sweep, parent *store.Event) error {
	complete, ignores := false, false
	var err error
	if reader := grant.Reader; reader != nil && !reader.IsAdmin() {
		if complete, err = e.collectChildren(ctx, reader, parent); err == nil && parent.Source != store.Pushed {
			ignores, err = reader.Ignores(ctx, "")
		}
	}
	if parent.Source != store.Pushed && (!complete || ignores || parent.Redacted || e.homeserver.Admin() != nil) {
		sweep.Terms.ReadFrom = max(parent.At, 1)
	}
	return err
}

// prepareRelations finds the parent's children, which the homeserver stops listing once it is redacted, and stores their sweep.
func (e *Engine) prepareRelations(ctx context.Context, grant *authority.Grant, sweep *store.Sweep, parent *store.Event, txn string) (store.Lease, error) {
	if err := e.findChildren(ctx, grant, sweep, parent); err != nil {
		return store.Lease{}, err
	}
	sweep.OwnOnly = grant.NotOthers != nil
	if txn != "" {
		sweep.Cause = cause(sweep.Entry, sweep.Requester, sweep.RoomID, sweep.EventID, txn, sweep.RelTypes)
	}
	return e.runner.Create(ctx, sweep, time.Now().Add(e.config.Index.TTL).UnixMilli())
}

func (e *Engine) collectChildren(ctx context.Context, viewer *homeserver.Session, parent *store.Event) (complete bool, err error) {
	began := time.Now()
	for from := ""; time.Since(began) < collectBudget; {
		page, err := viewer.Relations(ctx, parent.RoomID, parent.ID, from)
		if homeserver.Unavailable(err) {
			// The parent is soft-failed or hidden, or the homeserver lacks the endpoint.
			return false, nil
		}
		if err == nil && len(page.Events) > 0 {
			err = e.timeline.Remember(ctx, page.Events...)
		}
		if err != nil || page.Next == "" || page.Next == from {
			return err == nil, err
		}
		from = page.Next
	}
	return false, nil
}

// forwardRedaction sends the caller's redaction and records the outcome, unless a sweep takes the event first.
func (e *Engine) forwardRedaction(ctx context.Context, caller *Caller, sweep *store.Sweep, request homeserver.Request) ([]byte, error) {
	var single dispatch.Single
	// A delayed redaction is not made now, and its reply has no event ID.
	if !request.Query.Has("org.matrix.msc4140.delay") && !request.Query.Has("delay") {
		var err error
		if single, err = e.runner.Dispatcher.ClaimSingle(ctx, sweep.RoomID, sweep.EventID, caller.UserID()); err != nil {
			return nil, err
		}
	}
	if single.Swept != "" {
		return json.Marshal(map[string]id.EventID{"event_id": single.Swept})
	}
	sendCtx, cancel := context.WithTimeout(ctx, dispatch.Timeout)
	defer cancel()
	reply, err := caller.session.Forward(sendCtx, request)
	if err != nil {
		upstream := homeserver.Refusal(err)
		if single.Release(ctx, upstream != nil || homeserver.RetryAfter(err) > 0); upstream != nil {
			return nil, e.refuse(ctx, sweep, refusal.FromHomeserver(upstream))
		}
		return nil, err
	}
	e.countSent(ctx, sweep.RoomID)
	// The redaction has been made or not, whatever fails from here on, and the caller is owed the homeserver's reply.
	err = e.recordRedaction(ctx, caller, sweep, id.EventID(facts.Storable(reply.Get("event_id").Str)))
	if single.Release(ctx, err == nil); err != nil {
		zerolog.Ctx(ctx).Error().Err(err).Stringer("event", sweep.EventID).Msg("A redaction is missing from the audit log")
	}
	return []byte(reply.Raw), nil
}

func (e *Engine) recordRedaction(ctx context.Context, caller *Caller, sweep *store.Sweep, redaction id.EventID) error {
	if redaction == "" {
		// A delayed event has no ID yet.
		return nil
	}
	made, err := dispatch.ReadBack(ctx, caller.session, sweep.RoomID, redaction)
	if errors.Is(err, dispatch.ErrNotSent) {
		return nil
	}
	if err != nil {
		return err
	}
	if err := e.timeline.Remember(ctx, *made); err != nil {
		return err
	}
	return e.store.Record(ctx, store.AuditEntry{
		Entry: sweep.Entry, SweepID: sweep.ID, Requester: sweep.Requester, Actor: sweep.Requester, RoomID: sweep.RoomID,
		EventID: sweep.EventID, Sender: sweep.UserID, RedactionID: redaction, Reason: sweep.Reason, Outcome: store.OutcomeRedacted,
	})
}

// cause names a request by a hash, as its parts can be of any length.
func cause(parts ...any) string {
	return fmt.Sprintf("%x", sha256.Sum256(fmt.Appendf(nil, "%q", parts)))
}
