package sweep

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/redact/internal/authority"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/rules"
	"redactd/store"
)

// Reports is where a sweep's progress and its failures are written.
type Reports interface {
	SaveReportOf(ctx context.Context, lease store.Lease, report *store.Report, remaining int) error
	Explain(ctx context.Context, lease store.Lease, why string) error
	Record(ctx context.Context, entry store.AuditEntry) error
}

// Why a room's report says that something was left.
const (
	leftNoActor           = "no_one_can_act"
	leftForbidden         = "forbidden"
	leftRefused           = "refused"
	leftParentNotRedacted = "parent_not_redacted"
	leftInterrupted       = "interrupted"
	leftUncertain         = "uncertain"
	leftError             = "error"
	leftEarlier           = "earlier_stays"
	leftBanRefused        = "ban_refused"
)

func leftCode(refused *refusal.Refusal) string {
	switch {
	case errors.Is(refused, authority.ErrNoActor):
		return leftNoActor
	case errors.Is(refused, errParentNotRedacted):
		return leftParentNotRedacted
	case errors.Is(refused, errInterrupted), errors.Is(refused, errCancelled):
		return leftInterrupted
	case refused.Code == refusal.Forbidden, refused.Upstream != nil:
		return leftForbidden
	}
	return leftRefused
}

// ledger is the only writer of a room's report.
type ledger struct {
	reports Reports
	this    run

	report store.Report
	// listed says that the room belongs in the sweep's report. One that the requester has no business in must not show.
	listed bool
	// remaining counts the events that the last survey found and that are not known to be dealt with.
	remaining int
	// surveyedAt is when the last survey began.
	surveyedAt int64
	// senders divides a dry run's events.
	senders map[id.UserID]Sender
	// trouble is the last failure, until there is progress.
	trouble string
}

func newLedger(reports Reports, this run, room id.RoomID) *ledger {
	l := &ledger{reports: reports, this: this, report: store.Report{RoomID: room}, listed: !isGlobal(this.sweep) || entryOf(this.sweep) == rules.EntryAdmin}
	i := slices.IndexFunc(this.sweep.Rooms, func(report store.Report) bool { return report.RoomID == room })
	if i < 0 {
		return l
	}
	earlier := this.sweep.Rooms[i]
	l.report, l.listed, l.remaining = earlier, true, earlier.Matched-earlier.Redacted-earlier.Failed
	l.report.Unseen = slices.DeleteFunc(slices.Clone(earlier.Unseen), func(what string) bool { return isLookedAtAgain(what, earlier.Finished) })
	if earlier.LeftCode == leftError {
		l.trouble = earlier.LeftReason
	}
	return l
}

// begin marks the first look at the room.
func (l *ledger) begin() {
	if l.report.CeilingAt == 0 {
		l.report.CeilingAt = time.Now().UnixMilli()
	}
}

func (l *ledger) noteUnseen(notes ...string) {
	for _, what := range notes {
		if !slices.Contains(l.report.Unseen, what) {
			l.report.Unseen = append(l.report.Unseen, what)
		}
		l.listed = l.listed || what != unseenSoftFailed && what != unseenBehind
	}
}

// notePlan keeps what a later run of the selector needs.
func (l *ledger) notePlan(p plan) {
	l.noteUnseen(p.unseen...)
	if !l.report.Finished {
		l.report.FloorPos = p.stayFrom
	}
}

// tally brings the report up to date with a survey.
func (l *ledger) tally(ctx context.Context, found survey) error {
	report := &l.report
	l.surveyedAt = found.at
	l.remaining = len(found.targets) + found.busy + found.unsettled + len(found.byAdmin) + len(found.stranded)
	report.Failed, report.Matched = found.failed, report.Redacted+found.failed+l.remaining
	report.Skipped, report.SkippedBecause = sum(found.skipped), found.skipped
	report.Uncertain, report.UncertainSenders = sum(found.uncertain), found.uncertain
	report.LeftCode, report.LeftReason = found.whyLeft()
	if found.sparedSender && isGlobal(l.this.sweep) {
		l.noteUnseen(unseenSparedEverywhere)
	} else if found.sparedSender {
		l.noteUnseen(unseenSpared)
	}
	if found.skipped[skippedUnreadable] > 0 {
		l.noteUnseen(unseenText)
	}
	l.listed = l.listed || report.Matched+report.Skipped+report.Uncertain > 0
	if l.this.dry {
		report.SoftFailed = found.softFailed
	}
	return l.save(ctx)
}

