package main

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"time"

	"redactd/internal/testing/testserver"
)

// standIn is a homeserver that answers at once, for the parts that measure redactd alone.
type standIn struct {
	url, moderator  string
	polls, redacted atomic.Int64
	endPolls        chan struct{}
}

// startAlone starts a redactd on the given database, with a stand-in for its homeserver.
func startAlone(t testserver.T, settings ...testserver.Settings) (*testserver.Redactd, *standIn) {
	stack := testserver.Dedicated(t, testserver.Options{Bare: true})
	stack.Home.Stop()
	home := &standIn{moderator: "@moderator:" + stack.Home.Name, endPolls: make(chan struct{})}
	server := httptest.NewServer(home)
	t.Cleanup(server.Close)
	home.url = server.URL
	all := testserver.Settings{"homeserver.url": server.URL}
	for _, more := range settings {
		maps.Copy(all, more)
	}
	return stack.StartRedactd(all), home
}

func (s *standIn) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	reply := testserver.Object{}
	state := func(eventType, key string, content testserver.Object) testserver.Object {
		return testserver.Object{"event_id": "$" + eventType, "type": eventType, "state_key": key, "sender": s.moderator, "content": content}
	}
	switch path := r.URL.Path; {
	case strings.HasSuffix(path, "/whoami"):
		reply["user_id"] = s.moderator
	case strings.Contains(path, "/redact/"):
		s.redacted.Add(1)
		reply["event_id"] = "$" + rand.Text()
	case strings.HasSuffix(path, "/joined_members"):
		reply["joined"] = testserver.Object{s.moderator: testserver.Object{}}
	case strings.HasSuffix(path, "/messages"):
		reply["chunk"], reply["start"] = []any{}, "head"
	case strings.Contains(path, "/state/"):
		eventType, key, _ := strings.Cut(path[strings.Index(path, "/state/")+len("/state/"):], "/")
		reply = state(eventType, key, testserver.Object{"room_version": "12", "membership": "join"})
	case strings.HasSuffix(path, "/sync"):
		s.polls.Add(1)
		select {
		case <-s.endPolls:
		case <-r.Context().Done():
		}
	}
	_ = json.NewEncoder(w).Encode(reply)
}

// opaque is as long and as scattered as a real event or room ID.
func opaque(sigil string, n int) string {
	sum := sha256.Sum256(fmt.Append(nil, sigil, n))
	return sigil + base64.RawURLEncoding.EncodeToString(sum[:])
}

// message is the nth of a stream of ordinary messages.
func message(n int, room, sender string) testserver.Object {
	return testserver.Object{
		"event_id": opaque("$", n), "room_id": room, "sender": sender, "type": "m.room.message", "origin_server_ts": time.Now().UnixMilli(),
		"content":  testserver.Object{"msgtype": "m.text", "body": "A message of about the usual length, number " + fmt.Sprint(n), "m.mentions": testserver.Object{}},
		"unsigned": testserver.Object{"age": 40},
	}
}

// transaction encodes 100 events, from the nth on.
func transaction(t testserver.T, from int, event func(n int) testserver.Object) string {
	events := make([]testserver.Object, 100)
	for i := range events {
		events[i] = event(from + i)
	}
	body, err := json.Marshal(testserver.Object{"events": events})
	must(t, err)
	return string(body)
}

func push(redactd *testserver.Redactd, body string) {
	redactd.Client(redactd.HSToken).Must(http.MethodPut, "/_matrix/app/v1/transactions/"+rand.Text(), body)
}
