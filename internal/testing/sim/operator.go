package sim

import (
	"context"

	"redactd/internal/testing/sim/memserver"
	"redactd/internal/testing/sim/record"
)

func (w *world) post(r *room, sender, file string) {
	draft := memserver.Draft{Sender: sender, Type: pick(w.dice, "m.room.message", "m.sticker"), Content: record.Object{"body": w.text(sender), "url": file}}
	if eventID := w.send(r, draft); eventID != "" {
		w.story.tell("%s: %s posts %s with %s", r.id, sender, file, eventID)
	}
}

// sweepFiles goes after someone who has posted files: their own, some of which a bystander has posted too, and a bystander's.
func (w *world) sweepFiles(ctx context.Context, r *room) {
	since, user := w.mark(), w.raider(r)
	bystander := w.newAccount("bystander", record.ServerOf(user))
	w.join(r, bystander)
	for range w.between(1, 4) {
		uploader := pick(w.dice, user, user, user, bystander)
		file := w.server.Upload(uploader, w.chance(85))
		if uploader == bystander || w.chance(15) {
			w.post(r, bystander, file)
		}
		w.post(r, user, file)
	}
	if w.chance(20) {
		w.redactByHand(r, w.recent(r), w.cast.founder)
	}
	ask := &record.Ask{Kind: record.BySender, Requester: w.cast.operator, Room: r.id, User: user, Global: w.chance(30)}
	if ask.Bans = w.chance(20); w.chance(25) {
		ask.Kind, ask.User, ask.Global, ask.Since = record.ByTime, "", false, since
		ask.Newcomers, ask.Except = true, []string{bystander}
	}
	ask.Quarantine = w.chance(85) && w.history.Settings.AdminToken && w.history.Settings.Software == record.Synapse
	w.sweep(ctx, ask)
}

// sweepDeparted has the operator clear a local sender whom the appservice cannot act as any more.
func (w *world) sweepDeparted(ctx context.Context, r *room) {
	user := w.newAccount("raider", w.history.Settings.ServerName)
	w.join(r, user)
	w.say(r, user, w.between(1, 4), 0)
	since := w.mark()
	w.say(r, user, w.between(1, 6), 0)
	if w.chance(25) {
		w.redactByHand(r, w.recent(r), w.cast.founder)
	}
	w.setMember(r, pick(w.dice, user, w.cast.founder), user, record.Object{"membership": "leave"}, 0)
	ask := &record.Ask{Kind: record.BySender, Requester: w.cast.operator, Room: r.id, User: user, Global: w.chance(30)}
	if w.chance(30) {
		ask.Since = since
	}
	w.sweep(ctx, ask)
}
