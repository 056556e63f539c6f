package testserver

import (
	"context"
	"net/http"
	"sync"

	"maunium.net/go/mautrix/id"
)

// Gap makes a real gap in Home's copy of a room. It runs send, whose last event must be a remote user's message,
// and delivers only that one, as a server does after an outage. Home then fetches the ten before it, and the
// rest only when someone reads back to them. Gap returns what send returned.
func (s *Stack) Gap(room id.RoomID, send func() []id.EventID) []id.EventID {
	s.t.Helper()
	resume := s.Home.Pause(s.t, room)
	sent := send()
	newest := sent[len(sent)-1]
	body := s.Remote().Admin(http.MethodGet, Path("/_synapse/admin/v1/fetch_event/%s", newest), nil).Get("event.content.body").Str
	Until(s.t, func() error { return s.Home.relay.keepNewest(room, body) })
	resume()
	s.Home.Await(s.t, newest)
	return sent
}

// SilenceHistory has this server leave requests for a room's history unanswered, until answer is called.
func (h *Homeserver) SilenceHistory(t T, room id.RoomID) (answer func()) {
	ended := make(chan struct{})
	h.relay.historyFaults.Store(room, func(ctx context.Context) bool {
		select {
		case <-ended:
			return true
		case <-ctx.Done():
			return false
		}
	})
	answer = sync.OnceFunc(func() { close(ended) })
	t.Cleanup(answer)
	return answer
}

// RefuseHistory has this server turn requests for a room's history down at once, until answer is called.
func (h *Homeserver) RefuseHistory(room id.RoomID) (answer func()) {
	h.relay.historyFaults.Store(room, func(context.Context) bool { return false })
	return func() { h.relay.historyFaults.Delete(room) }
}
