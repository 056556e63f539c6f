package oracle_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"redactd/internal/testing/sim/oracle"
	"redactd/internal/testing/sim/record"
)

const raider = "@raider:far"

func (d *day) write(sender, body string) *record.Event {
	return d.send(sender, message, record.Object{"body": body})
}

func (d *day) join(user string) *record.Event {
	return d.state(user, record.Member, user, record.Object{"membership": "join"})
}

// sweepWith asks for a time sweep, or with no start for one by sender.
func (d *day) sweepWith(since time.Time, terms record.Terms) {
	d.sweepSince(since)
	ask := d.Asks[len(d.Asks)-1]
	if ask.Terms = terms; since.IsZero() {
		ask.Kind, ask.Since = record.BySender, 0
	}
}

// evict does all that redactd should when a sweep bans someone.
func (d *day) evict(user string, flagged bool) {
	ban := d.state(moderator, record.Member, user, record.Object{"membership": "ban", flag: flagged, "reason": reason})
	ban.Call = &record.Call{Received: ban.Sent}
	d.Audit = append(d.Audit, record.AuditEntry{
		Sweep: "1", Requester: moderator, Actor: moderator, Room: room, Event: ban.ID, Sender: user, Reason: reason, Outcome: "banned",
	})
	d.report.Banned++
}

// raided is a sweep that bans newcomers, after a regular and a raider have each sent a message.
func (d *day) raided() (innocent, spam *record.Event) {
	since := d.tick()
	d.join(raider)
	innocent, spam = d.say(regular), d.say(raider)
	d.sweepWith(since, record.Terms{Newcomers: true, Bans: true})
	// The join has no name, and so stays.
	d.report.Skipped = 1
	return innocent, spam
}

// repelled plays that sweep to its end.
func (d *day) repelled() {
	_, spam := d.raided()
	d.evict(raider, true)
	d.redact(spam)
}

// searched is a sweep for a phrase that one of two messages holds.
func (d *day) searched(bans bool) (with, without *record.Event) {
	with, without = d.write(spammer, "Cheap PILLS"), d.write(spammer, "cheap talk")
	d.sweepWith(time.Time{}, record.Terms{Users: []string{spammer}, Contains: "cheap pills", Bans: bans})
	return with, without
}

