package sim

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"sync"
	"time"

	"redactd/internal/testing/sim/memserver"
	"redactd/internal/testing/sim/record"
)

// sweepWithKey counts each requester's keys from 1, so that different people use the same ones.
func (w *world) sweepWithKey(ctx context.Context, ask *record.Ask) {
	body := w.sweepCall(ask).body
	w.keys[ask.Requester]++
	body["idempotency_key"] = fmt.Sprint("key ", w.keys[ask.Requester])
	w.chooseDelivery(ctx)(ask, body)
}

// chooseDelivery decides how often a request with a key is sent. It throws all its dice at once, as redactd decides
// whether there will be anything to send.
func (w *world) chooseDelivery(ctx context.Context) func(*record.Ask, record.Object) {
	pause, skip := w.millis(0, 150), w.IntN(10)
	ways := []func(send func()){
		func(send func()) { send() },
		func(send func()) {
			send()
			w.story.tell("that reply is lost")
			time.Sleep(pause)
			send()
		},
		func(send func()) {
			var both sync.WaitGroup
			both.Go(send)
			both.Go(send)
			both.Wait()
		},
		func(send func()) {
			w.inject(memserver.Fault{Failure: memserver.KillAfter, Path: "/", Skip: skip, Times: 1})
			send()
			time.Sleep(pause)
			w.fleet.fail(w.revive(ctx))
			send()
		},
	}
	way := ways[pick(w.dice, 0, 0, 0, 1, 1, 2, 2, 2, 3*one(w.badness > 0))]
	alter, afterCalm := w.chooseAlteration(), w.chance(10)
	return func(ask *record.Ask, body record.Object) {
		way(func() { w.sendKeyed(ctx, ask, body, false) })
		if afterCalm {
			w.fleet.fail(w.awaitCalm(ctx))
		}
		if slices.ContainsFunc(ask.Sends, func(send record.Send) bool { return send.Status == http.StatusAccepted }) {
			if alter != nil {
				other := maps.Clone(body)
				alter(other)
				w.sendKeyed(ctx, ask, other, true)
			}
			if alter != nil || afterCalm {
				w.sendKeyed(ctx, ask, body, false)
			}
		}
		slices.SortFunc(ask.Sends, func(a, b record.Send) int { return a.During.From.Compare(b.During.From) })
		if len(ask.Sends) > 0 {
			w.mu.Lock()
			defer w.mu.Unlock()
			w.history.Asks = append(w.history.Asks, ask)
		}
	}
}

// chooseAlteration returns a change that leaves a body valid, or nil.
func (w *world) chooseAlteration() func(record.Object) {
	reason := w.unique("another body")
	narrower := func(body record.Object) { body["except_user_ids"] = []string{"@nobody:" + raidServer} }
	wider := func(body record.Object) {
		before := len(body)
		for _, key := range []string{"only_user_ids", "only_room_ids", "except_user_ids", "types"} {
			delete(body, key)
		}
		if len(body) == before {
			narrower(body)
		}
	}
	return pick(w.dice, nil, nil, nil, narrower, wider, func(body record.Object) { body["reason"] = reason })
}

// sendKeyed sends a request once, and adds that to its record. It can be called on any goroutine.
func (w *world) sendKeyed(ctx context.Context, ask *record.Ask, body record.Object, altered bool) {
	send := record.Send{Altered: altered, Reason: fmt.Sprint(body["reason"])}
	c := call{as: ask.Requester, method: http.MethodPost, path: sweepsPath, body: body, reply: &send.Reply}
	var sent bool
	if send.During, send.Status, sent = w.request(ctx, send.Reason, c); sent {
		w.mu.Lock()
		defer w.mu.Unlock()
		ask.Sends = append(ask.Sends, send)
	}
}
