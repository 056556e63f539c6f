package oracle

import (
	"slices"
	"strings"
	"time"

	"redactd/internal/testing/sim/record"
)

// sweep is an ask, or a flagged ban however it was sent. For a ban, Requester is its sender and User its target.
type sweep struct {
	record.Ask
	ban *event
	// owed is when redactd became bound to do the work, and is zero if it never did.
	owed time.Time
	// removals are the bans and withdrawals of invites that a sweep made, and watching the sweeps that its flagged bans stand for.
	removals []*event
	watching []*sweep
	// fitting remembers whom it names.
	fitting map[string]bool
}

func (j *judge) readAsks() {
	for _, ask := range j.Asks {
		if ask.Kind == record.Ban {
			continue
		}
		s := &sweep{Ask: *ask, fitting: map[string]bool{}}
		s.foldSends()
		if named := j.byID[s.Event]; named != nil && s.Kind != record.ByRelation {
			s.User = named.Sender
		}
		switch {
		case s.DryRun:
		case s.Kind == record.RedactUser && s.Status == 200 && !s.Batch.More,
			s.Kind == record.RedactEvent && s.Status == 200,
			s.viaAPI() && (s.Status == 202 || len(s.reportsAt(j.lastCalm())) > 0):
			s.owed = s.During.To
		}
		j.add(s)
	}
}

// readBans gives each sweep its removals, and makes a sweep of every other flagged ban.
func (j *judge) readBans() {
	for i := range j.Events {
		e := &j.Events[i]
		maker := j.byReason[e.Text("reason")]
		switch {
		case e.Type == record.Member && j.isShared(e):
			for _, reason := range j.shared[e.ID] {
				j.byReason[reason].watching = append(j.byReason[reason].watching, sweepOf(e, reason, time.Time{}))
			}
		case e.Type == record.Member && e.Call != nil && maker != nil:
			if maker.removals = append(maker.removals, e); j.isFlagged(e) {
				maker.watching = append(maker.watching, sweepOf(e, maker.Reason, j.madeOwed(maker, e)))
			}
		case j.isFlagged(e):
			j.add(sweepOf(e, e.Text("reason"), j.banOwed(e)))
		}
	}
}

func sweepOf(ban *event, reason string, owed time.Time) *sweep {
	return &sweep{ban: ban, owed: owed, fitting: map[string]bool{}, Ask: record.Ask{
		Kind: record.Ban, Reason: reason, Requester: ban.Sender, Room: ban.Room, User: *ban.StateKey,
		During: record.Span{From: ban.Arrived, To: ban.Arrived},
	}}
}

// madeOwed is when redactd learnt of a ban that its own sweep made.
func (j *judge) madeOwed(maker *sweep, ban *event) time.Time {
	if len(j.entries(maker, banned, ban.Room, *ban.StateKey)) == 0 {
		return j.banOwed(ban)
	}
	return latest(maker.During.To, ban.Arrived)
}

func (j *judge) add(s *sweep) { j.sweeps, j.byReason[s.Reason] = append(j.sweeps, s), s }

func (j *judge) isFlagged(e *event) bool {
	if e.Type != record.Member || !inForce(e) || e.IsMemberEventOf(e.Sender) || e.Arrived.Before(j.Installed) {
		return false
	}
	stable, unstable := e.Content["redact_events"], e.Content["org.matrix.msc4293.redact_events"]
	flagged := stable == true || unstable == true
	switch e.Text("membership") {
	case "ban":
		word := j.Settings.BanWord
		return flagged || stable != false && unstable != false && word != "" && strings.HasPrefix(e.Text("reason"), word)
	case "leave":
		return flagged && j.rooms[e.Room].memberBefore(e) != "ban"
	}
	return false
}

// banOwed is when redactd answered for a ban, or else was pushed it with its flag still on.
func (j *judge) banOwed(ban *event) time.Time {
	for _, ask := range j.Asks {
		if ask.Reason == ban.Text("reason") && ask.Status == 200 {
			return ask.During.To
		}
	}
	if j.goneBy(ban, ban.Pushed) {
		return time.Time{}
	}
	return ban.Pushed
}

func (s *sweep) viaAPI() bool {
	return !slices.Contains([]record.Kind{record.RedactUser, record.RedactEvent, record.Ban}, s.Kind)
}

func (s *sweep) watches() bool { return s.Kind == record.Ban || s.Kind == record.RedactEvent }

// picksPeople reports whether the sweep chooses its senders by time, by address or by a pattern that fits everyone, and so ends when it is accepted.
func (s *sweep) picksPeople() bool {
	return s.Kind == record.ByTime || s.Kind == record.ByAddress || s.Kind == record.BySenderOrAddress || s.fitsEveryone()
}

func (s *sweep) reportsAt(calm *record.Calm) []record.Report {
	if s.DryRun {
		return []record.Report{s.Preview}
	}
	var reports []record.Report
	for i := range calm.Reports {
		if calm.Reports[i].Reason == s.Reason {
			reports = append(reports, calm.Reports[i])
		}
	}
	return reports
}

// reportAt returns what the API said of the sweep and one of its rooms. Either is zero if it was not listed.
func (s *sweep) reportAt(calm *record.Calm, roomID string) (report record.Report, inRoom record.RoomReport) {
	if reports := s.reportsAt(calm); len(reports) > 0 {
		report = reports[0]
	}
	for _, listed := range report.Rooms {
		if listed.Room == roomID {
			inRoom = listed
		}
	}
	return report, inRoom
}

// atWork is the span in which a sweep did what it owed from a moment on, and any looking again.
func (j *judge) atWork(s *sweep, owed time.Time) record.Span {
	if s.DryRun || s.Kind == record.RedactUser && s.Status == 200 {
		return s.During
	}
	calm := j.calmAfter(owed)
	for s.viaAPI() && calm != j.lastCalm() && s.saysAt(calm, lookingAgain, "") {
		calm = j.calmAfter(calm.At.Add(1))
	}
	return s.until(calm)
}

// until is the span in which a sweep did what a calm found done.
func (s *sweep) until(calm *record.Calm) record.Span {
	span := record.Span{From: s.During.From, To: calm.At}
	if report, _ := s.reportAt(calm, ""); s.viaAPI() && report.State == "done" {
		span.To = time.UnixMilli(report.FinishedAt + 1)
	}
	return span
}

// saysAt reports whether the sweep had a note at a calm: about a room or the whole sweep, or with "" about anything.
func (s *sweep) saysAt(calm *record.Calm, code, roomID string) bool {
	report, _ := s.reportAt(calm, "")
	return slices.ContainsFunc(report.Notes, func(note record.Note) bool {
		return note.Code == code && (roomID == "" || note.Room == "" || note.Room == roomID)
	})
}

// cancelledBy reports whether anyone had begun to cancel the sweep by a moment.
func (j *judge) cancelledBy(s *sweep, moment time.Time) bool {
	return by(j.Cancels[s.Reason].During.From, moment)
}
