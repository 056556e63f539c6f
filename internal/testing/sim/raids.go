package sim

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"redactd/internal/testing/sim/memserver"
	"redactd/internal/testing/sim/record"
)

// newAccount makes one on a server.
func (w *world) newAccount(name, server string) string {
	w.serial++
	if name = fmt.Sprint(name, w.serial); server == w.history.Settings.ServerName {
		return w.server.Register(name)
	}
	return "@" + name + ":" + server
}

// raider has a new account join and post.
func (w *world) raider(r *room) string {
	user := w.newAccount("raider", pick(w.dice, raidServer, raidServer, raidServer, farServer, w.history.Settings.ServerName))
	var c clock
	if !w.isLocal(user) {
		c = clock(pick(w.dice, 0, 0, 0, -365*24*time.Hour, -time.Minute, time.Hour))
	}
	w.joinDated(r, user, c)
	if w.say(r, user, w.IntN(6), c); w.chance(30) {
		w.invite(r, user)
	}
	return user
}

// joinUnheard has someone join and talk on a server that is cut off.
func (w *world) joinUnheard(r *room, user string, c clock) {
	server := record.ServerOf(user)
	if w.cutOff(r, server); w.setMember(r, user, user, record.Object{"membership": "join"}, c) != "" {
		r.people, r.cutOff[server] = append(r.people, user), append(r.cutOff[server], user)
		w.say(r, user, w.between(1, 3), c)
	}
}

// beginRaid returns the start of a range in which new accounts post among the regulars. Now and then it also
// brings someone who only looks new: they come back, or their server is slow to deliver their join.
func (w *world) beginRaid(r *room) (since int64, raiders []string) {
	w.chatter(r)
	slow := w.chance(35)
	if slow {
		user := w.newAccount("slow", farServer)
		w.joinUnheard(r, user, w.chooseClock(user))
	}
	since = w.mark()
	for range w.between(1, 4) {
		regular := pick(w.dice, w.cast.regulars...)
		if w.chance(15) {
			w.leave(r, regular)
			w.join(r, regular)
		}
		w.say(r, regular, one(w.chance(60)), 0)
		raiders = append(raiders, w.raider(r))
	}
	if slow {
		w.reconnect(r, farServer, false)
	}
	w.chatter(r)
	time.Sleep(w.millis(2, 200))
	return since, raiders
}

// raid sweeps the range, while the regulars go on talking.
func (w *world) raid(ctx context.Context, r *room) {
	since, _ := w.beginRaid(r)
	w.sweepTime(ctx, r, since)
	for range w.IntN(4) {
		time.Sleep(w.millis(2, 20))
		w.say(r, pick(w.dice, w.cast.regulars...), 1, 0)
	}
}

// repelRaid picks the raiders out, and mostly bans them, while more come and their server has not heard of the bans.
func (w *world) repelRaid(ctx context.Context, r *room) {
	since, raiders := w.beginRaid(r)
	ask := w.chooseRaiders(r, since, raiders)
	if w.chance(20) {
		ask.Until = w.mark()
		w.say(r, pick(w.dice, raiders...), w.between(1, 2), 0)
	}
	if w.chance(50) {
		w.cutOff(r, raidServer)
	}
	if w.chance(20) {
		w.setMember(r, w.cast.founder, pick(w.dice, raiders...), record.Object{"membership": "ban", "reason": w.unique("ban")}, 0)
	}
	if w.chance(25 * w.badness) {
		w.troubleBans()
	}
	ask.DryRun = w.chance(10)
	w.ask(ctx, ask, w.sweepCall(ask))
	for range w.between(1, 4) {
		time.Sleep(w.millis(0, 60))
		w.takeOne(
			option{4, func() { w.say(r, pick(w.dice, raiders...), w.between(1, 3), 0) }},
			option{3, func() { w.raider(r) }},
			option{2, func() { w.live(r) }},
			option{2, func() { w.cancelLatest(ctx) }},
			option{2, func() { w.fleet.fail(w.awaitCalm(ctx)) }},
			option{1, func() { w.comeBack(r, pick(w.dice, raiders...)) }},
		)
	}
	w.say(r, pick(w.dice, raiders...), w.IntN(3), 0)
	w.reconnect(r, raidServer, false)
}

