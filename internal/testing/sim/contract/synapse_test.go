package contract_test

import (
	"crypto/rand"
	"encoding/json"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/sim/contract"
	"redactd/internal/testing/testserver"
)

func TestMain(m *testing.M) { testserver.Main(m) }

func TestSynapseKeepsTheContract(t *testing.T) {
	contract.Run(t, func(t *testing.T) contract.Homeserver {
		return &synapse{t: t, stack: testserver.Shared(t), users: map[string]*testserver.User{}}
	})
}

type synapse struct {
	t      *testing.T
	stack  *testserver.Stack
	users  map[string]*testserver.User
	remote *testserver.User
}

func (s *synapse) Site() contract.Site {
	home := s.stack.Home
	return contract.Site{URL: home.URL, AdminToken: home.AdminToken, AppserviceToken: home.BotToken}
}

func (s *synapse) Register() contract.Account {
	user := s.stack.User("user")
	s.users[user.ID.String()] = user
	return contract.Account{ID: user.ID.String(), Token: user.Token}
}

func (s *synapse) CreateRoom(founder contract.Account, version int) string {
	return s.users[founder.ID].CreateRoomVersion(version).String()
}

func (s *synapse) Upload(as contract.Account) string {
	reply, err := s.users[as.ID].Mautrix().UploadBytes(s.t.Context(), []byte(rand.Text()), "text/plain")
	require.NoError(s.t, err)
	return reply.ContentURI.String()
}

func (s *synapse) RemoteJoin(room string) string {
	s.remote = s.stack.RemoteUser("remote")
	s.remote.Join(id.RoomID(room))
	return s.remote.ID.String()
}

func (s *synapse) RemoteSend(room string, claimed time.Time) string {
	sent := s.remote.SendAt(id.RoomID(room), claimed)
	s.stack.Home.Await(s.t, sent)
	return sent.String()
}

func (s *synapse) RemoteSendUnaware(room string, n int, meanwhile func()) []string {
	return plain(s.stack.SoftFail(id.RoomID(room), meanwhile, s.flood(room, n)))
}

func (s *synapse) Gap(room string, n int) []string {
	return plain(s.stack.Gap(id.RoomID(room), s.flood(room, n)))
}

func (s *synapse) DeliverAtOnce(room string, send func() []string) []string {
	far := s.stack.Remote()
	resume := far.Pause(s.t, id.RoomID(room))
	sent := send()
	far.AwaitHeld(s.t, id.RoomID(room), len(sent))
	resume()
	far.Await(s.t, id.EventID(sent[len(sent)-1]))
	return slices.DeleteFunc(sent, func(event string) bool {
		return far.Admin(http.MethodGet, testserver.Path("/_synapse/admin/v1/fetch_event/%s", event), nil).Status != http.StatusNotFound
	})
}

func (s *synapse) flood(room string, n int) func() []id.EventID {
	return func() []id.EventID { return s.remote.Flood(id.RoomID(room), n) }
}

func (s *synapse) SilenceHistory(room string) func() {
	return s.stack.Remote().SilenceHistory(s.t, id.RoomID(room))
}

func (s *synapse) RefuseHistory(room string) func() {
	return s.stack.Remote().RefuseHistory(id.RoomID(room))
}

func (s *synapse) Pushed() []json.RawMessage {
	s.stack.Settle()
	var pushed []json.RawMessage
	for _, event := range s.stack.Gate.Events() {
		pushed = append(pushed, event.Raw)
	}
	return pushed
}

func plain(events []id.EventID) []string {
	texts := make([]string, len(events))
	for i, event := range events {
		texts[i] = event.String()
	}
	return texts
}
