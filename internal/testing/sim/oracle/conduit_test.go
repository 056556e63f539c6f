package oracle_test

import (
	"testing"
	"time"

	"redactd/internal/testing/sim/oracle"
	"redactd/internal/testing/sim/record"
)

// onTuwunel is a raid on a room with a long history, repelled by a sweep that admits what it cannot see.
func (d *day) onTuwunel() {
	d.Settings.Software, d.says = record.Tuwunel, new(true)
	for range 410 {
		d.say(regular)
	}
	d.repelled()
	d.note("unseen", "soft_failed_unseen")
}

func TestTheOracleJudgesSweepsOnOtherHomeservers(t *testing.T) {
	cases{
		"a raid is repelled": {(*day).onTuwunel, nil},
		"the report is silent about soft-failed events": {func(d *day) {
			d.onTuwunel()
			d.notes = nil
		}, []oracle.Rule{oracle.TrueNotes}},
		"it counts one that no request named": {func(d *day) {
			d.Settings.Software, d.says, d.report.SoftFailed = record.Tuwunel, new(true), 1
			d.ban()
			late := d.say(spammer)
			late.SoftFailed = true
			d.redact(late)
			d.note("unseen", "soft_failed_unseen")
		}, []oracle.Rule{oracle.NoHarm, oracle.TrueNotes}},
		"all history is read": {func(d *day) {
			d.onTuwunel()
			d.ReadToStart = map[string][]time.Time{room: {d.now}}
		}, []oracle.Rule{oracle.Frugal}},
	}.run(t)
}
