package oracle

import (
	"slices"

	"redactd/internal/testing/sim/record"
)

// checkCounts holds a sweep's report against the audit log, which checkAudit holds against the room.
func (j *judge) checkCounts(s *sweep) {
	reports := s.reportsAt(j.lastCalm())
	if len(reports) > 1 {
		j.fault(Once, s.Reason, nil, "%d sweeps were started", len(reports))
	}
	if len(reports) == 0 {
		if !s.owed.IsZero() && (s.Kind != record.RedactEvent || len(s.RelTypes) > 0) {
			j.fault(TrueCounts, s.Reason, nil, "the sweep is not listed")
		}
		return
	}
	report := reports[0]
	var sum record.Counts
	for _, inRoom := range report.Rooms {
		sum = plus(sum, inRoom.Counts)
		if j.rooms[inRoom.Room] == nil {
			j.fault(TrueCounts, s.Reason, nil, "there is no room %s", inRoom.Room)
			continue
		}
		if !s.DryRun {
			j.checkRedacted(s, report, inRoom)
			j.checkRemovalCounts(s, inRoom)
		}
		j.checkSurveyed(s, report, inRoom)
	}
	if len(report.Unseen) > 0 && !s.Global {
		j.fault(TrueCounts, s.Reason, nil, "a sweep of one room says that it may have missed others: %q", report.Unseen)
	}
	if sum != report.Counts {
		j.fault(TrueCounts, s.Reason, nil, "the rooms add up to %+v, but the sweep says %+v", sum, report.Counts)
	}
}

func plus(a, b record.Counts) record.Counts {
	return record.Counts{
		Matched: a.Matched + b.Matched, Redacted: a.Redacted + b.Redacted, SoftFailed: a.SoftFailed + b.SoftFailed,
		Skipped: a.Skipped + b.Skipped, Failed: a.Failed + b.Failed, Uncertain: a.Uncertain + b.Uncertain,
		Banned: a.Banned + b.Banned, BansRefused: a.BansRefused + b.BansRefused, InvitesWithdrawn: a.InvitesWithdrawn + b.InvitesWithdrawn,
	}
}

func (j *judge) checkRedacted(s *sweep, report record.Report, inRoom record.RoomReport) {
	var redacted, softFailed int
	for _, entry := range j.Audit {
		isParent := s.Kind == record.RedactEvent && entry.Event == s.Event
		if target := j.byID[entry.Event]; entry.Outcome == "redacted" && entry.Sweep == report.ID && entry.Room == inRoom.Room && !isParent && target != nil {
			if redacted++; target.SoftFailed {
				softFailed++
			}
		}
	}
	if inRoom.Redacted != redacted || inRoom.SoftFailed != softFailed {
		j.fault(TrueCounts, s.Reason, nil, "in %s it redacted %d, %d of them soft-failed, but says %+v", inRoom.Room, redacted, softFailed, inRoom.Counts)
	}
	whole := report.State == "done" && (inRoom.ReasonCode == "refused" || !stops(inRoom.ReasonCode))
	if dealtWith := inRoom.Redacted + inRoom.Failed; inRoom.Matched < dealtWith || whole && inRoom.Matched != dealtWith {
		j.fault(TrueCounts, s.Reason, nil, "in %s it is %s with %+v", inRoom.Room, report.State, inRoom.Counts)
	}
}

func (j *judge) checkRemovalCounts(s *sweep, inRoom record.RoomReport) {
	for kind, count := range map[string]int{banned: inRoom.Banned, banRefused: inRoom.BansRefused, withdrawn: inRoom.InvitesWithdrawn} {
		if entered := len(j.entries(s, kind, inRoom.Room, "")); entered != count {
			j.fault(TrueCounts, s.Reason, nil, "in %s the audit log has %d of %q, but it says %+v", inRoom.Room, entered, kind, inRoom.Counts)
		}
	}
	if inRoom.BansRefused > 0 && inRoom.ReasonCode == "" && !j.cancelledBy(s, j.lastCalm().At) {
		j.fault(Complete, s.Reason, nil, "in %s it gives no reason for its refused bans", inRoom.Room)
	}
}

// checkSurveyed bounds the counts of what stayed, and a dry run's of what would go.
func (j *judge) checkSurveyed(s *sweep, report record.Report, inRoom record.RoomReport) {
	span := j.atWork(s, s.During.To)
	if s.watches() {
		span.To = j.lastCalm().At
	}
	var least, most record.Counts
	for _, e := range j.rooms[inRoom.Room].events {
		v := j.selects(s, e)
		most.Uncertain += one(j.mayBeUncertain(s, e))
		if v.duty <= keepAndCount {
			most.Skipped += one(v.skip != "")
			most.Failed += one(e.Unredactable && slices.ContainsFunc(s.watching, func(ban *sweep) bool { return ban.User == e.Sender }))
			continue
		}
		spared := !j.sweepable(s, e) || j.age(s, e) == keep
		mayStay := spared || v.skip != "" || j.age(s, e) == either || j.sometimesStands(s, e, span, doubtful, notOwn, moderator, forbidden)
		mayGo := !spared && j.sometimesStands(s, e, span, permitted, doubtful, stranded)
		seen := v.duty == take && by(e.Pushed, s.During.From) && !j.goneBy(e, span.To) && !j.sometimesStands(s, e, span, forbidden, stranded)
		most = plus(most, record.Counts{Skipped: one(mayStay), Matched: one(mayGo), Failed: one(e.Unredactable || !spared && j.failsByAdmin(s, e, span))})
		least = plus(least, record.Counts{Skipped: one(seen && !mayGo), Matched: one(seen && !mayStay)})
	}
	if !s.viaAPI() || report.State != "done" {
		least = record.Counts{}
	}
	within := func(name string, got, least, most int) {
		if got < least || got > most {
			j.fault(TrueCounts, s.Reason, nil, "in %s %s is %d, and should be from %d to %d", inRoom.Room, name, got, least, most)
		}
	}
	within("skipped", inRoom.Skipped, least.Skipped, most.Skipped)
	within("failed", inRoom.Failed, 0, most.Failed)
	within("uncertain", inRoom.Uncertain, 0, most.Uncertain)
	if s.DryRun {
		within("matched", inRoom.Matched, least.Matched, most.Matched)
		fewest, all := j.countChosen(s, inRoom.Room)
		within("the number of bans", inRoom.Banned+inRoom.BansRefused, fewest, all)
	}
}

// mayBeUncertain reports whether a report may count an event as one that it cannot place in or out of its range.
func (j *judge) mayBeUncertain(s *sweep, e *event) bool {
	return !j.isLocal(e.Sender) && (s.Since != 0 || s.Until != 0 || s.picksPeople()) && j.picks(s, e) != keep
}

func one(counts bool) int {
	if counts {
		return 1
	}
	return 0
}
