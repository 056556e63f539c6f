package oracle_test

import (
	"testing"
	"time"

	"redactd/internal/testing/sim/oracle"
	"redactd/internal/testing/sim/record"
)

const picture = "mxc://far/picture"

// posted is a sweep with quarantine of a spammer who has posted a picture, after any others who did.
func (d *day) posted(quarantined bool, others ...string) {
	for _, other := range others {
		d.send(other, message, record.Object{"url": picture})
	}
	spam := d.send(spammer, message, record.Object{"url": picture})
	d.sweepWith(time.Time{}, record.Terms{Users: []string{spammer}, Quarantine: true})
	file := record.File{Uploader: spammer, Stored: true}
	if quarantined {
		file.Quarantined = d.tick()
	}
	d.Files, d.report.Skipped = map[string]record.File{picture: file}, 1
	d.redact(spam)
}

// departed is the operator's sweep of a local sender who has left.
func (d *day) departed(eventType string) (spam *record.Event) {
	spam = d.send(regular, eventType, nil)
	d.member(regular, regular, record.Object{"membership": "leave"})
	d.sweepWith(time.Time{}, record.Terms{Users: []string{regular}})
	d.Asks[0].Requester, d.Settings.AdminToken, d.report.Skipped = d.Settings.Operator, true, 2
	return spam
}

func (d *day) redactByAdmin(target *record.Event) {
	d.redact(target)
	r := &d.Events[len(d.Events)-1]
	r.Sender, r.Call.ByAdmin = target.Sender, true
	d.Audit[0].Actor, d.Audit[0].Requester = target.Sender, d.Settings.Operator
}

func TestTheOracleJudgesQuarantines(t *testing.T) {
	cases{
		"a spammer's file goes":            {func(d *day) { d.posted(true) }, nil},
		"it stays":                         {func(d *day) { d.posted(false) }, []oracle.Rule{oracle.Complete}},
		"one that a bystander posted goes": {func(d *day) { d.posted(true, regular) }, []oracle.Rule{oracle.NoHarm}},
		"it stays, with a note": {func(d *day) {
			d.posted(false, regular)
			d.note("unseen", "media_served")
		}, nil},
		"it stays without": {func(d *day) { d.posted(false, regular) }, []oracle.Rule{oracle.Complete}},
	}.run(t)
}

func TestTheOracleJudgesTheAdminFallback(t *testing.T) {
	fails := func(eventType string) func(*day) {
		return func(d *day) {
			d.departed(eventType)
			d.report.Matched, d.report.Failed, d.report.ReasonCode = 1, 1, "refused"
			d.note("left", "refused")
		}
	}
	cases{
		"it clears someone who has left": {func(d *day) { d.redactByAdmin(d.departed(message)) }, nil},
		"it is not tried": {func(d *day) {
			d.departed(message)
			d.report.ReasonCode = "no_one_can_act"
			d.note("left", "no_one_can_act")
		}, []oracle.Rule{oracle.Complete}},
		"a sticker is beyond it": {fails("m.sticker"), nil},
		"a message is not":       {fails(message), []oracle.Rule{oracle.Complete, oracle.TrueCounts}},
	}.run(t)
}
