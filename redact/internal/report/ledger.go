package report

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/store"
)

// Reports is where a sweep's progress is written.
type Reports interface {
	SaveReportOf(ctx context.Context, lease store.Lease, report *store.Report, remaining int) error
	Explain(ctx context.Context, lease store.Lease, why string) error
}

// Tally is what one look at a room found.
type Tally struct {
	// Remaining events are still to be redacted. Stranded counts those of them that no one can redact.
	Remaining, Stranded, Failed int
	Skipped                     map[Code]int
	Uncertain                   map[id.UserID]int
	// Notes take the place of the last look's.
	Notes []store.Note
}

// Ledger is the only writer of a room's report. With no lease, as in a preview, it stores nothing.
type Ledger struct {
	reports Reports
	lease   store.Lease

	report store.Report
	listed bool
	// remaining counts the events that the last look found and that are not known to be dealt with.
	remaining int
	// stop is why the work has ended or cannot be done, and trouble the last failure, until there is progress.
	stop    finding
	trouble string
}

// Open goes on from a room's earlier report, if it has one. Listed says that the room belongs in the sweep's report in any case.
func Open(reports Reports, lease store.Lease, room id.RoomID, earlier []store.Report, listed bool) *Ledger {
	l := &Ledger{reports: reports, lease: lease, report: store.Report{RoomID: room}, listed: listed}
	i := slices.IndexFunc(earlier, func(report store.Report) bool { return report.RoomID == room })
	if i < 0 {
		return l
	}
	r := earlier[i]
	l.report, l.listed, l.remaining = r, true, r.Matched-r.Redacted-r.Failed
	l.report.Notes = nil
	for _, f := range withReleased(findings(r.Notes), r.Unseen) {
		code := Code(f.Code)
		if life := meanings[code].life; life != oneRun && (life != untilRetried || r.Finished) && code != Unreadable && code != unknownUnseen {
			l.report.Notes = append(l.report.Notes, f.Note)
		}
	}
	if l.stop = because(Code(r.LeftCode), r.LeftReason); Code(r.LeftCode) == retrying {
		l.stop, l.trouble = finding{}, r.LeftReason
	}
	return l
}

// Report returns the room's as it stands, with the released fields derived from its notes.
func (l *Ledger) Report() store.Report {
	r := l.report
	found := counted(&r)
	r.Again = slices.ContainsFunc(r.Notes, func(n store.Note) bool { return meanings[Code(n.Code)].again })
	r.Unseen, r.LeftCode, r.LeftReason = sentences(found), "", ""
	switch {
	case l.trouble != "":
		r.LeftCode, r.LeftReason = string(retrying), l.trouble
	case l.stop.Code != "":
		r.LeftCode, r.LeftReason = l.stop.Code, l.stop.sentence()
	case has(found[:min(len(found), 1)], Refused, uncertain, earlierStays, BanRefused):
		r.LeftCode, r.LeftReason = found[0].Code, found[0].sentence()
	}
	return r
}

// IsListed reports whether the room belongs in the sweep's report. One that the requester has no business in must not show.
func (l *Ledger) IsListed() bool { return l.listed }

// Remaining counts the events that are known to be still there, and Redacted those that are known to have gone.
func (l *Ledger) Remaining() int { return l.remaining }

// Redacted is as of the last save.
func (l *Ledger) Redacted() int { return l.report.Redacted }

// Begin marks the first look at the room.
func (l *Ledger) Begin() {
	if l.report.CeilingAt == 0 {
		l.report.CeilingAt = time.Now().UnixMilli()
	}
}

// KeepFloor notes where a stay begins, for the runs that follow once the room is finished.
func (l *Ledger) KeepFloor(pos int64) {
	if !l.report.Finished {
		l.report.FloorPos = pos
	}
}

// Note adds notes that last beyond one look.
func (l *Ledger) Note(codes ...Code) {
	for _, code := range codes {
		if note := (store.Note{Code: string(code)}); !slices.Contains(l.report.Notes, note) {
			l.report.Notes = append(l.report.Notes, note)
		}
		l.listed = l.listed || !meanings[code].harmless && code != PushesBehind
	}
}

// Count brings the report up to date with a look at the room.
func (l *Ledger) Count(ctx context.Context, t Tally) error {
	r := &l.report
	l.remaining, r.Failed, r.Matched = t.Remaining, t.Failed, r.Redacted+t.Failed+t.Remaining
	r.Skipped, r.SkippedBecause, r.Uncertain, r.UncertainSenders = 0, map[string]int{}, 0, t.Uncertain
	for code, count := range t.Skipped {
		r.Skipped, r.SkippedBecause[string(code)] = r.Skipped+count, count
	}
	for _, count := range t.Uncertain {
		r.Uncertain += count
	}
	r.Notes = slices.Concat(slices.DeleteFunc(slices.Clone(r.Notes), func(n store.Note) bool { return meanings[Code(n.Code)].life == oneLook }), t.Notes)
	if l.stop = (finding{}); t.Stranded > 0 {
		l.stop = because(NoActor, "")
	}
	l.listed = l.listed || r.Matched+r.Skipped+r.Uncertain+len(t.Notes) > 0
	return l.Save(ctx)
}

// Found adds to the last look's notes.
func (l *Ledger) Found(notes ...store.Note) { l.report.Notes = append(l.report.Notes, notes...) }

// Add takes what a preview has counted in place of doing it.
func (l *Ledger) Add(counts store.Counts) {
	l.report.Add(counts)
	l.listed = l.listed || counts != store.Counts{}
}

// List puts the room in the report, as something is to be done there.
func (l *Ledger) List(ctx context.Context) error {
	l.listed = true
	return l.Save(ctx)
}

// Explain shows why the room is not getting on, or with "" that it is.
func (l *Ledger) Explain(ctx context.Context, trouble string) error {
	if l.lease.Run == 0 || l.trouble == "" && trouble == "" {
		return nil
	}
	l.trouble = trouble
	return errors.Join(l.reports.Explain(ctx, l.lease, trouble), l.Save(ctx))
}

// Finish records that only late events remain.
func (l *Ledger) Finish(ctx context.Context) error {
	l.report.Finished = true
	return l.Explain(ctx, "")
}

// LeaveRest takes what remains out of the count, for a request that will be repeated.
func (l *Ledger) LeaveRest() { l.remaining = 0 }

// Stop records what has ended the work.
func (l *Ledger) Stop(code Code, why string) {
	if l.report.Finished {
		why = "The watch for late events has ended. " + why
	}
	l.stop, l.trouble = because(code, why), ""
}

// IsStranded reports whether no one could act on any of the room's events.
func (l *Ledger) IsStranded() bool {
	return Code(l.stop.Code) == NoActor && l.remaining > 0 && l.report.Redacted == 0 && l.report.Matched == l.remaining
}

// Recount takes the redactions that have been confirmed since the last look off what remains.
func (l *Ledger) Recount(ctx context.Context) error {
	before := l.report.Redacted
	err := l.Save(ctx)
	l.remaining = max(l.remaining-(l.report.Redacted-before), 0)
	return err
}

// Save stores the report, and learns the counts that others keep.
func (l *Ledger) Save(ctx context.Context) error {
	if l.lease.Run == 0 || !l.listed {
		return nil
	}
	shown := l.Report()
	if err := l.reports.SaveReportOf(ctx, l.lease, &shown, l.remaining); err != nil {
		return fmt.Errorf("save the report: %w", err)
	}
	l.report.Redacted, l.report.BansRefused = shown.Redacted, shown.BansRefused
	return nil
}
