package memserver_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"redactd/internal/testing/sim/contract"
	"redactd/internal/testing/sim/memserver"
	"redactd/internal/testing/sim/record"
)

func TestTheServerInMemoryKeepsTheContract(t *testing.T) {
	contract.Run(t, func(t *testing.T) contract.Homeserver { return newMemory(t) })
}

const (
	remoteServer = "far.example"
	remoteUser   = "@remote:" + remoteServer
)

// memory is a server with an appservice that keeps what it is pushed.
type memory struct {
	t      *testing.T
	server *memserver.Server
	link   *memserver.Link
	users  int

	mu     sync.Mutex
	pushed []json.RawMessage
}

func newMemory(t *testing.T) *memory {
	m := &memory{t: t, server: memserver.New("home.example", "@bot:home.example")}
	appservice := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		var transaction struct{ Events []json.RawMessage }
		assert.NoError(t, json.NewDecoder(r.Body).Decode(&transaction))
		m.mu.Lock()
		defer m.mu.Unlock()
		m.pushed = append(m.pushed, transaction.Events...)
	}))
	m.link = m.server.Listen(func() {})
	m.server.SetFlow(memserver.Prompt)
	m.server.PushTo(func() string { return appservice.URL })
	t.Cleanup(func() {
		m.link.Close()
		m.server.Close()
		appservice.Close()
	})
	return m
}

func (m *memory) Site() contract.Site {
	return contract.Site{URL: m.link.URL, AdminToken: memserver.AdminToken, AppserviceToken: memserver.AppserviceToken}
}

func (m *memory) Register() contract.Account {
	m.users++
	user := m.server.Register(fmt.Sprint("user", m.users))
	return contract.Account{ID: user, Token: memserver.Token(user)}
}

func (m *memory) CreateRoom(founder contract.Account, version int) string {
	room, err := m.server.CreateRoom(founder.ID, version, "")
	require.NoError(m.t, err)
	return room
}

func (m *memory) Upload(as contract.Account) string { return m.server.Upload(as.ID, true) }

func (m *memory) send(draft memserver.Draft) string {
	draft.Sender = remoteUser
	eventID, err := m.server.Send(draft)
	require.NoError(m.t, err)
	return eventID
}

func (m *memory) RemoteJoin(room string) string {
	m.send(memserver.Draft{Room: room, Type: record.Member, StateKey: new(remoteUser), Content: record.Object{"membership": "join"}})
	return remoteUser
}

func (m *memory) RemoteSend(room string, claimed time.Time) string {
	return m.send(memserver.Draft{Room: room, Type: "m.room.message", Claimed: claimed})
}

func (m *memory) sendCutOff(room string, n int, meanwhile func(), onlyNewest bool) []string {
	m.server.CutOff(room, remoteServer)
	meanwhile()
	sent := make([]string, n)
	for i := range sent {
		sent[i] = m.RemoteSend(room, time.Now())
	}
	m.server.Reconnect(room, remoteServer, onlyNewest)
	return sent
}

func (m *memory) RemoteSendUnaware(room string, n int, meanwhile func()) []string {
	return m.sendCutOff(room, n, meanwhile, false)
}

func (m *memory) Gap(room string, n int) []string { return m.sendCutOff(room, n, func() {}, true) }

// The server in memory is so quick that all it sends arrives at once.
func (m *memory) DeliverAtOnce(_ string, send func() []string) []string {
	dropped := slices.DeleteFunc(send(), func(event string) bool { return !m.server.Dropped(event) })
	m.server.SetBack(-time.Minute)
	return dropped
}

func (m *memory) SilenceHistory(room string) func() { return m.answer(room, memserver.StaysSilent) }

func (m *memory) RefuseHistory(room string) func() { return m.answer(room, memserver.Refuses) }

func (m *memory) answer(room string, answer memserver.Answer) func() {
	m.server.SetAnswer(room, remoteServer, answer)
	return func() { m.server.SetAnswer(room, remoteServer, memserver.Gives) }
}

func (m *memory) Pushed() []json.RawMessage {
	require.Eventually(m.t, func() bool {
		idle, _ := m.server.Idle()
		return idle
	}, time.Minute, time.Millisecond)
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.pushed
}
