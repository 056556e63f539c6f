package oracle_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"redactd/internal/testing/sim/oracle"
	"redactd/internal/testing/sim/record"
)

const (
	room                         = "!room:home"
	moderator, regular, spammer  = "@mod:home", "@ann:home", "@spam:far"
	reason, flag, message, topic = "the reason", "redact_events", "m.room.message", "m.room.topic"
)

// day builds a history by hand, a second a step. Its events arrive and are pushed at once.
type day struct {
	record.History
	now    time.Time
	report record.RoomReport
	// The sweep is complete unless it has notes, or says overrules that.
	notes []record.Note
	says  *bool
	// others are the reports of further sweeps.
	others []record.Report
}

func newDay() *day {
	d := &day{now: time.UnixMilli(1_800_000_000_000), report: record.RoomReport{Room: room}}
	d.Settings, d.Installed = record.Settings{ServerName: "home", Bot: "@bot:home", Operator: "@op:home"}, d.now
	// Events are handed out by pointer, so the list must not move.
	d.Events = make([]record.Event, 0, 500)
	d.state(moderator, record.Create, "", record.Object{"room_version": "11"})
	d.state(moderator, record.PowerLevels, "", record.Object{"users": record.Object{moderator: 100}})
	for _, user := range []string{moderator, regular, spammer} {
		d.member(user, user, record.Object{"membership": "join"})
	}
	return d
}

func (d *day) tick() time.Time {
	d.now = d.now.Add(time.Second)
	return d.now
}

func (d *day) send(sender, eventType string, content record.Object) *record.Event {
	at, n := d.tick(), len(d.Events)
	d.Events = append(d.Events, record.Event{
		ID: fmt.Sprint("$", n), Room: room, Sender: sender, Type: eventType, Content: content, Number: n, Stream: n + 1, Depth: n + 1,
		Claimed: at.UnixMilli(), Sent: at, Reachable: at, Arrived: at, Offered: at, Pushed: at,
	})
	return &d.Events[n]
}

func (d *day) say(sender string) *record.Event { return d.send(sender, message, nil) }

func (d *day) state(sender, eventType, key string, content record.Object) *record.Event {
	e := d.send(sender, eventType, content)
	e.StateKey = &key
	return e
}

func (d *day) member(sender, user string, content record.Object) {
	d.state(sender, record.Member, user, content)
}

func (d *day) ban() {
	d.member(moderator, spammer, record.Object{"membership": "ban", flag: true, "reason": reason})
}

func (d *day) sweepSince(since time.Time) {
	d.Asks = append(d.Asks, &record.Ask{
		Kind: record.ByTime, Reason: reason, Requester: moderator, Room: room, Since: since.UnixMilli(),
		During: record.Span{From: d.tick(), To: d.tick()}, Status: 202,
	})
}

// redact does all that redactd should when it takes an event.
func (d *day) redact(target *record.Event) {
	r := d.send(moderator, record.Redaction, record.Object{"reason": reason})
	r.Redacts, r.Call = target.ID, &record.Call{Received: r.Sent}
	d.Audit = append(d.Audit, record.AuditEntry{
		Sweep: "1", Requester: moderator, Actor: moderator, Room: room, Event: target.ID, Sender: target.Sender,
		Redaction: r.ID, Reason: reason, Outcome: "redacted",
	})
	d.report.Matched++
	d.report.Redacted++
}

func (d *day) inAGap(e *record.Event) {
	e.Arrived, e.Offered, e.Pushed, e.Stream = time.Time{}, time.Time{}, time.Time{}, 0
}

func (d *day) note(kind, code string) {
	d.notes = append(d.notes, record.Note{Kind: kind, Code: code, Room: room})
}

func (d *day) broken() (rules []oracle.Rule) {
	report := record.Report{ID: "1", State: "done", Reason: reason, FinishedAt: d.tick().UnixMilli(), Counts: d.report.Counts, Rooms: []record.RoomReport{d.report}}
	if report.Notes, report.Complete = d.notes, len(d.notes) == 0; d.says != nil {
		report.Complete = *d.says
	}
	d.Calms = append(d.Calms, record.Calm{At: d.tick(), Reports: append(d.others, report)})
	for _, group := range oracle.Group(oracle.Check(&d.History).Findings) {
		rules = append(rules, group[0].Rule)
	}
	return rules
}

// banned is a flagged ban after one message.
func (d *day) banned() (spam *record.Event) {
	spam = d.say(spammer)
	d.ban()
	return spam
}

