package sweep

import (
	"context"
	"slices"

	"maunium.net/go/mautrix/id"

	"redactd/redact/internal/action"
	"redactd/redact/internal/report"
	"redactd/redact/internal/source"
	"redactd/store"
)

// finish does what is left when no event is: the files of those that were not redacted here, the notes on what a person would
// still find, and the names that fit no one.
func (w *roomRun) finish(ctx context.Context, batch *action.Batch, found source.Scan, do mode) (err error) {
	others := batch.Stranded
	if w.plan.Quarantine {
		others, err = w.quarantine(ctx, others, do)
	} else if w.plan.AuditsEachEvent {
		err = w.acts.RecordStranded(ctx, batch.Stranded[:min(len(batch.Stranded), w.plan.Limit)])
	}
	if err == nil && !w.plan.EndsWithCaller && w.ledger.IsListed() {
		err = w.noteLeftovers(ctx, batch, found, others)
	}
	if err != nil {
		return err
	}
	w.checkNames(ctx, found)
	return w.ledger.Finish(ctx)
}

// quarantine adds the events that are redacted already, and returns them all.
func (w *roomRun) quarantine(ctx context.Context, events []action.Target, do mode) ([]action.Target, error) {
	unsearchable, err := w.events.ScanRedacted(ctx, w.acts.Grant, func(c *store.Candidate) { events = append(events, action.TargetOf(c)) })
	// Those that this sweep has redacted are among them, and were visited.
	if unsearchable > w.ledger.Redacted() {
		w.ledger.Note(report.RedactedText)
	}
	if err == nil && len(events) > 0 {
		// The count of quarantined files needs the room's report to be there.
		w.ended.hasWork, err = true, w.ledger.List(ctx)
	}
	if err == nil {
		_, err = w.act(ctx, do, action.Quarantine{}, action.Work{Events: events})
	}
	return events, err
}

func (w *roomRun) noteLeftovers(ctx context.Context, batch *action.Batch, found source.Scan, others []action.Target) error {
	var events []id.EventID
	for _, t := range slices.Concat(batch.Ready, batch.ByAdmin, others) {
		events = append(events, t.ID)
	}
	notes, err := w.events.Leftovers(ctx, found, events)
	if w.ledger.Found(notes...); batch.Failed > 0 && w.events.HasPolicyServer(ctx) {
		w.ledger.Note(report.PolicyServer)
	}
	return err
}

func (w *roomRun) checkNames(ctx context.Context, found source.Scan) {
	senders := &w.plan.Senders
	var writers []id.UserID
	for _, user := range senders.Named {
		if sender := found.Senders[user]; sender != nil && sender.Matched > 0 {
			writers = append(writers, user)
		} else if senders.Many && !w.plan.Rooms.Many && w.acts.Grant.IsModerator(user) && !senders.Except.Match(user) {
			w.names.Spared(user)
		}
	}
	w.names.Found(writers)
	if open := w.names.Open(); len(open) > 0 {
		users, sure := w.events.WhoWasHere(ctx, open)
		if w.names.Found(users); !sure {
			w.names.GiveUp()
		}
	}
}
