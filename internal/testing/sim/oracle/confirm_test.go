package oracle_test

import (
	"testing"
	"time"

	"redactd/internal/testing/sim/oracle"
	"redactd/internal/testing/sim/record"
)

// shown is a preview that counts one event of a sender's in the room.
func shown(user string) *record.Report {
	counts := record.Counts{Matched: 1}
	return &record.Report{
		State: "done", Complete: true, Counts: counts,
		Rooms: []record.RoomReport{{Room: room, Counts: counts}}, Senders: []record.Sender{{User: user, Matched: 1}},
	}
}

// confirm is a sweep by pattern whose preview showed only the spammer.
func (d *day) confirm(bans bool) *record.Ask {
	d.sweepWith(time.Time{}, record.Terms{Globs: []string{"@*:far"}, Bans: bans})
	d.Asks[0].Shown, d.report.Skipped = shown(spammer), 1
	return d.Asks[0]
}

// preview is a dry run by time that finds one message, and offers the right confirm.
func (d *day) preview() record.Object {
	since := d.tick()
	d.say(regular)
	d.sweepSince(since)
	ask := d.Asks[0]
	ask.DryRun, ask.Status, ask.Preview = true, 200, *shown(regular)
	at := float64(ask.During.From.UnixMilli())
	ask.Preview.Confirm = record.Object{"until": at, "previewed_at": at}
	return ask.Preview.Confirm
}

func TestTheOracleHoldsASweepToItsPreview(t *testing.T) {
	cases{
		"a raider who came later stays": {func(d *day) {
			spam := d.say(spammer)
			d.join(raider)
			d.say(raider)
			d.confirm(false)
			d.redact(spam)
		}, nil},
		"they are cleared": {func(d *day) {
			d.join(raider)
			later := d.say(raider)
			d.confirm(false)
			d.redact(later)
		}, []oracle.Rule{oracle.NoHarm}},
		"they are banned": {func(d *day) {
			d.join(raider)
			d.confirm(true)
			d.evict(spammer, true)
			d.evict(raider, true)
		}, []oracle.Rule{oracle.FairBan}},
		"a room that was not shown is touched": {func(d *day) {
			spam := d.say(spammer)
			ask := d.confirm(false)
			ask.Global, ask.Shown.Rooms = true, nil
			d.redact(spam)
		}, []oracle.Rule{oracle.NoHarm}},
		"or one that was shown as forbidden": {func(d *day) {
			spam := d.say(spammer)
			ask := d.confirm(false)
			ask.Global, ask.Shown.Rooms = true, []record.RoomReport{{Room: room, ReasonCode: "forbidden"}}
			d.redact(spam)
		}, []oracle.Rule{oracle.NoHarm}},
		"someone who was named but not shown is cleared": {func(d *day) {
			named := d.say(regular)
			d.confirm(false).Users = []string{regular}
			d.redact(named)
		}, []oracle.Rule{oracle.NoHarm}},
		"what was shown stays": {func(d *day) {
			d.say(spammer)
			d.confirm(false)
		}, []oracle.Rule{oracle.Complete}},
		"who was shown is not banned": {func(d *day) { d.confirm(true) }, []oracle.Rule{oracle.Complete}},
		"a sample turns uncertain": {func(d *day) {
			since := d.tick()
			d.join(raider)
			sample := d.say(raider)
			sample.Claimed = since.Add(-time.Hour).UnixMilli()
			d.sweepSince(since)
			d.Asks[0].Shown = shown(raider)
			d.Asks[0].Shown.Senders[0].Samples = []string{sample.ID}
			d.report.Skipped = 1
			d.report.Uncertain, d.report.UncertainSenders = 1, []record.UncertainSender{{User: raider, Uncertain: 1}}
			d.note("left", "uncertain")
		}, []oracle.Rule{oracle.Complete}},
		"the preview itself redacts": {func(d *day) {
			d.redact(d.say(spammer))
			d.confirm(false)
		}, []oracle.Rule{oracle.NoHarm}},

		"a preview offers its confirm": {func(d *day) { d.preview() }, nil},
		"it offers none": {func(d *day) {
			d.preview()
			d.Asks[0].Preview.Confirm = nil
		}, []oracle.Rule{oracle.FairAnswer}},
		"its confirm has no end": {func(d *day) { delete(d.preview(), "until") }, []oracle.Rule{oracle.FairAnswer}},
		"its confirm ends later": {func(d *day) {
			confirm := d.preview()
			confirm["until"] = float64(d.tick().UnixMilli())
		}, []oracle.Rule{oracle.FairAnswer}},
	}.run(t)
}
