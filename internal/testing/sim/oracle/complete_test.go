package oracle_test

import (
	"testing"
	"time"

	"redactd/internal/testing/sim/oracle"
	"redactd/internal/testing/sim/record"
)

func TestTheOracleJudgesTheWordComplete(t *testing.T) {
	wrong := []oracle.Rule{oracle.TrueComplete}
	clean := func(d *day) { d.redact(d.banned()) }
	// cleanBut is a sweep that took everything, and has a note all the same.
	cleanBut := func(kind, code string) func(*day) {
		return func(d *day) {
			clean(d)
			d.note(kind, code)
		}
	}
	cases{
		"it is said while running": {func(d *day) {
			clean(d)
			d.Running = []record.Report{{Reason: reason, State: "running", Complete: true}}
		}, wrong},
		"it is said beside a note of what is left": {func(d *day) {
			cleanBut("left", "refused")(d)
			d.says = new(true)
		}, wrong},
		"it is said while spam lies in a gap": {func(d *day) {
			d.inAGap(d.banned())
			d.Outages = []record.Outage{{Span: record.Span{From: d.Installed, To: d.now}, Room: room, Server: "far"}}
			d.report.Unseen = []string{"The history has a gap."}
		}, wrong},
		"or stays as uncertain": {func(d *day) {
			d.backdated()
			d.report.Uncertain, d.report.UncertainSenders = 1, []record.UncertainSender{{User: spammer, Uncertain: 1}}
		}, wrong},
		"or could not be read": {func(d *day) {
			d.send(spammer, record.Encrypted, nil)
			with, _ := d.searched(false)
			d.redact(with)
			d.report.Skipped, d.report.SkippedBecause, d.report.Unseen = 1, map[string]int{"unreadable": 1}, []string{"Some text."}
		}, wrong},
		"or a ban was refused": {func(d *day) {
			d.sweepWith(time.Time{}, record.Terms{Users: []string{spammer}, Bans: true})
			d.Troubles = []record.Span{d.Asks[0].During}
			d.Audit = []record.AuditEntry{{Sweep: "1", Reason: reason, Room: room, Sender: spammer, Code: "ban_refused"}}
			d.report.Skipped, d.report.BansRefused, d.report.ReasonCode = 1, 1, "ban_refused"
		}, wrong},
		"or an invite stands": {func(d *day) {
			d.member(spammer, "@guest:home", record.Object{"membership": "invite"})
			d.sweepWith(time.Time{}, record.Terms{Users: []string{spammer}, Bans: true})
			d.Troubles = []record.Span{d.Asks[0].During}
			d.evict(spammer, true)
			d.report.Skipped, d.report.Unseen = 2, []string{"Some invites stand."}
		}, wrong},

		"it is withheld with no note": {func(d *day) {
			clean(d)
			d.says = new(false)
		}, wrong},
		"or for want of an admin token":      {cleanBut("unseen", "soft_failed_history"), wrong},
		"or for what stays by rule":          {cleanBut("kept", "state"), wrong},
		"or for a gap that was not there":    {cleanBut("unseen", "gap"), wrong},
		"or for pushes that were in time":    {cleanBut("unseen", "pushes_behind"), wrong},
		"or for a room that could be read":   {cleanBut("unseen", "no_reader"), wrong},
		"or for a refusal that left nothing": {cleanBut("left", "refused"), wrong},
		"pushes that were late are a cause": {func(d *day) {
			cleanBut("unseen", "pushes_behind")(d)
			d.Events[0].Pushed = d.now.Add(time.Minute)
		}, nil},
		"it is said though old soft-failed spam is out of sight": {func(d *day) {
			old := d.say(spammer)
			old.SoftFailed, old.Pushed, d.Installed = true, time.Time{}, d.tick()
			d.ban()
			d.report.Unseen, d.says = []string{"Soft-failed events need a token."}, new(true)
			d.note("unseen", "soft_failed_history")
		}, nil},
	}.run(t)
}
