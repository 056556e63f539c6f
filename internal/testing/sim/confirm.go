package sim

import (
	"context"
	"maps"
	"net/http"
	"slices"
	"time"

	"redactd/internal/testing/sim/record"
)

// mostRooms is how many a history can have.
const mostRooms = 5

// previewFirst has a sweep previewed, lets the world move on, and sends the preview's confirm as it came.
func (w *world) previewFirst(ctx context.Context, ask *record.Ask) {
	// A global request need not name a room.
	r := w.rooms[max(slices.IndexFunc(w.rooms, func(r *room) bool { return r.id == ask.Room }), 0)]
	spared := pick(w.dice, w.cast.moderator, w.cast.remoteModerator, w.cast.outsider)
	w.say(r, spared, w.IntN(3), 0)
	preview := *ask
	preview.DryRun = true
	w.ask(ctx, &preview, w.sweepCall(&preview))
	for range w.between(1, 4) {
		time.Sleep(w.millis(2, 20))
		w.moveOn(ctx, r, &preview, spared)
	}
	deliver, confirm := w.chooseDelivery(ctx), preview.Preview.Confirm
	if preview.Status != http.StatusOK || confirm == nil {
		return
	}
	// The record has what was first asked and what was shown. Of the confirm, it has only the end of the range.
	confirmed := preview
	confirmed.DryRun, confirmed.Shown, confirmed.Preview = false, &preview.Preview, record.Report{}
	confirmed.Until, confirmed.PreviewedAt = record.RangeEnd(confirm)
	preview.Reason = "the preview of " + preview.Reason
	deliver(&confirmed, maps.Clone(confirm))
}

// moveOn is a step by which a request comes to select more than its preview showed.
func (w *world) moveOn(ctx context.Context, r *room, ask *record.Ask, spared string) {
	suspects := append(slices.Clone(ask.Users), w.suspect(r))
	if ask.User != "" {
		suspects = []string{ask.User}
	}
	suspect := pick(w.dice, suspects...)
	w.takeOne(
		option{4, func() { w.raider(r) }},
		option{3, func() { w.say(r, suspect, w.between(1, 3), 0) }},
		option{2, func() { w.chatter(r) }},
		option{3, func() { w.setLevel(r, spared, 0) }},
		option{1 + 7*one(ask.Global), func() { w.spread(suspect) }},
		option{6 * one(ask.Kind == record.ByRelation), func() { w.relate(r, said{ask.Event, suspect, "m.room.message"}, w.between(1, 3)) }},
		option{4 * one(ask.Kind == record.ByAddress || ask.Kind == record.BySenderOrAddress), func() { w.sayThroughRedactd(ctx, r) }},
		option{2, func() { w.reconnect(r, pick(w.dice, farServer, raidServer), false) }},
		option{2, func() { w.live(r) }},
	)
}

// spread has a sender and a raider turn up in another room, which is mostly a new one.
func (w *world) spread(user string) {
	r := pick(w.dice, w.rooms...)
	if w.chance(70) && len(w.rooms) < mostRooms {
		w.openRoom()
		r = w.rooms[len(w.rooms)-1]
	}
	if w.server.Membership(r.id, user) != "join" {
		w.join(r, user)
	}
	w.say(r, user, w.between(1, 3), 0)
	w.raider(r)
}

// previewWide previews a sweep of the kinds that have most room to widen.
func (w *world) previewWide(ctx context.Context, r *room) {
	since, raiders := w.beginRaid(r)
	ask := &record.Ask{Kind: record.BySender, Requester: w.requester(), Room: r.id, Global: true}
	ask.Bans = w.chance(40)
	w.takeOne(
		option{4, func() { ask = w.chooseRaiders(r, since, raiders) }},
		option{2, func() { ask.Kind, ask.Since, ask.Global, ask.Bans = record.ByTime, since, false, false }},
		option{2, func() { ask.User = pick(w.dice, raiders...) }},
		option{3, func() { w.chooseSenders(ask, r, raiders) }},
	)
	w.previewFirst(ctx, ask)
}
