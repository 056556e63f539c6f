package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"redactd/internal/testing/testserver"
)

// doctorWhen runs doctor until the check of pushes has the status.
func (s *scene) doctorWhen(status string) (found diagnosis) {
	s.t.Helper()
	testserver.Until(s.t, func() error {
		if found = s.doctor(nil); found["pushes"].Status != status {
			return fmt.Errorf("pushes is not %s: %+v", status, found["pushes"])
		}
		return nil
	})
	return found
}

// keepPushing plays a homeserver with a long backlog: it pushes a new event of that date several times a second.
func (s *scene) keepPushing(date time.Time) (stop func()) {
	done := make(chan struct{})
	var pusher sync.WaitGroup
	pusher.Go(func() {
		for n := 0; ; n++ {
			event := s.handMade("", object{"event_id": fmt.Sprint("$", date.UnixMilli(), "-", n), "origin_server_ts": date.UnixMilli()})
			assert.NoError(s.t, s.redactd.Push(event).Failure())
			select {
			case <-done:
				return
			case <-time.After(200 * time.Millisecond):
			}
		}
	})
	stop = sync.OnceFunc(func() {
		close(done)
		pusher.Wait()
	})
	s.t.Cleanup(stop)
	return stop
}

func TestDoctorBlamesThePushesAndNotThePingForABacklogThatIsStuck(t *testing.T) {
	s := dedicatedScene(t, testserver.Options{}).install().open(nil)
	s.Settle()
	const failedPush = "push_bulk to"
	before := strings.Count(s.Home.Logs(), failedPush)
	s.redactd.Stop()
	s.flood(1)
	s.awaitLogged(s.Home.Logs, before+1, failedPush)
	s.Gate.Stall()
	s.redactd.Start()

	// While Synapse is retrying a transaction, it fails each ping that redactd has answered.
	testserver.Until(t, func() error {
		pong := s.redactd.Client(s.redactd.ASToken).At(s.Home.URL).Do(http.MethodPost, "/_matrix/client/v1/appservice/redactd/ping", object{})
		if pong.Status != http.StatusBadGateway || !strings.HasPrefix(pong.Get("error").Str, "AlreadyC") {
			return fmt.Errorf("the ping gave %s", pong)
		}
		return nil
	})
	stuck := s.doctorWhen("failed")
	stuck.requireFinding(t, "pushes", "failed", "none arrive")
	stuck.requireFinding(t, "ping", "ok", "backlog")

	s.Gate.Open()
	s.doctorWhen("ok").requireFinding(t, "ping", "ok", "")
}

func TestDoctorTellsAReplayFromABacklog(t *testing.T) {
	s := emptyScene(t).open(nil).install()
	installed := time.Now()

	stop := s.keepPushing(installed.Add(-30 * 24 * time.Hour))
	replay := s.doctorWhen("failed")
	stop()
	replay.requireFinding(t, "pushes", "failed", "docs/pushes.md#skip-the-replay")
	require.Contains(t, replay["pushes"].Detail, "30 days")

	s.keepPushing(installed)
	s.doctorWhen("warning").requireFinding(t, "pushes", "warning", "backlog")
}
