package main

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

// raid is a flooded room, and who is to clear it.
type raid struct {
	t                         testserver.T
	way                       way
	stack                     *testserver.Stack
	redactd                   *testserver.Redactd
	owner, moderator, spammer *testserver.User
	// spammers begins with spammer.
	spammers []*testserver.User
	room     id.RoomID
	// parent is the root of the thread that the spam is in, if it is in one.
	parent         id.EventID
	spam, innocent []id.EventID
}

// way is one means of clearing a raid. It returns when the last redaction has been made.
type way struct {
	name  string
	clear func(*raid)
	// ours marks redactd's ways. The others run on a Synapse that has no appservice.
	ours bool
	// lifted says that the moderator's rate limit is lifted.
	lifted, thread bool
	// optional ways run only if they are asked for.
	optional bool
	// accomplices share the flood with the spammer.
	accomplices int
}

var (
	clientLoop  = way{name: "A client loop, limits lifted", clear: loopAsClient, lifted: true}
	oneCall     = way{name: "redactd: MSC4194", clear: func(r *raid) { r.loopAsBot("?limit=1000") }, ours: true}
	flaggedBan  = way{name: "redactd: a flagged ban", clear: banWithFlag, ours: true}
	synapsesOwn = way{name: "Synapse's admin redaction", clear: redactAsAdmin, optional: true}
	adminRoute  = way{name: "redactd: the admin redaction", clear: redactAsAdmin, ours: true, optional: true}
	limitedLoop = way{name: fmt.Sprintf("A client loop, default limits, %d events", limitedSample), optional: true}

	ways = []way{
		clientLoop, oneCall, flaggedBan, synapsesOwn, adminRoute,
		{name: "Synapse's own MSC3912", clear: func(r *raid) { r.redactThread(r.moderator) }, lifted: true, thread: true, optional: true},
		{name: "redactd: a bot at 25 a call", clear: func(r *raid) { r.loopAsBot("") }, ours: true, optional: true},
		// The moderator's join and these bans fit into Synapse's burst of 10.
		{name: "redactd: flagged bans of 8 accounts", clear: banWithFlag, ours: true, accomplices: 7, optional: true},
	}
)

func (r *raid) spammerIDs() (all []id.UserID) {
	for _, spammer := range r.spammers {
		all = append(all, spammer.ID)
	}
	return all
}

func loopAsClient(r *raid) {
	filter, err := json.Marshal(map[string]any{"senders": r.spammerIDs(), "types": []string{"m.room.message"}})
	must(r.t, err)
	query := url.Values{"dir": {"b"}, "limit": {"1000"}, "filter": {string(filter)}}
	for {
		page := r.moderator.Must(http.MethodGet, testserver.Path("/_matrix/client/v3/rooms/%s/messages?", r.room)+query.Encode(), nil)
		for _, event := range page.Get("chunk.#.event_id").Array() {
			path := testserver.Path("/_matrix/client/v3/rooms/%s/redact/%s/%s", r.room, event.Str, rand.Text())
			reply := r.moderator.Do(http.MethodPut, path, testserver.Object{})
			for ; reply.Status == http.StatusTooManyRequests; reply = r.moderator.Do(http.MethodPut, path, testserver.Object{}) {
				time.Sleep(time.Duration(reply.Get("retry_after_ms").Int()) * time.Millisecond)
			}
			must(r.t, reply.Failure())
		}
		if page.Get("end").Str == "" || page.Get("chunk.#").Int() == 0 {
			return
		}
		query.Set("from", page.Get("end").Str)
	}
}

func redactAsAdmin(r *raid) {
	admin := r.stack.ServerAdmin("admin")
	if r.way.ours {
		admin = admin.Via(r.redactd)
	}
	task := admin.Must(http.MethodPost, testserver.Path("/_synapse/admin/v1/user/%s/redact", r.spammer.ID),
		testserver.Object{"rooms": []id.RoomID{r.room}, "limit": 2 * len(r.spam)}).Get("redact_id").Str
	poll(r.t, func() bool {
		status := admin.Must(http.MethodGet, testserver.Path("/_synapse/admin/v1/user/redact_status/%s", task), nil).Get("status").Str
		return status == "complete" || status == "failed"
	})
}

// startSweep returns the path of a new sweep by sender in the room.
func (r *raid) startSweep(request testserver.Object) string {
	request["by"], request["room_id"] = "sender", r.room
	return "/_redactd/v1/sweeps/" + r.moderator.Via(r.redactd).Must(http.MethodPost, "/_redactd/v1/sweeps", request).Get("id").Str
}

