package memserver_test

import (
	"io"
	"math"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"redactd/internal/testing/sim/memserver"
	"redactd/internal/testing/sim/record"
)

func TestTheOtherKindsOfHomeserverDifferFromSynapse(t *testing.T) {
	for _, software := range []record.Software{record.Continuwuity, record.Tuwunel} {
		t.Run(string(software), func(t *testing.T) {
			m := newMemory(t)
			m.server.BehaveAs(software)
			founder := m.Register()
			room := m.CreateRoom(founder, 11)
			call := func(method, path string) gjson.Result {
				request, err := http.NewRequestWithContext(t.Context(), method, m.link.URL+strings.ReplaceAll(path, "ROOM", "/rooms/"+room), nil)
				require.NoError(t, err)
				request.Header.Set("Authorization", "Bearer "+founder.Token)
				reply, err := http.DefaultClient.Do(request)
				require.NoError(t, err)
				defer reply.Body.Close()
				body, err := io.ReadAll(reply.Body)
				require.NoError(t, err)
				require.Equal(t, http.StatusOK, reply.StatusCode, "%s", body)
				return gjson.ParseBytes(body)
			}
			require.Equal(t, string(software), call(http.MethodGet, "/_"+string(software)+"/server_version").Get("name").Str)

			m.RemoteJoin(room)
			m.server.Inherit(remoteServer)
			parent := m.RemoteSend(room, time.Now())
			m.server.Inherit("")
			m.send(memserver.Draft{Room: room, Type: "m.reaction", Content: record.Object{"m.relates_to": record.Object{"event_id": parent}}})
			require.Empty(t, call(http.MethodGet, "/_matrix/client/v1ROOM/relations/"+parent).Get("chunk").Array())

			var ban string
			late := m.RemoteSendUnaware(room, 1, func() {
				var err error
				ban, err = m.server.Send(memserver.Draft{
					Room: room, Sender: founder.ID, Type: record.Member, StateKey: new(remoteUser), Content: record.Object{"membership": "ban"},
				})
				require.NoError(t, err)
			})
			for _, pushed := range m.Pushed() {
				require.NotEqual(t, late[0], gjson.GetBytes(pushed, "event_id").Str)
			}
			page := call(http.MethodGet, "/_matrix/client/v3ROOM/messages?dir=b&limit=1")
			require.Equal(t, strconv.Itoa(math.MaxInt), page.Get("start").Str)
			require.Equal(t, ban, page.Get("chunk.0.event_id").Str)
			require.True(t, page.Get("chunk.0.unsigned.replaces_state").Exists())

			redact := "/_matrix/client/v3ROOM/redact/" + ban + "/same"
			require.NotEqual(t, call(http.MethodPut, redact).Raw, call(http.MethodPut, redact).Raw)
			require.False(t, call(http.MethodGet, "/_matrix/client/v3ROOM/event/"+ban).Get("unsigned.replaces_state").Exists())
		})
	}
}
