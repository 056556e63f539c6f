package oracle_test

import (
	"testing"
	"time"

	"redactd/internal/testing/sim/oracle"
	"redactd/internal/testing/sim/record"
)

func (d *day) knock() *record.Event {
	return d.state(raider, record.Member, raider, record.Object{"membership": "knock", "reason": "an advert"})
}

// followed is a raid by someone who had long been in the room's predecessor, whose tombstone names a successor.
func (d *day) followed(successor string) {
	const old = "!old:home"
	d.Events[0].Content["predecessor"] = record.Object{"room_id": old}
	d.state(moderator, record.Create, "", record.Object{"room_version": "10"}).Room = old
	d.join(raider).Room = old
	d.state(moderator, record.Tombstone, "", record.Object{"replacement_room": successor}).Room = old
	d.repelled()
}

// edited is a sweep of one message, which has an edit from a sender.
func (d *day) edited(editor string, withEdits bool) (edit *record.Event) {
	original := d.say(spammer)
	edit = d.send(editor, message, record.Object{
		"m.new_content": record.Object{}, "m.relates_to": record.Object{"rel_type": "m.replace", "event_id": original.ID},
	})
	d.sweepWith(time.Time{}, record.Terms{WithEdits: withEdits})
	d.Asks[0].Kind, d.Asks[0].Event = record.ByEvent, original.ID
	d.redact(original)
	return edit
}

func TestTheOracleKnowsWhoIsNew(t *testing.T) {
	newcomers := record.Terms{Newcomers: true, Bans: true}
	cases{
		"a knocker is banned and cleared": {func(d *day) {
			since, knock := d.tick(), d.knock()
			d.sweepWith(since, newcomers)
			d.evict(raider, true)
			d.redact(knock)
		}, nil},
		"they are passed over": {func(d *day) {
			since, _ := d.tick(), d.knock()
			d.sweepWith(since, newcomers)
		}, []oracle.Rule{oracle.Complete}},
		"they had knocked before": {func(d *day) {
			_, since, _ := d.knock(), d.tick(), d.knock()
			d.sweepWith(since, newcomers)
			d.evict(raider, false)
		}, []oracle.Rule{oracle.FairBan}},
		"a regular who followed an upgrade is banned": {
			func(d *day) { d.followed(room) }, []oracle.Rule{oracle.TrueCounts, oracle.FairBan},
		},
		"the tombstone names another room": {func(d *day) { d.followed("!other:home") }, nil},
	}.run(t)
}

func TestTheOracleJudgesEdits(t *testing.T) {
	cases{
		"an edit goes with its message": {func(d *day) { d.redact(d.edited(spammer, true)) }, nil},
		"it stays":                      {func(d *day) { d.edited(spammer, true) }, []oracle.Rule{oracle.Complete}},
		"it goes unasked":               {func(d *day) { d.redact(d.edited(spammer, false)) }, []oracle.Rule{oracle.NoHarm}},
		"someone else's goes":           {func(d *day) { d.redact(d.edited(regular, true)) }, []oracle.Rule{oracle.NoHarm}},
	}.run(t)
}
