package sim

import (
	"context"
	"time"

	"redactd/internal/testing/sim/memserver"
	"redactd/internal/testing/sim/record"
)

func (w *world) sweepNewcomers(ctx context.Context, r *room, since int64) {
	time.Sleep(w.millis(2, 200))
	ask := &record.Ask{Kind: record.ByTime, Requester: w.requester(), Room: r.id, Since: since}
	ask.Newcomers, ask.Bans = true, w.chance(80)
	w.sweep(ctx, ask)
}

func (w *world) setJoinRule(r *room, rule string) {
	w.must(w.server.Send(memserver.Draft{
		Room: r.id, Sender: w.cast.founder, Type: record.JoinRules, StateKey: new(""), Content: record.Object{"join_rule": rule},
	}))
	w.story.tell("%s: the join rule becomes %s", r.id, rule)
}

func (w *world) knock(r *room, user string) {
	content := record.Object{"membership": "knock"}
	if w.chance(80) {
		content["reason"] = w.unique(advert)
	}
	if w.inTouch(r, user) {
		w.setMember(r, user, user, content, 0)
	}
}

// knockRaid has new accounts knock, among people who only look new: they have knocked before, or have been members.
func (w *world) knockRaid(ctx context.Context, r *room) {
	if r.version < 7 {
		return
	}
	patient, former := w.newAccount("patient", pick(w.dice, farServer, w.history.Settings.ServerName)), pick(w.dice, w.cast.regulars...)
	w.setJoinRule(r, "knock")
	w.knock(r, patient)
	w.leave(r, former)
	since := w.mark()
	for range w.between(1, 3) {
		user := w.newAccount("raider", pick(w.dice, raidServer, farServer, w.history.Settings.ServerName))
		if w.knock(r, user); w.chance(25) {
			w.setMember(r, w.cast.founder, user, record.Object{"membership": "invite"}, 0)
			w.join(r, user)
			w.say(r, user, w.between(1, 3), 0)
		}
	}
	w.knock(r, patient)
	w.knock(r, former)
	w.setJoinRule(r, "public")
	w.sweepNewcomers(ctx, r, since)
}

// upgradeRaid has raiders come into a new room along with the regulars of the old one. Now and then the new room only claims to be its successor.
func (w *world) upgradeRaid(ctx context.Context, old *room) {
	if old.linked || len(w.rooms) >= mostRooms {
		return
	}
	since, version := w.mark(), pick(w.dice, 10, 11, 12)
	if w.chance(30) {
		w.sweepSender(ctx, old, w.suspect(old))
	}
	var successor string
	if w.chance(85) {
		successor = w.must(w.server.Upgrade(old.id, w.cast.founder, version))
		w.story.tell("%s is upgraded", old.id)
	} else {
		successor = w.must(w.server.CreateRoom(w.cast.founder, version, old.id))
		w.story.tell("the next room names %s as its predecessor, with no tombstone", old.id)
	}
	r := w.moveInto(successor, version)
	old.linked, r.linked = true, true
	for range w.between(1, 3) {
		w.chatter(r)
		w.raider(r)
	}
	if w.chance(20) {
		w.leave(old, w.cast.moderator)
	}
	w.sweepNewcomers(ctx, r, since)
}

// openArchive makes a room whose history is longer than a sweep's first pages.
func (w *world) openArchive() {
	w.openRoom()
	w.archive, w.rooms = w.rooms[0], nil
	scribe := w.server.Register("scribe")
	w.join(w.archive, scribe)
	w.say(w.archive, scribe, 420, 0)
}

// raidArchive repels a raid there with nothing else going on, so that every read of the room is that sweep's.
func (w *world) raidArchive(ctx context.Context) {
	w.setFlow(memserver.Prompt)
	w.fleet.fail(w.awaitCalm(ctx))
	since := w.mark()
	for _, regular := range w.cast.regulars {
		w.say(w.archive, regular, 1, 0)
		w.raider(w.archive)
	}
	w.fleet.fail(w.awaitCalm(ctx))
	ask := &record.Ask{Kind: record.ByTime, Requester: w.cast.founder, Room: w.archive.id, Since: since}
	ask.Newcomers, ask.Bans = true, true
	w.ask(ctx, ask, w.sweepCall(ask))
	w.fleet.fail(w.awaitCalm(ctx))
}