func (r *raid) await(sweep string) {
	poll(r.t, func() bool {
		return r.moderator.Via(r.redactd).Must(http.MethodGet, sweep, nil).Get("state").Str != "running"
	})
}

func (r *raid) redactThread(by *testserver.User) {
	by.Redact(r.room, r.parent, testserver.Object{"org.matrix.msc3912.with_relations": []string{"m.thread"}})
	poll(r.t, func() bool {
		left := r.moderator.Must(http.MethodGet, testserver.Path("/_matrix/client/v1/rooms/%s/relations/%s?limit=1", r.room, r.parent), nil)
		return left.Get("chunk.#").Int() == 0
	})
}

func (r *raid) loopAsBot(query string) {
	path := testserver.Path("/_matrix/client/v1/rooms/%s/redact/user/%s", r.room, r.spammer.ID) + query
	for more := true; more; {
		more = r.moderator.Via(r.redactd).Must(http.MethodPost, path, testserver.Object{}).Get("is_more_events").Bool()
	}
}

func banWithFlag(r *raid) {
	moderator := r.moderator.Via(r.redactd)
	for _, spammer := range r.spammers {
		moderator.Must(http.MethodPost, testserver.Path("/_matrix/client/v3/rooms/%s/ban", r.room), testserver.Object{"user_id": spammer.ID, "redact_events": true})
	}
	r.awaitSweeps()
}

func (r *raid) awaitSweeps() {
	list := r.moderator.Via(r.redactd).Must(http.MethodGet, "/_redactd/v1/sweeps?room_id="+url.QueryEscape(string(r.room)), nil)
	for _, sweep := range list.Get("sweeps.#.id").Array() {
		r.await("/_redactd/v1/sweeps/" + sweep.Str)
	}
}

// newRaid floods a new room. It has version 10, the last in which Synapse's own MSC3912 works.
func newRaid(t testserver.T, stack *testserver.Stack, redactd *testserver.Redactd, w way, size int, limited bool) *raid {
	r := &raid{t: t, way: w, stack: stack, redactd: redactd, owner: stack.User("owner"), moderator: stack.User("moderator")}
	for range 1 + w.accomplices {
		r.spammers = append(r.spammers, stack.User("spammer"))
	}
	r.spammer = r.spammers[0]
	if limited {
		for _, user := range append(r.spammers, r.owner) {
			user.LimitRate(0, 0)
		}
		if w.lifted {
			r.moderator.LimitRate(0, 0)
		}
	}
	r.room = r.owner.CreateRoomVersion(10, append(r.spammers, r.moderator)...)
	r.owner.SetPower(r.room, r.moderator.ID, 50)
	if w.thread {
		r.parent = r.spammer.Send(r.room, "the root of a thread of spam")
		for i := range size {
			r.spam = append(r.spam, r.spammer.SendEvent(r.room, "m.room.message", testserver.Object{
				"msgtype": "m.text", "body": fmt.Sprint("spam ", i), "m.relates_to": testserver.Object{"rel_type": "m.thread", "event_id": r.parent},
			}))
		}
	} else {
		for i, spammer := range r.spammers {
			r.spam = append(r.spam, spammer.FloodUnordered(r.room, (size-len(r.spam))/(len(r.spammers)-i))...)
		}
	}
	// This merges what the flood forked, so that every way starts from one extremity.
	r.innocent = r.owner.Flood(r.room, 2)
	return r
}

// checkGone counts the spam that can still be read, and the homeserver's filler events.
// It fails the run if redactd left any, redacted any twice, or took what was not spam.
func (r *raid) checkGone() (left, fillers int) {
	timeline := r.moderator.Timeline(r.room)
	if left = len(timeline.Readable(r.spam...)); left > 0 && r.way.ours {
		r.t.Fatalf("%s: %d of %d events can still be read", r.way.name, left, len(r.spam))
	}
	if len(timeline.Readable(r.innocent...)) != len(r.innocent) {
		r.t.Fatalf("%s: the owner's messages are gone", r.way.name)
	}
	for target, redactions := range timeline.Redactions() {
		if len(redactions) > 1 && r.way.ours {
			r.t.Fatalf("%s: %s was redacted %d times", r.way.name, target, len(redactions))
		}
	}
	for _, event := range timeline {
		if event.Type == "org.matrix.dummy_event" {
			fillers++
		}
	}
	return left, fillers
}
