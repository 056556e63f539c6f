// Package contract holds what redactd relies on a homeserver to do, as tests that any Homeserver can be put
// through. They run on the one in memory and on Synapse, which is what makes a simulation on the former worth anything.
package contract

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
)

// Account is a local user.
type Account struct{ ID, Token string }

// Site is where a homeserver listens, and the tokens of an admin and of an appservice that may act as anyone.
type Site struct{ URL, AdminToken, AppserviceToken string }

// Homeserver does for one test what the client API cannot. It has one remote server, with one user.
type Homeserver interface {
	Site() Site
	Register() Account
	// CreateRoom makes a public room.
	CreateRoom(founder Account, version int) string
	// Upload stores a file that is like no other, and returns its address.
	Upload(as Account) string
	// RemoteJoin has the remote user join, and returns their ID.
	RemoteJoin(room string) string
	// RemoteSend has them send a message with this timestamp, and returns once it has arrived.
	RemoteSend(room string, claimed time.Time) string
	// RemoteSendUnaware has them send n messages before their server hears of what meanwhile does.
	RemoteSendUnaware(room string, n int, meanwhile func()) []string
	// Gap has them send n messages, of which their server delivers only the last.
	Gap(room string, n int) []string
	// DeliverAtOnce gives the remote server what send has sent only afterwards, and returns what it has dropped of that.
	DeliverAtOnce(room string, send func() []string) (dropped []string)
	SilenceHistory(room string) (answer func())
	RefuseHistory(room string) (answer func())
	// Pushed waits for the pushes that are due, and returns every event that the appservice has been sent.
	Pushed() []json.RawMessage
}

// Run puts a kind of homeserver through every test.
func Run(t *testing.T, open func(*testing.T) Homeserver) {
	for _, tests := range []map[string]func(*scene){reading, writing, moderating, administering, federating, flooding} {
		for name, test := range tests {
			t.Run(name, func(t *testing.T) {
				if flooding[name] == nil {
					t.Parallel()
				}
				s := &scene{Homeserver: open(t), t: t}
				s.moderator, s.member = s.Register(), s.Register()
				test(s)
			})
		}
	}
}

type (
	object = map[string]any
	result = gjson.Result
)

// scene is a room with its founder, the moderator, and one other member.
type scene struct {
	Homeserver
	t                 *testing.T
	moderator, member Account
	room              string
}

func (s *scene) open(version int) {
	s.room = s.CreateRoom(s.moderator, version)
	s.must(s.member.Token, http.MethodPost, s.path("/join"), object{})
}

// path is a path of the client API below the room, with each value escaped.
func (s *scene) path(format string, values ...string) string {
	escaped := make([]any, len(values))
	for i, value := range values {
		escaped[i] = url.PathEscape(value)
	}
	return "/_matrix/client/v3/rooms/" + url.PathEscape(s.room) + fmt.Sprintf(format, escaped...)
}

func (s *scene) try(ctx context.Context, token, method, path string, body any) (int, gjson.Result, error) {
	var data []byte
	if body != nil {
		var err error
		if data, err = json.Marshal(body); err != nil {
			return 0, gjson.Result{}, err
		}
	}
	request, err := http.NewRequestWithContext(ctx, method, s.Site().URL+path, bytes.NewReader(data))
	if err != nil {
		return 0, gjson.Result{}, err
	}
	request.Header.Set("Authorization", "Bearer "+token)
	reply, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0, gjson.Result{}, err
	}
	defer reply.Body.Close()
	data, err = io.ReadAll(reply.Body)
	return reply.StatusCode, gjson.ParseBytes(data), err
}

func (s *scene) expect(status int, token, method, path string, body any) gjson.Result {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(s.t.Context(), 90*time.Second)
	defer cancel()
	got, reply, err := s.try(ctx, token, method, path, body)
	require.NoError(s.t, err)
	require.Equal(s.t, status, got, "%s %s: %s", method, path, reply.Raw)
	return reply
}

func (s *scene) must(token, method, path string, body any) gjson.Result {
	s.t.Helper()
	return s.expect(http.StatusOK, token, method, path, body)
}

func (s *scene) get(token, path string) gjson.Result {
	s.t.Helper()
	return s.must(token, http.MethodGet, path, nil)
}

func (s *scene) put(as Account, path string, body object) string {
	s.t.Helper()
	return s.must(as.Token, http.MethodPut, path, body).Get("event_id").Str
}

func (s *scene) send(as Account, n int) []string {
	s.t.Helper()
	sent := make([]string, n)
	for i := range sent {
		sent[i] = s.put(as, s.path("/send/m.room.message/%s", rand.Text()), object{"msgtype": "m.text", "body": rand.Text()})
	}
	return sent
}

func (s *scene) redact(as Account, target string) string {
	s.t.Helper()
	return s.put(as, s.path("/redact/%s/%s", target, rand.Text()), object{"reason": "spam"})
}

func (s *scene) setMember(as Account, user string, content object) string {
	s.t.Helper()
	return s.put(as, s.path("/state/m.room.member/%s", user), content)
}

// actFor makes a call with the appservice's token, for a user.
func (s *scene) actFor(status int, user Account, method, path string, body any) gjson.Result {
	s.t.Helper()
	return s.expect(status, s.Site().AppserviceToken, method, path+query("user_id", user.ID), body)
}

func (s *scene) event(eventID string) gjson.Result {
	s.t.Helper()
	return s.get(s.moderator.Token, s.path("/event/%s", eventID))
}

// query encodes keys and values in turn.
func query(pairs ...string) string {
	values := url.Values{}
	for pair := range slices.Chunk(pairs, 2) {
		values.Set(pair[0], pair[1])
	}
	return "?" + values.Encode()
}

// messages reads a page as the moderator.
func (s *scene) messages(pairs ...string) gjson.Result {
	s.t.Helper()
	return s.get(s.moderator.Token, s.path("/messages")+query(pairs...))
}

func (s *scene) adminMessages(pairs ...string) gjson.Result {
	s.t.Helper()
	return s.get(s.Site().AdminToken, "/_synapse/admin/v1/rooms/"+url.PathEscape(s.room)+"/messages"+query(pairs...))
}

func bySender(user string) string {
	return fmt.Sprintf(`{"senders":[%q],"types":["m.room.message"]}`, user)
}

const withGraph = `{"event_format":"federation"}`

func (s *scene) pushed(eventID string) gjson.Result {
	return s.pushes()[eventID]
}

func (s *scene) pushes() map[string]gjson.Result {
	events := map[string]gjson.Result{}
	for _, raw := range s.Pushed() {
		event := gjson.ParseBytes(raw)
		events[event.Get("event_id").Str] = event
	}
	return events
}

func texts(list gjson.Result) []string {
	found := []string{}
	for _, item := range list.Array() {
		found = append(found, item.Str)
	}
	return found
}

func ids(page gjson.Result) []string { return texts(page.Get("chunk.#.event_id")) }

func newestFirst(events []string) []string {
	reversed := slices.Clone(events)
	slices.Reverse(reversed)
	return reversed
}