// backdated is a time sweep in whose range a message came that is dated before it, from someone who was there before.
func (d *day) backdated() *record.Event {
	since := d.tick()
	e := d.say(spammer)
	e.Claimed = since.Add(-time.Hour).UnixMilli()
	d.sweepSince(since)
	return e
}

func TestTheOracleNamesEachBreachAndNoOther(t *testing.T) {
	for name, test := range map[string]struct {
		play func(*day)
		want []oracle.Rule
	}{
		"a ban clears the stay": {func(d *day) { d.redact(d.banned()) }, nil},
		"spam stays":            {func(d *day) { d.banned() }, []oracle.Rule{oracle.Complete}},
		"a redaction is dropped on the way": {func(d *day) {
			d.redact(d.banned())
			d.Events[len(d.Events)-1].DroppedBy = []string{"far"}
		}, []oracle.Rule{oracle.Federated}},
		"a bystander's goes": {func(d *day) {
			innocent := d.say(regular)
			d.redact(d.banned())
			d.redact(innocent)
		}, []oracle.Rule{oracle.NoHarm}},
		"an earlier stay goes": {func(d *day) {
			earlier := d.say(spammer)
			d.member(spammer, spammer, record.Object{"membership": "leave"})
			d.member(spammer, spammer, record.Object{"membership": "join"})
			d.ban()
			d.redact(earlier)
		}, []oracle.Rule{oracle.NoHarm}},
		"the room's state goes": {func(d *day) {
			state := d.state(spammer, topic, "", nil)
			d.ban()
			d.redact(state)
		}, []oracle.Rule{oracle.NoHarm}},
		"a late event stays": {func(d *day) {
			d.ban()
			d.say(spammer).SoftFailed = true
		}, []oracle.Rule{oracle.Complete}},
		"an event is redacted twice": {func(d *day) {
			spam := d.banned()
			d.redact(spam)
			d.redact(spam)
		}, []oracle.Rule{oracle.Once}},
		"a count is too high": {func(d *day) {
			d.redact(d.banned())
			d.report.SoftFailed++
		}, []oracle.Rule{oracle.TrueCounts}},
		"the audit log names the wrong actor": {func(d *day) {
			d.redact(d.banned())
			d.Audit[0].Actor = regular
		}, []oracle.Rule{oracle.TrueAudit}},

		"a gap that could not be filled is reported": {func(d *day) {
			d.inAGap(d.banned())
			d.Outages = []record.Outage{{Span: record.Span{From: d.Installed, To: d.now}, Room: room, Server: "far"}}
			d.report.Unseen = []string{"The history has a gap."}
			d.note("unseen", "gap")
		}, nil},
		"it is passed off as complete": {func(d *day) {
			d.inAGap(d.banned())
			d.Outages = []record.Outage{{Span: record.Span{From: d.Installed, To: d.now}, Room: room, Server: "far"}}
		}, []oracle.Rule{oracle.Complete}},
		"a gap that could have been filled is only reported": {func(d *day) {
			d.inAGap(d.banned())
			d.report.Unseen = []string{"The history has a gap."}
		}, []oracle.Rule{oracle.Complete}},

		"what is sent after a time sweep was accepted goes": {func(d *day) {
			d.sweepSince(d.tick())
			d.redact(d.say(regular))
		}, []oracle.Rule{oracle.NoHarm}},
		"a remote event is dated by its push": {func(d *day) {
			old := d.say(spammer)
			since := d.tick()
			old.Pushed = d.tick()
			d.sweepSince(since)
			d.redact(old)
		}, []oracle.Rule{oracle.NoHarm}},
		"an uncertain event is counted": {func(d *day) {
			d.backdated()
			d.report.Uncertain, d.report.UncertainSenders = 1, []record.UncertainSender{{User: spammer, Uncertain: 1}}
			d.note("left", "uncertain")
		}, nil},
		"it is not":   {func(d *day) { d.backdated() }, []oracle.Rule{oracle.Complete}},
		"it is taken": {func(d *day) { d.redact(d.backdated()) }, []oracle.Rule{oracle.NoHarm}},
		"a request fails with nothing wrong": {func(d *day) {
			d.sweepSince(d.tick())
			d.Asks[0].Status = 504
		}, []oracle.Rule{oracle.FairAnswer}},
	} {
		t.Run(name, func(t *testing.T) {
			d := newDay()
			test.play(d)
			require.Equal(t, test.want, d.broken())
		})
	}
}
