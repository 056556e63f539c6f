// Package oracle judges a history by redactd's documented rules. It shares no code with the engine, and knows what
// the engine cannot: when each event was really sent, and which ones it was never shown.
//
// For each sweep and event it decides whether the event must go, must stay, or may do either. "May" is only for
// races, where the event or a change of power fell while the sweep ran, and for what the rules leave open.
package oracle

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"redactd/internal/testing/sim/record"
)

// Rule is a promise that a history can break.
type Rule string

// The rules.
const (
	NoHarm       Rule = "redacted, though the rules spare it"
	FairBan      Rule = "banned or removed against the rules"
	Complete     Rule = "left in silence"
	Federated    Rule = "dropped by another server"
	Once         Rule = "done twice"
	TrueCounts   Rule = "the counts are wrong"
	TrueComplete Rule = "the word \"complete\" is wrong"
	Frugal       Rule = "read without need"
	TrueNotes    Rule = "a note is wrong"
	TrueAudit    Rule = "the audit log is wrong"
	FairAnswer   Rule = "the answer is wrong"
)

// Finding is one breach.
type Finding struct {
	Rule Rule
	// Reason names the sweep, and Event is empty unless the breach is about one event.
	Reason, Event string
	Detail        string
}

func (f Finding) String() string { return fmt.Sprintf("%s: %q: %s", f.Rule, f.Reason, f.Detail) }

// Result is what the oracle found, and how much it had to judge.
type Result struct {
	Findings []Finding
	Tally    Tally
}

// Group puts together the findings in which one sweep broke one rule.
func Group(findings []Finding) (groups [][]Finding) {
	for _, f := range findings {
		if i := slices.IndexFunc(groups, func(g []Finding) bool { return g[0].Rule == f.Rule && g[0].Reason == f.Reason }); i >= 0 {
			groups[i] = append(groups[i], f)
		} else {
			groups = append(groups, []Finding{f})
		}
	}
	return groups
}

type event = record.Event

type judge struct {
	*record.History
	Result
	byID  map[string]*event
	rooms map[string]*room
	// redactions holds each event's, in the order of their arrival.
	redactions map[string][]*event
	sweeps     []*sweep
	byReason   map[string]*sweep
	// shared holds, by an event's ID, the reasons of the sweeps that can each have sent it.
	shared map[string][]string
}

// Check judges a history that has ended in a calm. It may change reasons and settings in it.
func Check(history *record.History) Result {
	j := &judge{
		History: history, byID: map[string]*event{}, rooms: map[string]*room{},
		redactions: map[string][]*event{}, byReason: map[string]*sweep{}, shared: map[string][]string{},
	}
	// On other homeservers than Synapse, no sweep owes more for having an admin token.
	j.Settings.AdminToken = j.Settings.AdminToken && j.Settings.Software == record.Synapse
	j.readEvents()
	j.readAsks()
	j.readRenewals()
	j.readBans()
	for i := range j.Events {
		if r := &j.Events[i]; r.Type == record.Redaction && r.Call != nil {
			j.Tally = j.Tally.Plus(Tally{Redactions: 1, ByAdmin: one(isByAdmin(r))})
			if j.checkRedaction(r); len(r.DroppedBy) > 0 {
				j.fault(Federated, r.Text("reason"), j.byID[r.Redacts], "%s came too fast for %s, where the event stays", r.ID, r.DroppedBy)
			}
		}
	}
	for _, s := range j.sweeps {
		j.Tally.Sweeps++
		j.checkAnswer(s)
		j.checkSends(s)
		j.checkLeft(s)
		j.checkSkipped(s)
		j.checkServed(s)
		j.checkCounts(s)
		j.checkRemovals(s)
		j.checkUnremoved(s)
		j.checkRemovalAudit(s)
		for _, ban := range s.watching {
			if !j.isShared(ban.ban) {
				j.checkFlag(s, ban)
				j.checkLeft(ban)
			} else if ban.ban.Text("reason") == s.Reason {
				j.checkSharedBan(ban.ban)
			}
		}
		j.checkComplete(s)
		j.checkNotes(s)
		j.checkStopped(s)
		if j.Settings.Software != record.Synapse {
			j.checkBlindness(s)
			j.checkReads(s)
		}
	}
	j.checkQuarantines()
	j.checkAudit()
	return j.Result
}

func (j *judge) readEvents() {
	var accepted []*event
	for i := range j.Events {
		e := &j.Events[i]
		if j.byID[e.ID] = e; e.Type == record.Create {
			j.rooms[e.Room] = newRoom(e)
		}
		j.rooms[e.Room].events = append(j.rooms[e.Room].events, e)
		if inForce(e) {
			accepted = append(accepted, e)
		}
	}
	slices.SortFunc(accepted, func(a, b *event) int { return cmp.Compare(a.Stream, b.Stream) })
	for _, e := range accepted {
		j.rooms[e.Room].apply(e)
		if e.Type == record.Redaction {
			j.redactions[e.Redacts] = append(j.redactions[e.Redacts], e)
		}
	}
}

// inForce reports whether an event has changed the room on the homeserver.
func inForce(e *event) bool { return !e.Arrived.IsZero() && !e.SoftFailed && !e.Backfilled }

func (j *judge) fault(rule Rule, reason string, e *event, format string, args ...any) {
	finding := Finding{Rule: rule, Reason: reason, Detail: fmt.Sprintf(format, args...)}
	if e != nil {
		finding.Event, finding.Detail = e.ID, fmt.Sprintf("%s of %s in %s: %s", e.ID, e.Sender, e.Room, finding.Detail)
	}
	j.Findings = append(j.Findings, finding)
}

func (j *judge) isLocal(user string) bool { return record.ServerOf(user) == j.Settings.ServerName }

// by reports whether something had happened by a moment.
func by(happened, moment time.Time) bool { return !happened.IsZero() && !happened.After(moment) }

func (j *judge) goneBy(e *event, moment time.Time) bool {
	redactions := j.redactions[e.ID]
	return len(redactions) > 0 && by(redactions[0].Arrived, moment)
}

// calmAfter returns the first calm from a moment on, by which whatever was due then has been done.
func (j *judge) calmAfter(moment time.Time) *record.Calm {
	for i := range j.Calms {
		if !j.Calms[i].At.Before(moment) {
			return &j.Calms[i]
		}
	}
	return j.lastCalm()
}

func (j *judge) lastCalm() *record.Calm { return &j.Calms[len(j.Calms)-1] }

// calmBefore returns the time of the last calm before a moment. No run that was at work then had begun earlier.
func (j *judge) calmBefore(moment time.Time) (at time.Time) {
	for _, calm := range j.Calms {
		if calm.At.Before(moment) {
			at = calm.At
		}
	}
	return at
}

func (j *judge) troubled(span record.Span) bool {
	return slices.ContainsFunc(j.Troubles, span.Overlaps)
}

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
