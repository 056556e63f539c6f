package testserver

import (
	"crypto/rand"
	"io"
	"net/http"
	"regexp"
	"strings"
	"sync"

	"github.com/tidwall/gjson"
	"maunium.net/go/mautrix/id"
)

// outsiderPrefix begins the localparts that the shared registration leaves out.
const outsiderPrefix = "."

// fanout is the one appservice of the shared homeserver. It hands each test's gate the events
// of that test's rooms only, so that no redactd acts on another's bans. A room belongs to the
// first test whose user appears in it.
type fanout struct {
	asToken, users string

	mu      sync.Mutex
	owners  map[string]*Gate // by user ID and by room ID
	markers map[id.EventID]bool
}

// startFanout returns the fan-out and the path of its registration.
func startFanout(t T, h *Homeserver) (*fanout, string) {
	t.Helper()
	f := &fanout{
		asToken: rand.Text(),
		users:   "@[^" + outsiderPrefix + "].*:" + regexp.QuoteMeta(h.Name),
		owners:  map[string]*Gate{},
		markers: map[id.EventID]bool{},
	}
	return f, h.writeYAML(t, "fanout.yaml", Object{
		"id": "redactd", "url": serve(t, f), "as_token": f.asToken, "hs_token": rand.Text(),
		"sender_localpart": "redactd", "rate_limited": false,
		"namespaces": Object{
			"users": []Object{{"regex": f.users, "exclusive": false}},
			"rooms": []Object{{"regex": "!.*", "exclusive": false}},
		},
	})
}

// ServeHTTP answers pings itself: gates retry at once, so there is no backoff for one to end.
func (f *fanout) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if strings.HasPrefix(r.URL.Path, transactionsPath) {
		body, err := io.ReadAll(r.Body)
		if err != nil {
			panic(http.ErrAbortHandler)
		}
		f.route(parseEvents(gjson.GetBytes(body, "events")))
	}
	acknowledge(r).write(w)
}

func (f *fanout) route(events []Event) {
	f.mu.Lock()
	defer f.mu.Unlock()
	shares := map[*Gate][]Event{}
	for _, event := range events {
		gate := f.ownerOf(event.Room.String(), event.Sender.String(), event.Get("state_key").Str)
		switch {
		case gate != nil:
			f.owners[event.Room.String()] = gate
			shares[gate] = append(shares[gate], event)
		case event.Type == "test.marker":
			f.markers[event.ID] = true
		}
	}
	for gate, share := range shares {
		gate.enqueue(share)
	}
}

func (f *fanout) ownerOf(ids ...string) *Gate {
	for _, key := range ids {
		if gate := f.owners[key]; gate != nil {
			return gate
		}
	}
	return nil
}

func (f *fanout) assign(user id.UserID, gate *Gate) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.owners[user.String()] = gate
}

func (f *fanout) has(marker id.EventID) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.markers[marker]
}
