package oracle_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"redactd/internal/testing/sim/oracle"
	"redactd/internal/testing/sim/record"
)

// cases are days, each with the rules that it breaks.
type cases map[string]struct {
	play func(*day)
	want []oracle.Rule
}

func (c cases) run(t *testing.T) {
	for name, test := range c {
		t.Run(name, func(t *testing.T) {
			d := newDay()
			test.play(d)
			require.Equal(t, test.want, d.broken())
		})
	}
}

const oldReason = "the old reason"

// underOldReason gives the newest event the reason of the ban that was there before.
func (d *day) underOldReason() { d.Events[len(d.Events)-1].Content["reason"] = oldReason }

func (d *day) banWithoutFlag(user string) {
	d.member(moderator, user, record.Object{"membership": "ban", "reason": oldReason})
}

// renew is a sweep that bans a banned spammer again, to give the ban its flag.
func (d *day) renew() {
	d.sweepWith(time.Time{}, record.Terms{Users: []string{spammer}, Bans: true})
	d.report.Skipped = 1
	d.evict(spammer, true)
	d.underOldReason()
}

// catch has the renewed ban take a late event.
func (d *day) catch() {
	late := d.say(spammer)
	late.SoftFailed, d.report.SoftFailed = true, 1
	d.redact(late)
	d.underOldReason()
	d.Audit[len(d.Audit)-1].Reason = oldReason
}

// otherSweep is a second sweep of the moderator's that bans a user.
func (d *day) otherSweep(user string) {
	d.sweepWith(time.Time{}, record.Terms{Users: []string{user}, Bans: true})
	d.Asks[len(d.Asks)-1].Reason = "another"
	d.others = []record.Report{{ID: "2", Reason: "another", State: "done", Complete: true, FinishedAt: d.now.Add(time.Minute).UnixMilli()}}
}

// creditOther has the audit log and the reports give the renewal to the second sweep.
func (d *day) creditOther() {
	d.Audit[0].Sweep, d.Audit[0].Reason = "2", "another"
	d.report.Banned, d.others[0].Banned = 0, 1
	d.others[0].Skipped = 1
	d.others[0].Rooms = []record.RoomReport{{Room: room, Counts: d.others[0].Counts}}
}

func TestTheOracleJudgesARenewedBanByTheRecord(t *testing.T) {
	cases{
		"it catches a late event": {func(d *day) {
			d.banWithoutFlag(spammer)
			d.renew()
			d.catch()
		}, nil},
		"the audit log lacks both": {func(d *day) {
			d.banWithoutFlag(spammer)
			d.renew()
			d.catch()
			d.Audit, d.report.Counts = nil, record.Counts{Skipped: 1}
		}, []oracle.Rule{oracle.TrueAudit}},
		"the audit log gives the catch to another sweep": {func(d *day) {
			d.banWithoutFlag(spammer)
			d.renew()
			d.catch()
			d.Audit[1].Sweep, d.report.Counts = "2", record.Counts{Skipped: 1, Banned: 1}
		}, []oracle.Rule{oracle.TrueAudit}},
		"the audit log gives the ban to a sweep that had no cause": {func(d *day) {
			d.banWithoutFlag(spammer)
			d.banWithoutFlag(regular)
			d.otherSweep(regular)
			d.renew()
			d.creditOther()
		}, []oracle.Rule{oracle.TrueAudit, oracle.TrueAudit}},
		"either of two that had cause can have made it": {func(d *day) {
			d.banWithoutFlag(spammer)
			d.otherSweep(spammer)
			d.renew()
			d.creditOther()
		}, nil},
		"both count it": {func(d *day) {
			d.banWithoutFlag(spammer)
			d.otherSweep(spammer)
			d.renew()
			own := d.Audit[0]
			d.creditOther()
			d.Audit, d.report.Banned = append(d.Audit, own), 1
		}, []oracle.Rule{oracle.TrueAudit}},
		"neither does": {func(d *day) {
			d.banWithoutFlag(spammer)
			d.otherSweep(spammer)
			d.renew()
			d.Audit, d.report.Banned = nil, 0
		}, []oracle.Rule{oracle.TrueAudit}},
		"it is made after its sweep has ended, and the audit log vouches for it": {func(d *day) {
			d.banWithoutFlag(spammer)
			d.sweepWith(time.Time{}, record.Terms{Users: []string{spammer}, Bans: true})
			d.Calms = []record.Calm{{At: d.tick()}}
			d.evict(spammer, true)
			d.underOldReason()
		}, []oracle.Rule{oracle.FairBan, oracle.TrueCounts, oracle.TrueAudit, oracle.TrueCounts}},
		"it catches what came after the ban was lifted": {func(d *day) {
			d.banWithoutFlag(spammer)
			d.renew()
			d.member(moderator, spammer, record.Object{"membership": "leave"})
			d.catch()
			d.Events[len(d.Events)-2].Reachable = d.now.Add(time.Minute)
		}, []oracle.Rule{oracle.NoHarm}},
	}.run(t)
}
