package sim

import (
	"context"
	"slices"
	"time"

	"redactd/internal/testing/sim/memserver"
	"redactd/internal/testing/sim/record"
)

// narrow adds one of the filters that any sweep can have.
func (w *world) narrow(ask *record.Ask) {
	w.takeOne(
		option{3, func() { ask.Contains, ask.WithEdits = pick(w.dice, phrases...), w.chance(50) }},
		option{2, func() {
			ask.Types = pick(w.dice, []string{"m.room.message"}, []string{"m.sticker", record.Encrypted}, []string{record.Member, "m.reaction"})
		}},
		option{2, func() {
			ask.Except = append(ask.Except, pick(w.dice, w.cast.regulars...), pick(w.dice, w.cast.spammers...))
		}},
	)
}

// globs take in regulars and moderators too, or come close to.
var globs = []string{"@*:" + raidServer, "@*:" + farServer, "@spam*", "@spam?:*", "@raider*", "*r:home.test", "@*:raid", "@spam2/+:*"}

// chooseSenders names some people, among them bystanders and one who was never there, or gives patterns, or both.
func (w *world) chooseSenders(ask *record.Ask, r *room, suspects []string) {
	if w.chance(65) {
		ask.Users = append(slices.Clone(suspects), w.suspect(r))
		if w.chance(30) {
			ask.Users = append(ask.Users, pick(w.dice, w.cast.moderator, w.cast.remoteModerator, w.cast.operator, w.cast.regulars[0], "@nobody:"+farServer))
		}
	}
	if ask.Users == nil || w.chance(15) {
		ask.Globs = []string{pick(w.dice, globs...), pick(w.dice, globs...)}[:w.between(1, 2)]
	}
}

func (w *world) sweepMany(ctx context.Context, r *room) {
	ask := &record.Ask{Kind: record.BySender, Requester: w.requester(), Room: r.id, Global: w.chance(30)}
	if w.chooseSenders(ask, r, []string{w.suspect(r)}); w.chance(35) {
		w.chooseRange(ask)
	}
	ask.Bans = w.chance(25)
	w.sweep(ctx, ask)
}

// sweepModerator goes after someone with power in all rooms: as an operator, as themselves, or as someone who may not.
func (w *world) sweepModerator(ctx context.Context, r *room) {
	user := pick(w.dice, w.cast.moderator, w.cast.moderator, w.cast.remoteModerator)
	w.say(r, user, w.between(1, 3), 0)
	ask := &record.Ask{Kind: record.BySender, Requester: pick(w.dice, w.cast.operator, w.cast.operator, w.cast.moderator, w.cast.founder), Global: true}
	if ask.IncludeModerators = w.chance(75); w.chance(50) {
		ask.User = user
	} else {
		ask.Users = []string{user, pick(w.dice, user, w.suspect(r))}
	}
	w.sweep(ctx, ask)
}

// sweepChildren takes what trolls have hung on a message.
func (w *world) sweepChildren(ctx context.Context, r *room) {
	parent := w.recent(r)
	w.relate(r, parent, w.between(2, 8))
	ask := &record.Ask{Kind: record.ByRelation, Requester: w.requesterFor(parent), Room: r.id, Event: parent.id}
	ask.RelTypes = pick(w.dice, []string{"*"}, []string{"m.annotation"}, []string{"m.annotation", "m.thread"}, []string{"m.replace", "m.reference"})
	if w.chance(15) {
		w.chooseRange(ask)
	}
	w.sweep(ctx, ask)
	w.relate(r, parent, w.IntN(3))
}

// sweepEdited takes an advert that was edited, by its ID or by its text. Some of the edits fall after the range.
func (w *world) sweepEdited(ctx context.Context, r *room) {
	since, target := w.mark(), w.recent(r)
	if w.chance(70) {
		sender := w.speaker(r)
		if w.send(r, memserver.Draft{Sender: sender, Type: "m.room.message", Content: record.Object{"body": advert}}) != "" {
			target = r.said[len(r.said)-1]
			w.story.tell("%s: %s sends the advert %s", r.id, sender, target.id)
		}
	}
	w.relateBy(r, target, w.between(1, 2), "m.replace")
	until := w.mark()
	w.relate(r, target, w.between(1, 4))
	if w.chance(25) {
		w.redactByHand(r, target, w.cast.founder)
	}
	ask := &record.Ask{Kind: record.ByEvent, Requester: w.requesterFor(target), Room: r.id, Event: target.id}
	if ask.WithEdits = w.chance(85); w.chance(50) {
		ask.Kind, ask.Event, ask.Contains = record.ByTime, "", phrases[0]
		ask.Since, ask.Until = since, pick(w.dice, 0, until)
	}
	w.sweep(ctx, ask)
}

// confirmPreview runs a time sweep as it was previewed, after a server has delivered more that is dated within its range.
func (w *world) confirmPreview(ctx context.Context, r *room) {
	since, server := w.mark(), pick(w.dice, farServer, raidServer)
	w.chatter(r)
	w.cutOff(r, server)
	for _, user := range w.present(r) {
		w.say(r, user, w.IntN(2), 0)
	}
	time.Sleep(w.millis(2, 20))
	preview := &record.Ask{Kind: record.ByTime, Requester: w.requester(), Room: r.id, Since: since, DryRun: true}
	w.ask(ctx, preview, w.sweepCall(preview))
	time.Sleep(w.millis(2, 20))
	w.reconnect(r, server, false)
	w.chatter(r)
	ask := &record.Ask{Kind: record.ByTime, Requester: preview.Requester, Room: r.id, Since: since, Until: preview.Preview.Until}
	ask.PreviewedAt = preview.Preview.CreatedAt
	w.sweep(ctx, ask)
}