func TestTheOracleJudgesEachKeyOfASweep(t *testing.T) {
	var always time.Time
	for name, test := range map[string]struct {
		play func(*day)
		want []oracle.Rule
	}{
		"a newcomer is banned and cleared": {(*day).repelled, nil},
		"they are only cleared": {func(d *day) {
			_, spam := d.raided()
			d.redact(spam)
		}, []oracle.Rule{oracle.Complete}},
		"they are cleared first": {func(d *day) {
			_, spam := d.raided()
			d.redact(spam)
			d.evict(raider, true)
		}, []oracle.Rule{oracle.FairBan}},
		"a regular is banned with them": {func(d *day) {
			_, spam := d.raided()
			d.evict(raider, true)
			d.evict(regular, false)
			d.redact(spam)
		}, []oracle.Rule{oracle.FairBan}},
		"the ban has no entry": {func(d *day) {
			d.repelled()
			d.Audit, d.report.Banned = d.Audit[1:], 0
		}, []oracle.Rule{oracle.TrueAudit}},
		"what the flag catches later is counted": {func(d *day) {
			d.repelled()
			late := d.say(raider)
			late.SoftFailed, d.report.SoftFailed = true, 1
			d.redact(late)
		}, nil},
		"it stays": {func(d *day) {
			d.repelled()
			d.say(raider).SoftFailed = true
		}, []oracle.Rule{oracle.Complete}},
		"bans go on after a cancel": {func(d *day) {
			d.sweepWith(always, record.Terms{Users: []string{spammer, regular}, Bans: true})
			d.report.Skipped = 2
			d.Cancels = map[string]record.Cancel{reason: {During: record.Span{From: d.tick(), To: d.tick()}, Confirmed: true}}
			d.evict(spammer, true)
			d.evict(regular, true)
		}, []oracle.Rule{oracle.FairBan}},
		"a join that came slowly makes a newcomer": {func(d *day) {
			join, earlier := d.join(raider), d.say(raider)
			since := d.tick()
			for _, e := range []*record.Event{join, earlier} {
				e.Arrived = d.tick()
				e.Reachable, e.Pushed = e.Arrived, e.Arrived
			}
			d.sweepSince(since)
			d.redact(earlier)
		}, []oracle.Rule{oracle.NoHarm}},

		"a phrase takes what holds it": {func(d *day) {
			with, _ := d.searched(false)
			d.redact(with)
		}, nil},
		"and more": {func(d *day) {
			with, without := d.searched(false)
			d.redact(with)
			d.redact(without)
		}, []oracle.Rule{oracle.NoHarm}},
		"its ban has the flag": {func(d *day) {
			with, _ := d.searched(true)
			d.evict(spammer, true)
			d.redact(with)
		}, []oracle.Rule{oracle.FairBan, oracle.Complete}},
		"what it cannot read is not counted": {func(d *day) {
			d.send(spammer, record.Encrypted, nil)
			with, _ := d.searched(false)
			d.redact(with)
		}, []oracle.Rule{oracle.Complete}},

		"a pattern takes someone who came after its first redaction": {func(d *day) {
			spam := d.say(spammer)
			d.sweepWith(always, record.Terms{Globs: []string{"@*:far"}})
			d.report.Skipped = 1
			d.redact(spam)
			d.join(raider)
			d.redact(d.say(raider))
		}, []oracle.Rule{oracle.NoHarm}},
		"a list takes a moderator": {func(d *day) {
			own := d.say(moderator)
			d.sweepWith(always, record.Terms{Users: []string{moderator, spammer}})
			d.report.Skipped = 4
			d.redact(own)
		}, []oracle.Rule{oracle.NoHarm}},
		"an exception goes": {func(d *day) {
			since, innocent := d.tick(), d.say(regular)
			d.sweepWith(since, record.Terms{Except: []string{regular}})
			d.redact(innocent)
		}, []oracle.Rule{oracle.NoHarm}},
		"another type goes": {func(d *day) {
			since, other := d.tick(), d.say(regular)
			d.sweepWith(since, record.Terms{Types: []string{"m.sticker"}})
			d.redact(other)
		}, []oracle.Rule{oracle.NoHarm}},
		"a parent goes with its children": {func(d *day) {
			parent := d.say(regular)
			child := d.send(spammer, message, record.Object{"m.relates_to": record.Object{"rel_type": "m.thread", "event_id": parent.ID}})
			d.sweepWith(always, record.Terms{})
			d.Asks[0].Kind, d.Asks[0].Event, d.Asks[0].RelTypes = record.ByRelation, parent.ID, []string{"m.thread"}
			d.redact(child)
			d.redact(parent)
		}, []oracle.Rule{oracle.NoHarm}},
		"what came after the preview goes": {func(d *day) {
			since, slow, previewed := d.tick(), d.say(spammer), d.tick()
			slow.Reachable = d.tick()
			slow.Arrived, slow.Pushed = slow.Reachable, slow.Reachable
			d.sweepWith(since, record.Terms{PreviewedAt: previewed.UnixMilli()})
			d.redact(slow)
		}, []oracle.Rule{oracle.NoHarm}},
		"an earlier stay is not counted": {func(d *day) {
			d.say(spammer)
			d.member(spammer, spammer, record.Object{"membership": "leave"})
			d.join(spammer)
			d.ban()
		}, []oracle.Rule{oracle.Complete}},
	} {
		t.Run(name, func(t *testing.T) {
			d := newDay()
			test.play(d)
			require.Equal(t, test.want, d.broken())
		})
	}
}
