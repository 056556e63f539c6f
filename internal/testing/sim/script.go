package sim

import (
	"context"
	"time"

	"redactd/internal/testing/sim/memserver"
	"redactd/internal/testing/sim/record"
)

// playPast plays days before redactd was installed, and then half an hour in which it was installed but down.
// The homeserver's clock is set back, so none of that is waited for.
func (w *world) playPast() {
	w.server.SetBack(72 * time.Hour)
	if w.chance(30) {
		w.story.tell("redactd will be the first appservice, and so have the whole history replayed to it")
		w.server.SetFlow(memserver.Prompt)
	} else {
		w.server.Inherit(raidServer)
	}
	if w.history.Settings.Software != record.Synapse {
		w.openArchive()
	}
	for range w.between(1, 3) {
		w.openRoom()
	}
	w.playEra(72*time.Hour, 48*time.Hour, w.between(0, 14))
	w.playEra(2*time.Hour, time.Hour, w.between(1, 6))

	w.server.SetBack(30 * time.Minute)
	w.history.Installed = w.server.Now()
	w.story.tell("redactd is installed")
	w.server.Inherit("")
	w.setFlow(pick(w.dice, memserver.Prompt, memserver.Prompt, memserver.Prompt, memserver.Lost))
	w.server.SetBack(29 * time.Minute)
	if w.chance(50) {
		w.openRoom()
	}
	w.playEra(28*time.Minute, 10*time.Second, w.between(1, 10))
	w.server.SetBack(5 * time.Second)
	w.mark()
	w.server.SetBack(0)
}

func (w *world) playEra(from, to time.Duration, steps int) {
	for i := range steps {
		w.server.SetBack(from - (from-to)*time.Duration(i+1)/time.Duration(steps))
		if w.chance(30) {
			w.mark()
		}
		r := pick(w.dice, w.rooms...)
		w.takeOne(
			option{16, func() { w.live(r) }},
			option{1, func() { w.banDirectly(r, w.suspect(r)) }},
			option{1, func() { w.floodInAGap(r) }},
			option{1, func() { w.lateSpam(r, func(user string) { w.banDirectly(r, user) }) }},
		)
	}
}

// live is a step of a room's ordinary life.
func (w *world) live(r *room) {
	w.takeOne(
		option{12, func() { w.chatter(r) }},
		option{5, func() { w.comeAndGo(r) }},
		option{3, func() { w.relate(r, w.recent(r), w.between(1, 3)) }},
		option{1, func() { w.sendState(r) }},
		option{1, func() { w.invite(r, w.speaker(r)) }},
		option{2, func() { w.changePower(r) }},
		option{2, func() {
			target := w.recent(r)
			w.redactByHand(r, target, pick(w.dice, target.sender, w.cast.founder))
		}},
		option{1, func() { w.toggleCutOff(r) }},
	)
}

func (w *world) playPresent(ctx context.Context) error {
	flow := pick(w.dice, memserver.Prompt, memserver.Prompt, memserver.Prompt, memserver.Trickling, memserver.Stalled)
	w.setFlow(flow)
	if w.server.PushTo(w.fleet.address); w.archive != nil {
		w.raidArchive(ctx)
		w.setFlow(flow)
	}
	w.badness = pick(w.dice, 0, 1, 2, 4)
	for range w.between(2, 4) {
		if err := w.revive(ctx); err != nil {
			return err
		}
		for range w.between(4, 9) {
			w.step(ctx, pick(w.dice, w.rooms[0], pick(w.dice, w.rooms...)))
			time.Sleep(w.millis(2, pick(w.dice, 5, 5, 80)))
		}
		if err := w.awaitCalm(ctx); err != nil {
			return err
		}
	}
	return w.finish(ctx)
}

