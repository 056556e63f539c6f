package sim

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"time"

	"redactd/internal/testing/sim/record"
)

// ask sends a request and records it. It can be called on any goroutine.
func (w *world) ask(ctx context.Context, ask *record.Ask, c call) {
	c.as = ask.Requester
	var sent bool
	if ask.During, ask.Status, sent = w.request(ctx, ask.Reason, c); sent {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.history.Asks = append(w.history.Asks, ask)
	}
}

// request sends a call to the next replica, unless all are down, and tells the story of it.
func (w *world) request(ctx context.Context, reason string, c call) (during record.Span, status int, sent bool) {
	r := w.fleet.next()
	if r == nil {
		w.story.tell("%q finds redactd down", reason)
		return during, 0, false
	}
	w.story.tell("%s asks replica %d: %s %s %v", c.as, r.number, c.method, c.path, c.body)
	during.From = time.Now()
	status, body := w.do(ctx, r, c)
	if during.To = time.Now(); c.path == sweepsPath && status < http.StatusMultipleChoices {
		body = nil
	}
	w.story.tell("    %q gets %d %s", reason, status, body)
	return during, status, true
}

// meanwhile has the history go on without waiting, half of the time.
func (w *world) meanwhile(work func()) {
	if w.chance(50) {
		w.open.Go(work)
	} else {
		work()
	}
}

// requester is mostly someone with power, and sometimes anyone local.
func (w *world) requester() string {
	if w.chance(8) {
		return pick(w.dice, w.cast.regulars[0], w.cast.spammers[0])
	}
	if w.chance(10) {
		return w.cast.outsider
	}
	return pick(w.dice, w.cast.founder, w.cast.moderator, w.cast.moderator, w.cast.operator)
}

// mark notes the present as a moment for a range, and returns it.
func (w *world) mark() int64 {
	time.Sleep(2 * time.Millisecond)
	w.moments = append(w.moments, w.server.Now().UnixMilli())
	time.Sleep(2 * time.Millisecond)
	return w.moments[len(w.moments)-1]
}

func (w *world) chooseRange(ask *record.Ask) {
	from := w.IntN(len(w.moments))
	if w.chance(60) {
		from = max(len(w.moments)-w.between(1, 4), 0)
	}
	if ask.Since = w.moments[from]; w.chance(30) {
		ask.Until = pick(w.dice, w.moments[from:]...)
	}
}

func (w *world) sweepSender(ctx context.Context, r *room, user string) {
	ask := &record.Ask{Kind: record.BySender, Requester: w.requester(), Room: r.id, User: user, Global: w.chance(30)}
	if w.isLocal(user) && w.chance(12) && user != w.history.Settings.Bot {
		ask.Requester = user
	}
	if w.chance(25) {
		w.chooseRange(ask)
	}
	if w.chance(15) {
		ask.User, ask.Event = "", w.recent(r).id
	}
	ask.Bans, ask.IncludeModerators = w.chance(25), ask.Global && w.chance(15)
	w.sweep(ctx, ask)
}

func (w *world) sweepTime(ctx context.Context, r *room, since int64) {
	ask := &record.Ask{Kind: record.ByTime, Requester: w.requester(), Room: r.id, Since: since}
	if since == 0 {
		w.chooseRange(ask)
	}
	ask.Newcomers = w.chance(25)
	ask.Bans = ask.Newcomers && w.chance(50)
	w.sweep(ctx, ask)
}

func (w *world) sweepEvent(ctx context.Context, r *room) {
	target := w.recent(r)
	w.sweep(ctx, &record.Ask{
		Kind: record.ByEvent, Requester: w.requesterFor(target), Room: r.id, Event: target.id, Terms: record.Terms{WithEdits: w.chance(50)},
	})
}

func (w *world) requesterFor(target said) string {
	if w.chance(35) && w.isLocal(target.sender) && target.sender != w.history.Settings.Bot {
		return target.sender
	}
	return w.requester()
}

func (w *world) sweepAddress(ctx context.Context, r *room) {
	ask := &record.Ask{
		Kind: pick(w.dice, record.ByAddress, record.BySenderOrAddress), Requester: w.cast.operator,
		Room: r.id, User: w.cast.spammers[w.IntN(2)], Global: w.chance(50),
	}
	if w.chance(50) {
		ask.User, ask.Event = "", w.recent(r).id
	}
	if w.chance(20) {
		w.chooseRange(ask)
	}
	w.sweep(ctx, ask)
}