// list puts the room in the report, as something is about to be done there.
func (l *ledger) list(ctx context.Context) error {
	l.listed = true
	return l.save(ctx)
}

// notePreview adds what only a dry run finds out.
func (l *ledger) notePreview(senders map[id.UserID]Sender, bans store.Counts) {
	l.senders, l.listed = senders, l.listed || bans.Banned+bans.BansRefused > 0
	l.report.Add(bans)
	l.noteRefusedBans()
}

func (l *ledger) noteRefusedBans() {
	if report := &l.report; report.BansRefused > 0 && report.LeftCode == "" {
		report.LeftCode, report.LeftReason = leftBanRefused, "Some senders cannot be banned by the requester, which does not keep their events up. After a sweep, the audit log has each cause"
	}
}

func sum[K comparable](counts map[K]int) (total int) {
	for _, count := range counts {
		total += count
	}
	return total
}

// noteTrouble shows why the room is not getting on.
func (l *ledger) noteTrouble(ctx context.Context, failure error) error {
	if l.this.dry {
		return nil
	}
	l.trouble = refusal.Describe(failure)
	return errors.Join(l.reports.Explain(ctx, l.this.lease, l.trouble), l.save(ctx))
}

// noteProgress takes that back.
func (l *ledger) noteProgress(ctx context.Context) error {
	if l.trouble == "" {
		return nil
	}
	l.trouble = ""
	return l.reports.Explain(ctx, l.this.lease, "")
}

// finish records that only late events remain.
func (l *ledger) finish(ctx context.Context) error {
	l.report.Finished = true
	return l.noteProgress(ctx)
}

func (l *ledger) leaveToNextCall() { l.remaining = 0 }

// noteRefusal records what ended the work, and returns it. That no one could act on any event counts as a refusal.
func (l *ledger) noteRefusal(refused *refusal.Refusal) *refusal.Refusal {
	report := &l.report
	if refused == nil {
		if report.LeftCode == leftNoActor && l.remaining > 0 && report.Redacted == 0 && report.Matched == l.remaining {
			return authority.ErrNoActor
		}
		return nil
	}
	l.trouble, report.LeftCode, report.LeftReason = "", leftCode(refused), refused.Message
	if report.Finished {
		report.LeftReason = "The watch for late events has ended. " + refused.Message
	}
	return refused
}

// passOver lists a room in which a sweep of all rooms has no authority.
func (l *ledger) passOver(ctx context.Context, refused *refusal.Refusal) error {
	l.listed, l.report.Finished = true, true
	l.report.LeftCode, l.report.LeftReason = leftForbidden, refused.Message
	return l.save(ctx)
}

// recount takes the redactions that have been confirmed since the last survey off what remains.
func (l *ledger) recount(ctx context.Context) error {
	before := l.report.Redacted
	err := l.save(ctx)
	l.remaining = max(l.remaining-(l.report.Redacted-before), 0)
	return err
}

// close saves the report, and writes to the audit log if the work was stopped or no one could do it.
func (l *ledger) close(ctx context.Context, refused *refusal.Refusal) error {
	if refused != nil || l.report.LeftCode == leftNoActor {
		sweep := l.this.sweep
		entry := store.AuditEntry{
			Entry: sweep.Entry, SweepID: sweep.ID, Requester: sweep.Requester, RoomID: l.report.RoomID, Sender: sweep.UserID,
			Reason: sweep.Reason, Outcome: store.OutcomeFailed, Code: l.report.LeftCode, Detail: l.report.LeftReason,
		}
		if selectorOf(sweep).UsesAddress() {
			// Whose address it was is not for this room's moderators to learn.
			entry.Sender = ""
		}
		if refused != nil && l.report.LeftCode == leftForbidden {
			entry.Outcome, entry.Code = store.OutcomeRefused, string(refused.Code)
		}
		if err := l.reports.Record(ctx, entry); err != nil {
			return fmt.Errorf("write to the audit log: %w", err)
		}
	}
	l.noteRefusedBans()
	return l.save(ctx)
}

func (l *ledger) save(ctx context.Context) error {
	if l.this.dry || !l.listed {
		return nil
	}
	shown := l.report
	if l.trouble != "" {
		shown.LeftCode, shown.LeftReason = leftError, l.trouble
	}
	if err := l.reports.SaveReportOf(ctx, l.this.lease, &shown, l.remaining); err != nil {
		return fmt.Errorf("save the report: %w", err)
	}
	l.report.Redacted, l.report.BansRefused = shown.Redacted, shown.BansRefused
	return nil
}