func (w *world) step(ctx context.Context, r *room) {
	w.takeOne(
		option{26, func() { w.live(r) }},
		option{3, func() { w.mark() }},
		option{3, func() { w.sayThroughRedactd(ctx, r) }},
		option{12, func() { w.cleanUp(ctx, r, w.suspect(r)) }},
		option{3, func() { w.sweepTime(ctx, r, 0) }},
		option{2, func() { w.sweepEvent(ctx, r) }},
		option{2, func() { w.cancelLatest(ctx) }},
		option{2, func() { w.afterBan(r) }},
		option{3, func() { w.sharedAddress(ctx, r) }},
		option{5, func() { w.thread(ctx, r) }},
		option{4, func() { w.raid(ctx, r) }},
		option{9, func() { w.repelRaid(ctx, r) }},
		option{3, func() { w.knockRaid(ctx, r) }},
		option{3, func() { w.upgradeRaid(ctx, r) }},
		option{4, func() { w.sweepEdited(ctx, r) }},
		option{4, func() { w.sweepFiles(ctx, r) }},
		option{3, func() { w.sweepDeparted(ctx, r) }},
		option{4, func() { w.sweepMany(ctx, r) }},
		option{3, func() { w.sweepChildren(ctx, r) }},
		option{2, func() { w.sweepModerator(ctx, r) }},
		option{2, func() { w.confirmPreview(ctx, r) }},
		option{6, func() { w.previewWide(ctx, r) }},
		option{2, func() { w.banStranger(ctx, r) }},
		option{4, func() { w.lateSpam(r, func(user string) { w.banAndWait(ctx, r, user) }) }},
		option{4, func() { w.crossGap(ctx, r) }},
		option{1, func() { w.outwait(ctx, r) }},
		option{1, func() { w.renewTwice(ctx, r) }},
		option{1, func() { w.refuseRedaction(r) }},
		option{2, func() { w.deluge(ctx, r) }},
		option{4 * w.badness, w.troublePushes},
		option{4 * w.badness, w.troubleCalls},
		option{2 * w.badness, func() { w.kill(ctx) }},
		option{min(w.badness, 1), w.restartHomeserver},
	)
}

// cleanUp goes after one user in any of the ways, and now and then in two at once.
func (w *world) cleanUp(ctx context.Context, r *room, user string) {
	for range 1 + one(w.chance(25)) {
		w.takeOne(
			option{3, func() { w.ban(ctx, r, user) }},
			option{3, func() { w.sweepSender(ctx, r, user) }},
			option{2, func() { w.redactUser(ctx, r, user) }},
		)
	}
}

// deluge has more to be redacted than another server can queue.
func (w *world) deluge(ctx context.Context, r *room) {
	user := w.remoteSpammer(r)
	w.remoteSpammer(r)
	for _, eventID := range w.say(r, user, w.between(130, 170), 0) {
		w.history.Deluge[eventID] = true
	}
	w.cleanUp(ctx, r, user)
}

// remoteSpammer picks one, and has them join if they can.
func (w *world) remoteSpammer(r *room) string {
	user := pick(w.dice, w.cast.spammers[2:]...)
	if w.unban(r, user); w.server.Membership(r.id, user) != "join" {
		w.join(r, user)
	}
	return user
}

// lateSpam has a remote spammer go on sending, unaware of being banned.
func (w *world) lateSpam(r *room, ban func(user string)) {
	user := w.remoteSpammer(r)
	server, c := record.ServerOf(user), w.chooseClock(user)
	w.say(r, user, w.between(0, 3), c)
	w.cutOff(r, server)
	w.say(r, user, w.between(0, 3), c)
	ban(user)
	if w.chance(15) && w.believedJoined(r, user) {
		w.setMember(r, user, user, record.Object{"membership": "join", "displayname": w.unique("name")}, c)
	}
	w.say(r, user, pick(w.dice, 1, 2, 4, 16), c)
	if w.chance(80) {
		w.reconnect(r, server, w.chance(40))
	}
}

// banAndWait sometimes lets the ban's sweep end first, so that what follows is for its watch.
func (w *world) banAndWait(ctx context.Context, r *room, user string) {
	if w.ban(ctx, r, user); w.chance(50) {
		w.fleet.fail(w.awaitCalm(ctx))
	}
	if w.chance(15) {
		w.changePower(r)
	}
}

