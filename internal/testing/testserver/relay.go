package testserver

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"time"

	"github.com/tidwall/gjson"
	"maunium.net/go/mautrix/id"
)

const (
	keyVersion         = "test"
	federationSend     = "/_matrix/federation/v1/send/"
	federationBackfill = "/_matrix/federation/v1/backfill/"
	maxPDUs            = 50
)

// relay is a Synapse's federation port. It can hold back the events of single rooms, as a slow
// network would, so tests that share two servers do not stall each other. The events stay as
// their origin signed them; only the transaction around them is signed anew.
type relay struct {
	name   string
	key    ed25519.PrivateKey
	target string
	peer   *relay
	others http.Handler

	mu   sync.Mutex // It is held while sending: Synapse takes one transaction at a time from an origin.
	held map[id.RoomID][]json.RawMessage

	// historyFaults holds, by room, what stands in for the answers to requests for its history.
	historyFaults sync.Map
}

func startRelay(t T, target string) *relay {
	t.Helper()
	_, key, err := ed25519.GenerateKey(nil)
	check(t, err)
	r := &relay{key: key, target: target, others: passThrough(t, target), held: map[id.RoomID][]json.RawMessage{}}
	server := httptest.NewUnstartedServer(r)
	server.Config.ErrorLog = quiet
	_, port, err := net.SplitHostPort(server.Listener.Addr().String())
	check(t, err)
	r.name = "localhost:" + port // Synapse refuses to federate with an IP literal.
	server.StartTLS()
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	return r
}

func (r *relay) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	if room, ok := strings.CutPrefix(req.URL.Path, federationBackfill); ok {
		if fault, _ := r.historyFaults.Load(id.RoomID(room)); fault != nil && !fault.(func(context.Context) bool)(req.Context()) {
			JSON(http.StatusForbidden, `{"errcode": "M_FORBIDDEN"}`).write(w)
			return
		}
	}
	if !strings.HasPrefix(req.URL.Path, federationSend) {
		r.others.ServeHTTP(w, req)
		return
	}
	body, err := io.ReadAll(req.Body)
	if err != nil {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	var passing []json.RawMessage
	for _, pdu := range gjson.GetBytes(body, "pdus").Array() {
		room := id.RoomID(pdu.Get("room_id").Str)
		if held, paused := r.held[room]; paused {
			r.held[room] = append(held, json.RawMessage(pdu.Raw))
		} else {
			passing = append(passing, json.RawMessage(pdu.Raw))
		}
	}
	edus := json.RawMessage("[]")
	if sent := gjson.GetBytes(body, "edus"); sent.Exists() {
		edus = json.RawMessage(sent.Raw)
	}
	r.send(passing, edus).write(w)
}

func (r *relay) pause(room id.RoomID) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, paused := r.held[room]; !paused {
		r.held[room] = nil
	}
}

// keepNewest drops all that is held of a room but the newest event, once that is the message with this body.
func (r *relay) keepNewest(room id.RoomID, body string) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	held := r.held[room]
	if len(held) == 0 || gjson.GetBytes(held[len(held)-1], "content.body").Str != body {
		return fmt.Errorf("%q is not among the %d events that were sent to %s", body, len(held), r.name)
	}
	r.held[room] = held[len(held)-1:]
	return nil
}

// resume delivers what was held. After an error it can be called again.
func (r *relay) resume(room id.RoomID) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	for len(r.held[room]) > 0 {
		n := min(len(r.held[room]), maxPDUs)
		if err := r.send(r.held[room][:n], json.RawMessage("[]")).Failure(); err != nil {
			return err
		}
		r.held[room] = r.held[room][n:]
	}
	delete(r.held, room)
	return nil
}

// send makes a transaction from the peer.
// https://spec.matrix.org/v1.16/server-server-api/#request-authentication
func (r *relay) send(pdus []json.RawMessage, edus json.RawMessage) Reply {
	uri := federationSend + rand.Text()
	content := Object{
		"origin": r.peer.name, "origin_server_ts": time.Now().UnixMilli(),
		"pdus": append([]json.RawMessage{}, pdus...), "edus": edus,
	}
	signed, err := encodeJSON(Object{"method": http.MethodPut, "uri": uri, "origin": r.peer.name, "destination": r.name, "content": content})
	if err != nil {
		return Reply{Err: err}
	}
	signature := base64.RawStdEncoding.EncodeToString(ed25519.Sign(r.peer.key, signed))
	header := http.Header{"Authorization": {
		fmt.Sprintf(`X-Matrix origin=%q,destination=%q,key="ed25519:%s",sig=%q`, r.peer.name, r.name, keyVersion, signature),
	}}
	return request(context.Background(), loopback, http.MethodPut, r.target+uri, header, content)
}