// everyone holds patterns that fit anyone, with which a sweep may ban only by text.
var everyone = []string{"*", "@*:*"}

func (w *world) chooseRaiders(r *room, since int64, raiders []string) *record.Ask {
	ask := &record.Ask{Kind: record.BySender, Requester: w.requester(), Room: r.id, Since: since}
	w.takeOne(
		option{4, func() { ask.Kind, ask.Newcomers = record.ByTime, true }},
		option{2, func() { ask.Kind, ask.Contains = record.ByTime, pick(w.dice, phrases...) }},
		option{1, func() { ask.Globs = []string{pick(w.dice, everyone...)} }},
		option{5, func() {
			if w.chooseSenders(ask, r, raiders); w.chance(50) {
				ask.Since = 0
			}
			ask.Global = w.chance(15)
		}},
	)
	if w.chance(40) {
		ask.Requester = w.cast.founder
	}
	if ask.Bans = w.chance(80); w.chance(20) {
		w.narrow(ask)
	}
	if slices.Contains(everyone, strings.Join(ask.Globs, " ")) && ask.Contains == "" {
		ask.Bans = false
	}
	if w.chance(15) {
		ask.Except = append(ask.Except, pick(w.dice, raiders...))
	}
	return ask
}

// troubleBans arms a fault for one of a sweep's first bans or withdrawals.
func (w *world) troubleBans() {
	fault := memserver.Fault{
		Failure: pick(w.dice,
			memserver.RateLimit, memserver.ServerError, memserver.LoseReply, memserver.ErrorAfter, memserver.Slow, memserver.Slow,
			memserver.KillBefore, memserver.KillAfter, memserver.KillAfter),
		Method: http.MethodPut, Path: "/state/", Skip: w.IntN(2), Times: 1, Wait: w.millis(20, 600),
	}
	w.takeOne(
		option{3, func() {}},
		option{1, func() { fault.Method, fault.Path, fault.Skip = http.MethodPost, "/kick", 0 }},
		option{1, func() { fault.Failure, fault.Times, fault.Wait = memserver.RateLimit, w.between(3, 5), time.Second }},
	)
	w.inject(fault)
}

// renewTwice has two sweeps at once give the flag to one ban. They write the same content, and so can be given the same event.
func (w *world) renewTwice(ctx context.Context, r *room) {
	user := w.raider(r)
	w.cutOff(r, raidServer)
	w.setMember(r, w.cast.founder, user, record.Object{"membership": "ban", "reason": w.unique("ban")}, 0)
	for range 2 {
		ask := &record.Ask{Kind: record.BySender, Requester: w.cast.founder, Room: r.id, User: user, Terms: record.Terms{Bans: true}}
		c := w.sweepCall(ask)
		w.open.Go(func() { w.ask(ctx, ask, c) })
	}
	time.Sleep(w.millis(0, 400))
	w.say(r, user, w.between(1, 2), 0)
	w.reconnect(r, raidServer, false)
}

// banStranger bans someone who was never in the room, and who may be joining it at that moment.
func (w *world) banStranger(ctx context.Context, r *room) {
	user := w.newAccount("stranger", raidServer)
	joins := w.chance(70)
	if joins {
		w.joinUnheard(r, user, w.chooseClock(user))
	}
	if w.banAndWait(ctx, r, user); joins {
		w.reconnect(r, raidServer, false)
	}
}

// invite has someone invite new accounts or a regular, mostly with an advert as the reason.
func (w *world) invite(r *room, sender string) {
	for range w.between(1, 2) {
		content, guest := record.Object{"membership": "invite"}, pick(w.dice, w.cast.regulars[:2]...)
		if w.chance(70) {
			content["reason"] = w.unique(advert)
		}
		if slices.Contains([]string{"join", "ban"}, w.server.Membership(r.id, guest)) {
			guest = w.newAccount("guest", w.history.Settings.ServerName)
		}
		if w.inTouch(r, sender) {
			w.setMember(r, sender, guest, content, 0)
		}
	}
}
