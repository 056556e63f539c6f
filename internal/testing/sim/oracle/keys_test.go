package oracle_test

import (
	"testing"
	"time"

	"redactd/internal/testing/sim/oracle"
	"redactd/internal/testing/sim/record"
)

// sendKey sends the same request again, or for the first time.
func (d *day) sendKey(status int, sweep string) *record.Send {
	if len(d.Asks) == 0 {
		d.sweepWith(time.Time{}, record.Terms{Users: []string{spammer}})
		d.Asks[0].During, d.Asks[0].Status, d.report.Skipped = record.Span{}, 0, 1
	}
	ask := d.Asks[0]
	ask.Sends = append(ask.Sends, record.Send{
		Reason: reason, During: record.Span{From: d.tick(), To: d.tick()}, Status: status, Reply: record.Report{ID: sweep},
	})
	return &ask.Sends[len(ask.Sends)-1]
}

func TestTheOracleWantsOneSweepOfAKey(t *testing.T) {
	cases{
		"a repeat gets the same sweep, and another body 409": {func(d *day) {
			d.sendKey(202, "1")
			d.sendKey(202, "1")
			d.sendKey(409, "").Altered = true
		}, nil},
		"a repeat after a kill finishes the work": {func(d *day) {
			spam := d.say(spammer)
			d.Troubles = []record.Span{d.sendKey(0, "").During}
			d.redact(spam)
			d.sendKey(202, "1")
		}, nil},
		"a repeat gets another sweep": {func(d *day) {
			d.sendKey(202, "1")
			d.sendKey(202, "2")
		}, []oracle.Rule{oracle.Once}},
		"a send with no reply left a sweep of its own": {func(d *day) {
			d.Troubles = []record.Span{d.sendKey(0, "").During}
			d.sendKey(202, "0")
			d.others = []record.Report{{ID: "0", Reason: reason, State: "done", Complete: true}}
		}, []oracle.Rule{oracle.Once}},
		"one of two at once gets 409": {func(d *day) {
			first := d.sendKey(202, "1").During
			d.sendKey(409, "").During = first
		}, []oracle.Rule{oracle.FairAnswer}},
		"a repeat is refused": {func(d *day) {
			d.sendKey(202, "1")
			d.member(moderator, moderator, record.Object{"membership": "leave"})
			d.sendKey(403, "")
		}, []oracle.Rule{oracle.FairAnswer}},
		"a repeat takes what came since": {func(d *day) {
			since := d.tick()
			d.sendKey(202, "1")
			d.Asks[0].Kind, d.Asks[0].Since, d.Asks[0].Users, d.report.Skipped = record.ByTime, since.UnixMilli(), nil, 0
			later := d.say(regular)
			d.sendKey(202, "1")
			d.redact(later)
		}, []oracle.Rule{oracle.NoHarm}},
		"another body is accepted": {func(d *day) {
			d.sendKey(202, "1")
			d.sendKey(202, "1").Altered = true
		}, []oracle.Rule{oracle.FairAnswer}},
		"it gets 409, but is started": {func(d *day) {
			d.sendKey(202, "1")
			other := d.sendKey(409, "")
			other.Altered, other.Reason = true, "another"
			d.others = []record.Report{{ID: "2", Reason: "another"}}
		}, []oracle.Rule{oracle.Once}},
	}.run(t)
}
