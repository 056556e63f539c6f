package redact

import (
	"context"
	"slices"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/store"
)

const (
	surveyPage = 2000
	// refusalMemory is how long an event that the homeserver refused is not tried again by the same actor.
	refusalMemory = 10 * time.Minute
	// strangerGrace is how long another actor's unanswered redaction is given to turn up. Ours would have a different transaction ID.
	strangerGrace = 10 * time.Second
)

// target is an event to redact, in as few bytes as will do: a sweep holds all of them at once.
type target struct {
	id        id.EventID
	sender    id.UserID
	redactors int
	// claim is nil for an event that was never claimed.
	claim *store.ClaimStatus
}

// survey is what one look at the index found.
type survey struct {
	targets []target
	// busy events are in another run's hands. Unsettled ones may have been redacted with no reply.
	busy, unsettled int
	// settleNow says that a catch-up would decide on an unsettled event.
	settleNow bool
	// stranded events have no one to redact them.
	stranded        int
	skipped, failed int
	softFailed      int
	gone            []id.EventID
	senders         map[id.UserID]int
}

// survey judges the selected events, newest first, and brings the report up to date. With a limit, it stops one event past it.
func (r *roomRun) survey(ctx context.Context, selection store.Selection) (survey, error) {
	found := survey{senders: map[id.UserID]int{}}
	size := surveyPage
	if r.limit > 0 {
		size = r.limit + 20
	}
	for after := (*store.Event)(nil); r.limit == 0 || len(found.targets) <= r.limit; size = surveyPage {
		page, err := r.engine.store.Candidates(ctx, selection, after, size)
		if err != nil {
			return found, err
		}
		matches, err := r.selector.matcher(ctx)
		for i := 0; i < len(page) && err == nil; i++ {
			if matches(&page[i].Event) {
				err = r.judge(ctx, &page[i], &found)
			}
		}
		// Even after a failure, so that the next attempt need not ask about these again.
		if len(found.gone) > 0 {
			markCtx, cancel := detached(ctx)
			markErr := r.engine.store.MarkRedacted(markCtx, r.room, found.gone)
			cancel()
			if found.gone = nil; err == nil {
				err = markErr
			}
		}
		if err != nil {
			return found, err
		}
		if len(page) < size {
			break
		}
		after = &page[len(page)-1].Event
	}
	return found, r.tally(ctx, &found)
}

func (r *roomRun) judge(ctx context.Context, c *store.Candidate, found *survey) error {
	a := r.authority
	if c.Claim.State == store.ClaimDone {
		found.gone = append(found.gone, c.ID)
		return nil
	}
	if !sweepable(&c.Event.Event, a.power.version, a.requester, r.engine.config.Redaction.StateTypes) ||
		a.permits(c.Sender, c.At) != nil {
		found.skipped++
		return nil
	}
	if sparesModerators(r.sweep) && a.isModerator(c.Sender) {
		if found.skipped++; r.sweep.By == BySender {
			r.noteUnseen(unseenSpared)
		}
		return nil
	}
	actor, err := a.actorFor(ctx, c.Sender)
	if err != nil {
		return err
	}
	if actor != nil && r.preview == nil && !r.judgeClaim(c, actor.User, found) {
		return nil
	}
	if gone, err := r.isRedacted(ctx, c); gone || err != nil {
		if gone {
			found.gone = append(found.gone, c.ID)
		}
		return err
	}
	found.senders[c.Sender]++
	if c.SoftFailed {
		found.softFailed++
	}
	if actor == nil {
		found.stranded++
		return nil
	}
	t := target{id: c.ID, sender: c.Sender, redactors: len(c.Redactors)}
	if c.Claim.State != "" {
		t.claim = new(c.Claim)
	}
	found.targets = append(found.targets, t)
	return nil
}

// judgeClaim reports whether an event's claim leaves it free to take, and counts it if not.
func (r *roomRun) judgeClaim(c *store.Candidate, actor id.UserID, found *survey) bool {
	switch claim := c.Claim; {
	case claim.State == store.ClaimRefused && claim.Actor == actor && (claim.Run == r.lease.Run || age(claim.ChangedAt) < refusalMemory):
		found.failed++
		return false
	case claim.State != store.ClaimPending:
		return true
	case claim.Live && claim.Run != r.lease.Run:
		delete(r.abandoned, c.ID)
		found.busy++
		return false
	}
	// An abandoned claim is taken over only after a catch-up that began once it was abandoned has found no redaction.
	since, seen := r.abandoned[c.ID]
	if !seen {
		since = time.Now()
		r.abandoned[c.ID] = since
	}
	if c.Claim.Actor != actor && age(c.Claim.ChangedAt) < refusalMemory {
		since = since.Add(strangerGrace)
	}
	if r.settledAt.After(since) {
		return true
	}
	found.unsettled++
	found.settleNow = found.settleNow || time.Now().After(since)
	return false
}

// isRedacted reports whether the homeserver has applied any of the redactions that name an event. Anyone can send one.
func (r *roomRun) isRedacted(ctx context.Context, c *store.Candidate) (bool, error) {
	if len(c.Redactors) == 0 {
		return false, nil
	}
	if slices.ContainsFunc(c.Redactors, func(redactor id.UserID) bool {
		// The homeserver checks its own users' redactions before it sends them.
		return r.engine.isLocal(redactor) && (redactor == c.Sender || r.authority.reader != nil && r.authority.power.mayRedactOthers(redactor))
	}) {
		return true, nil
	}
	if reader := r.authority.reader; reader != nil && !reader.IsAdmin() {
		event, err := reader.Event(ctx, r.room, c.ID)
		if err != nil || event != nil && !event.Hidden {
			return err == nil && event.Redacted, err
		}
	}
	// The event cannot be seen, so go by the rule.
	// https://spec.matrix.org/v1.16/rooms/v11/#handling-redactions
	return slices.ContainsFunc(c.Redactors, func(redactor id.UserID) bool {
		return serverOf(redactor) == serverOf(c.Sender) || r.authority.reader != nil && r.authority.power.mayRedactOthers(redactor)
	}), nil
}

func (r *roomRun) tally(ctx context.Context, found *survey) error {
	report := &r.report
	r.remaining = len(found.targets) + found.busy + found.unsettled + found.stranded
	report.Skipped, report.Failed = found.skipped, found.failed
	report.Matched = report.Redacted + report.Failed + r.remaining
	switch {
	case found.stranded > 0:
		report.LeftCode, report.LeftReason = leftNoActor, errNoActor.Message
	case found.failed > 0:
		report.LeftCode, report.LeftReason = leftRefused, "The homeserver refused to redact some events; the audit log has its answers"
	default:
		report.LeftCode, report.LeftReason = "", ""
	}
	r.listed = r.listed || report.Matched+report.Skipped > 0 ||
		slices.ContainsFunc(report.Unseen, func(what string) bool { return what != unseenSoftFailed })
	if r.preview != nil {
		report.SoftFailed, r.senders = found.softFailed, found.senders
	}
	return r.save(ctx)
}