func (w *world) afterBan(r *room) {
	user := w.suspect(r)
	if w.chance(30) {
		w.redactBan(r, user)
		return
	}
	w.comeBack(r, user)
}

func (w *world) comeBack(r *room, user string) {
	w.unban(r, user)
	w.join(r, user)
	w.say(r, user, w.between(1, 3), 0)
}

// floodInAGap leaves most of a remote spammer's flood off the homeserver, sometimes beneath other people's talk.
func (w *world) floodInAGap(r *room) (user string) {
	user = w.remoteSpammer(r)
	server := record.ServerOf(user)
	w.cutOff(r, server)
	w.say(r, user, pick(w.dice, 3, 14, 14, 20, 30, 30, 120), w.chooseClock(user))
	if w.chance(40) {
		for _, regular := range w.cast.regulars {
			w.say(r, regular, pick(w.dice, 0, 2, 12, 25), 0)
		}
	}
	w.reconnect(r, server, true)
	return user
}

func (w *world) crossGap(ctx context.Context, r *room) {
	since := w.mark()
	user := w.floodInAGap(r)
	answer := memserver.Gives
	if w.chance(12 * w.badness) {
		answer = pick(w.dice, memserver.Refuses, memserver.Refuses, memserver.StaysSilent)
		w.setAnswer(r, record.ServerOf(user), answer)
	}
	if w.chance(15) {
		w.server.Backfill(r.id)
		w.story.tell("%s: someone scrolls back", r.id)
	}
	if w.chance(25) {
		w.sweepTime(ctx, r, since)
	} else {
		w.cleanUp(ctx, r, user)
	}
	if answer == memserver.StaysSilent || answer == memserver.Refuses && w.chance(60) {
		w.fleet.fail(w.awaitCalm(ctx))
		if w.setAnswer(r, record.ServerOf(user), memserver.Gives); w.chance(60) {
			w.cleanUp(ctx, r, user)
		}
	}
}

// lookTime is longer than a sweep's first pause before it looks again.
const lookTime = 21 * time.Second

// outwait leaves a sweep that met a gap to look again by itself. Now and then a raider's every message lies in that gap.
func (w *world) outwait(ctx context.Context, r *room) {
	if w.waited {
		return
	}
	w.waited = true
	raider, user := w.newAccount("raider", raidServer), w.newAccount("raider", raidServer)
	w.reconnect(r, raidServer, false)
	w.join(r, raider)
	since := w.mark()
	w.cutOff(r, raidServer)
	w.say(r, raider, w.between(1, 3), 0)
	w.joinUnheard(r, user, 0)
	w.say(r, user, w.between(14, 20), 0)
	w.reconnect(r, raidServer, true)
	w.setAnswer(r, raidServer, pick(w.dice, memserver.Refuses, memserver.Refuses, memserver.StaysSilent))
	if w.chance(40) {
		w.cleanUp(ctx, r, user)
	} else {
		w.sweep(ctx, w.chooseRaiders(r, since, []string{raider, user}))
	}
	w.fleet.fail(w.awaitCalm(ctx))
	w.setAnswer(r, raidServer, memserver.Gives)
	if w.live(r); w.chance(15) {
		w.cancelLatest(ctx)
	}
	time.Sleep(lookTime)
	w.fleet.fail(w.awaitCalm(ctx))
}

// thread redacts an event with its relations, or sends late children of one that was.
func (w *world) thread(ctx context.Context, r *room) {
	if len(r.watched) > 0 && w.chance(40) {
		w.relate(r, pick(w.dice, r.watched...), w.between(1, 3))
		return
	}
	parent := w.recent(r)
	w.relate(r, parent, w.between(1, 6))
	w.redactWithRelations(ctx, r, parent)
	w.relate(r, parent, w.IntN(3))
}

func (w *world) sharedAddress(ctx context.Context, r *room) {
	for range w.between(2, 4) {
		w.sayThroughRedactd(ctx, pick(w.dice, r, pick(w.dice, w.rooms...)))
	}
	w.sweepAddress(ctx, r)
	w.sayThroughRedactd(ctx, r)
}
