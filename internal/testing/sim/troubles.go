package sim

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"redactd/internal/testing/sim/memserver"
)

func (w *world) cutOff(r *room, server string) {
	if _, already := r.cutOff[server]; !already {
		r.cutOff[server] = w.present(r)
		w.server.CutOff(r.id, server)
		w.story.tell("%s: %s is cut off", r.id, server)
	}
}

func (w *world) reconnect(r *room, server string, onlyNewest bool) {
	if _, cutOff := r.cutOff[server]; cutOff {
		delete(r.cutOff, server)
		w.server.Reconnect(r.id, server, onlyNewest)
		w.story.tell("%s: %s is back, and delivers %s", r.id, server, map[bool]string{false: "everything", true: "only its newest"}[onlyNewest])
	}
}

func (w *world) toggleCutOff(r *room) {
	if len(r.cutOff) == 0 {
		w.cutOff(r, pick(w.dice, farServer, raidServer))
		return
	}
	w.reconnect(r, slices.Sorted(maps.Keys(r.cutOff))[0], w.chance(50))
}

func (w *world) setAnswer(r *room, server string, answer memserver.Answer) {
	w.server.SetAnswer(r.id, server, answer)
	w.story.tell("%s: asked for history, %s %s", r.id, server, answer)
}

// mend ends a room's troubles with other servers.
func (w *world) mend(r *room) {
	for _, server := range []string{farServer, raidServer} {
		w.server.SetAnswer(r.id, server, memserver.Gives)
		w.reconnect(r, server, false)
	}
}

func (w *world) setFlow(flow memserver.Flow) {
	w.server.SetFlow(flow)
	w.story.tell("pushes are %s", flow)
}

func (w *world) troublePushes() {
	if w.chance(20) {
		n := w.between(1, 60)
		if w.history.Repeated.IsZero() {
			w.history.Repeated = time.Now()
		}
		w.server.RepeatPushes(n)
		w.story.tell("the last %d events are pushed again", n)
		return
	}
	w.setFlow(pick(w.dice, memserver.Prompt, memserver.Prompt, memserver.Stalled, memserver.Stalled, memserver.Lost, memserver.Trickling))
}

func (w *world) troubleCalls() {
	fault := memserver.Fault{
		Failure: pick(w.dice,
			memserver.RateLimit, memserver.ServerError, memserver.BadGateway, memserver.Hang,
			memserver.LoseReply, memserver.LoseReply, memserver.ErrorAfter, memserver.Slow),
		Path: pick(w.dice, "/redact/", "/redact/", "/redact/", "/messages", "/state", "/"),
		Skip: w.IntN(6), Times: w.between(1, 3), Wait: w.millis(20, 600),
	}
	if w.chance(10) {
		fault.Wait, fault.Times = w.millis(2000, 7000), 1
	}
	w.inject(fault)
}

func (w *world) inject(fault memserver.Fault) {
	w.server.Inject(fault)
	w.story.tell("after %d calls to %q, the next %d %s (%s)", fault.Skip, strings.TrimSpace(fault.Method+" "+fault.Path), fault.Times, fault.Failure, fault.Wait)
}

// kill ends a replica at once, after a moment, or at one of its calls to the homeserver.
func (w *world) kill(ctx context.Context) {
	if w.chance(60) {
		w.inject(memserver.Fault{
			Failure: pick(w.dice, memserver.KillBefore, memserver.KillAfter, memserver.KillAfter),
			Path:    pick(w.dice, "/redact/", "/redact/", "/"), Skip: w.IntN(12), Times: 1,
		})
		return
	}
	delay := w.millis(0, 150)
	w.open.Go(func() {
		time.Sleep(delay)
		if r := w.fleet.next(); r != nil {
			w.fleet.kill(ctx, r)
		}
	})
}

func (w *world) restartHomeserver() {
	w.server.Restart()
	w.story.tell("the homeserver restarts, and forgets its transaction IDs")
}

// refuseRedaction rarely makes the refusal a 500, as redactd takes most of a minute to give up on that.
func (w *world) refuseRedaction(r *room) {
	target, with500 := w.recent(r), w.chance(8) && !w.broken
	w.broken = w.broken || with500
	w.server.RefuseRedaction(target.id, with500)
	w.story.tell("%s: every redaction of %s will get a %d", r.id, target.id, map[bool]int{false: 403, true: 500}[with500])
}
