package oracle_test

import (
	"testing"
	"time"

	"redactd/internal/testing/sim/oracle"
	"redactd/internal/testing/sim/record"
)

// calm lists the sweep as it stands.
func (d *day) calm(state string) {
	report := record.Report{
		ID: "1", State: state, Reason: reason, FinishedAt: d.tick().UnixMilli(), Counts: d.report.Counts, Rooms: []record.RoomReport{d.report},
		Notes: d.notes, Complete: len(d.notes) == 0, Watching: len(d.notes) > 0,
	}
	d.Calms = append(d.Calms, record.Calm{At: d.tick(), Reports: []record.Report{report}})
}

// waiting is a sweep that a gap has kept a message from, after which that message's server answers again.
func (d *day) waiting() (spam *record.Event) {
	spam = d.say(spammer)
	d.inAGap(spam)
	d.sweepWith(time.Time{}, record.Terms{Users: []string{spammer}})
	d.report.Skipped, d.report.Unseen = 1, []string{"The history has a gap."}
	d.note("unseen", "gap")
	d.note("waiting", "looking_again")
	d.calm("done")
	d.Outages = []record.Outage{{Span: record.Span{From: d.Installed, To: d.now}, Room: room, Server: "far"}}
	d.notes = d.notes[:1]
	return spam
}

// banAfterRedacting is a sweep that bans last, after a 429 told it to wait for a time, if any.
func (d *day) banAfterRedacting(held time.Duration) {
	_, spam := d.raided()
	if held > 0 {
		d.HeldBans = map[string][]record.Span{room: {{From: d.now, To: d.now.Add(held)}}}
	}
	d.redact(spam)
	d.evict(raider, true)
}

func TestTheOracleJudgesWhatComesLater(t *testing.T) {
	cases{
		"a sweep looks again": {func(d *day) {
			spam := d.waiting()
			d.now, d.notes, d.report.Unseen = d.now.Add(15*time.Second), nil, nil
			spam.Arrived, spam.Backfilled = d.now, true
			d.redact(spam)
		}, nil},
		"it is not due yet": {func(d *day) { d.waiting() }, nil},
		"it never does": {func(d *day) {
			d.waiting()
			d.now = d.now.Add(time.Minute)
		}, []oracle.Rule{oracle.Complete}},
		"a ban that gets 429 lets redactions go first": {func(d *day) { d.banAfterRedacting(2 * time.Second) }, nil},
		"another does not": {func(d *day) { d.banAfterRedacting(0) }, []oracle.Rule{oracle.FairBan}},
		"a stopped watch is called cancelled": {func(d *day) {
			d.redact(d.banned())
			d.calm("done")
			d.Cancels = map[string]record.Cancel{reason: {During: record.Span{From: d.tick(), To: d.tick()}, Confirmed: true}}
			d.note("left", "cancelled")
			d.calm("cancelled")
			d.notes, d.Calms[1].Reports[0].Watching = nil, false
		}, []oracle.Rule{oracle.FairAnswer}},
		"a watch is cancelled while it takes a late event": {func(d *day) {
			d.redact(d.banned())
			d.calm("done")
			d.say(spammer).SoftFailed = true
			d.Cancels = map[string]record.Cancel{reason: {During: record.Span{From: d.tick(), To: d.tick()}, Confirmed: true}}
			d.note("left", "cancelled")
			d.calm("cancelled")
			d.notes, d.Calms[1].Reports[0].Watching = nil, false
		}, nil},
		"a harmless note has no cause": {func(d *day) {
			d.redact(d.banned())
			d.note("kept", "room_upgraded")
			d.says = new(true)
		}, []oracle.Rule{oracle.TrueNotes}},
	}.run(t)
}