func (w *world) sweep(ctx context.Context, ask *record.Ask) {
	if ask.DryRun = w.chance(10); w.chance(20) {
		w.narrow(ask)
	}
	switch {
	case !ask.DryRun && w.chance(15):
		w.previewFirst(ctx, ask)
	case !ask.DryRun && w.chance(15):
		w.sweepWithKey(ctx, ask)
	default:
		c := w.sweepCall(ask)
		w.meanwhile(func() { w.ask(ctx, ask, c) })
	}
}

// sweepCall gives a sweep its reason, which for one that bans is often among those that stand for the flag.
func (w *world) sweepCall(ask *record.Ask) call {
	if ask.Reason = w.unique("sweep"); ask.Bans && w.chance(40) {
		ask.Reason = banWord + " " + ask.Reason
	}
	body := record.Object{"by": ask.Kind, "reason": ask.Reason}
	if ask.Global {
		if body["scope"] = "global"; ask.Event == "" {
			ask.Room = ""
		}
	}
	for key, value := range (record.Object{
		"room_id": ask.Room, "user_id": ask.User, "event_id": ask.Event, "since": ask.Since, "until": ask.Until, "dry_run": ask.DryRun,
		"contains": ask.Contains, "newcomers": ask.Newcomers, "ban": ask.Bans, "include_moderators": ask.IncludeModerators, "previewed_at": ask.PreviewedAt,
		"with_edits": ask.WithEdits, "quarantine_media": ask.Quarantine,
	}) {
		if !slices.Contains([]any{"", int64(0), false}, value) {
			body[key] = value
		}
	}
	for key, list := range map[string][]string{
		"user_ids": ask.Users, "user_globs": ask.Globs, "except_user_ids": ask.Except, "types": ask.Types, "rel_types": ask.RelTypes,
	} {
		if len(list) > 0 {
			body[key] = list
		}
	}
	return call{method: http.MethodPost, path: sweepsPath, body: body, reply: &ask.Preview}
}

// redactUser calls MSC4194 as a bot does: again while there is more, or after a failure.
func (w *world) redactUser(ctx context.Context, r *room, user string) {
	first := record.Ask{Kind: record.RedactUser, Reason: w.unique("bot"), Requester: w.requester(), Room: r.id, User: user, Limit: pick(w.dice, 3, 25, 25, 1000)}
	if w.isLocal(user) && w.chance(15) && user != w.history.Settings.Bot {
		first.Requester = user
	}
	path := roomPath("v1", r.id, "redact", "user", user) + "?limit=" + strconv.Itoa(first.Limit)
	w.meanwhile(func() {
		for n := range 6 {
			ask := first
			ask.Reason = fmt.Sprintf("%s, call %d", first.Reason, n+1)
			w.ask(ctx, &ask, call{method: http.MethodPost, path: path, body: record.Object{"reason": ask.Reason}, reply: &ask.Batch})
			if failed := ask.Status == http.StatusTooManyRequests || ask.Status >= http.StatusInternalServerError; !failed && !ask.Batch.More {
				return
			}
		}
	})
}

func (w *world) redactWithRelations(ctx context.Context, r *room, parent said) {
	ask := &record.Ask{Kind: record.RedactEvent, Reason: w.unique("redaction"), Requester: w.requesterFor(parent), Room: r.id, Event: parent.id}
	ask.RelTypes = pick(w.dice, nil, []string{"*"}, []string{"*"}, []string{"m.replace"}, []string{"m.annotation", "m.thread"})
	body := record.Object{"reason": ask.Reason}
	if ask.RelTypes != nil {
		body[pick(w.dice, "with_rel_types", "org.matrix.msc3912.with_relations")] = ask.RelTypes
	}
	r.watched = append(r.watched, parent)
	w.meanwhile(func() {
		w.ask(ctx, ask, call{method: http.MethodPut, path: roomPath("v3", r.id, "redact", parent.id, ask.Reason), body: body, reply: &ask.Single})
	})
}

// cancelLatest cancels the newest sweep, whether it is running, watching or over.
func (w *world) cancelLatest(ctx context.Context) {
	all, ok := w.list(ctx, sweepsPath, "")
	if !ok || len(all.Sweeps) == 0 {
		return
	}
	latest, began := all.Sweeps[0], time.Now()
	if _, again := w.history.Cancels[latest.Reason]; again {
		return
	}
	status, _ := w.do(ctx, w.fleet.next(), call{as: w.observer, method: http.MethodDelete, path: sweepsPath + "/" + latest.ID})
	w.history.Cancels[latest.Reason] = record.Cancel{During: record.Span{From: began, To: time.Now()}, Confirmed: status == http.StatusOK}
	w.story.tell("%q is cancelled: %d", latest.Reason, status)
}
