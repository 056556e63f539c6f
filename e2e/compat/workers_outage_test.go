//go:build compat

package compat

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

// What the worker that pushes logs. Each line begins with what caused it.
var (
	longBackoff  = regexp.MustCompile(`Scheduling retries on redactd in (32|64|128)\.`)
	retryByPing  = regexp.MustCompile(`(?m)^retry-\d+: Starting retries on redactd`)
	retryByTimer = regexp.MustCompile(`(?m)^as-recoverer-\d+: Starting retries on redactd`)
)

// pusherLog is what the worker that pushes has logged since a moment.
type pusherLog struct {
	workers *testserver.Workers
	from    int
}

func (s *scene) watchPusher() pusherLog {
	return pusherLog{workers: s.Home.Workers, from: len(s.Home.Workers.Logs(testserver.Pusher))}
}

func (l pusherLog) String() string { return l.workers.Logs(testserver.Pusher)[l.from:] }

func (l pusherLog) await(t *testing.T, line *regexp.Regexp) {
	t.Helper()
	testserver.Until(t, func() error {
		if !line.MatchString(l.String()) {
			return fmt.Errorf("the worker that pushes has not logged %s:\n%s", line, l)
		}
		return nil
	})
}

func awaitFinding(t *testing.T, r *testserver.Redactd, check, status string) (found checkup) {
	t.Helper()
	testserver.Until(t, func() error {
		if found = examine(t, r); found[check].Get("status").Str != status {
			return fmt.Errorf("doctor found %s", found[check])
		}
		return nil
	})
	return found
}

// The outages share one Synapse, as its seven processes take long to start.
func TestOutagesWithAWorkerThatPushes(t *testing.T) {
	t.Parallel()
	s := &scene{Stack: testserver.Dedicated(t, testserver.Options{Workers: true})}
	r := s.StartRedactd()
	s.moderator = s.User("moderator")

	outageThatAPingDoesNotEnd(t, s, r)
	outageThatTheDocumentedRouteOfThePingEnds(t, s, r)
	outageOfTheWorkerThatPushes(t, s, r)
}

// misroutePings sends them to the main process, as a worker map without a line for them does.
func (s *scene) misroutePings(r *testserver.Redactd) *testserver.Rule {
	main := r.Client(r.ASToken).At(s.Home.Workers.URL(testserver.MainProcess))
	return s.Proxy.Inject(testserver.PathHas("/ping"), func(c *testserver.Call) testserver.Reply {
		return main.Do(c.Method, c.Path, c.Body)
	})
}

func outageThatAPingDoesNotEnd(t *testing.T, s *scene, r *testserver.Redactd) {
	defer s.misroutePings(r).Remove()
	moderator := s.moderator.Via(r)
	remote, bannedMeanwhile, bannedAfter := s.RemoteUser("remote"), s.User("meanwhile"), s.User("after")
	s.spammer, s.bystander = s.User("spammer"), s.RemoteUser("bystander")
	s.room = s.moderator.CreateRoom(s.spammer, s.bystander, remote, bannedMeanwhile, bannedAfter)
	early := remote.Send(s.room, "spam")
	s.Home.Await(t, early)
	resumeFederation := s.Remote().Pause(t, s.room)
	s.moderator.BanWithFlag(s.room, remote.ID)
	sweepOf(t, moderator, remote, "done", 1)
	s.Settle()

	r.Kill()
	outage := s.watchPusher()
	late := remote.Flood(s.room, 2)
	s.Home.Await(t, late...)
	resumeFederation()
	innocent := s.moderator.Send(s.room, "hello")
	spam, unheard, asked := s.spammer.Flood(s.room, 3), bannedMeanwhile.Flood(s.room, 2), bannedAfter.Flood(s.room, 2)
	ban := s.moderator.BanWithFlag(s.room, bannedMeanwhile.ID)
	outage.await(t, longBackoff)
	// On a slow machine the backoff could run out before all that follows has been tried.
	s.Gate.Stall()
	returned := s.watchPusher()
	r.Start()

	require.Equal(t, len(spam), s.clearSpammer(t, r))
	moderator.Must(http.MethodPost, testserver.Path("/_matrix/client/v3/rooms/%s/ban", s.room), testserver.Object{"user_id": bannedAfter.ID, "redact_events": true})
	s.moderator.AwaitRedacted(s.room, asked...)
	stalled := awaitFinding(t, r, "pushes", "failed")
	require.Equal(t, "ok", stalled["ping"].Get("status").Str, "%s", stalled["ping"])
	require.Contains(t, stalled["pushes"].Get("detail").Str, "none arrive")
	require.Contains(t, stalled["pushes"].Get("fix").Str, "waits up to 9 minutes")
	waiting := slices.Concat(late, unheard)
	require.Equal(t, waiting, s.Home.Timeline(t, s.room).Readable(waiting...))

	s.Gate.Open()
	s.awaitPushed(t, slices.Concat(waiting, spam, asked, []id.EventID{innocent, ban})...)
	require.Regexp(t, retryByTimer, returned.String())
	require.NotRegexp(t, retryByPing, returned.String())
	require.EqualValues(t, len(late), sweepOf(t, moderator, remote, "done", 1+len(late)).Get("soft_failed").Int())
	shown := slices.Concat([]id.EventID{early}, spam, unheard, asked)
	s.bystander.AwaitRedacted(s.room, slices.Concat(shown, late)...)
	s.requireTakenOnce(t, slices.Concat(shown, late)...)
	awaitFinding(t, r, "pushes", "ok")
}

// raidUnheard has a new spammer flood a new room, and bans them with the flag without going through redactd.
func (s *scene) raidUnheard() (spam []id.EventID, ban id.EventID) {
	s.spammer = s.User("spammer")
	s.room = s.moderator.CreateRoom(s.spammer)
	spam = s.spammer.Flood(s.room, 2)
	return spam, s.moderator.BanWithFlag(s.room, s.spammer.ID)
}

func outageThatTheDocumentedRouteOfThePingEnds(t *testing.T, s *scene, r *testserver.Redactd) {
	r.Stop()
	outage := s.watchPusher()
	spam, _ := s.raidUnheard()
	outage.await(t, longBackoff)

	r.Start()

	outage.await(t, retryByPing)
	s.requireTakenOnce(t, spam...)
}

// outageOfTheWorkerThatPushes stops it during a backoff, which is also the manual's way to end one by hand.
func outageOfTheWorkerThatPushes(t *testing.T, s *scene, r *testserver.Redactd) {
	defer s.misroutePings(r).Remove()
	r.Stop()
	outage := s.watchPusher()
	spam, ban := s.raidUnheard()
	outage.await(t, retryByTimer)
	// Until the worker has stored a transaction, it has that only in memory.
	testserver.Until(t, func() error {
		var stored bool
		s.Home.SQL(t, fmt.Sprintf(`SELECT EXISTS (SELECT FROM application_services_txns WHERE strpos(event_ids, '%s') > 0)`, ban), &stored)
		if !stored {
			return fmt.Errorf("no stored transaction holds %s", ban)
		}
		return nil
	})
	s.Home.Workers.Stop(testserver.Pusher)
	r.Start()

	s.moderator.Send(s.room, "no other process pushes this")
	// A stall shows once redactd looks at a room that has news.
	s.moderator.Via(r).Must(http.MethodPost, "/_redactd/v1/sweeps", testserver.Object{"by": "sender", "room_id": s.room, "user_id": s.spammer.ID, "dry_run": true})
	stalled := awaitFinding(t, r, "pushes", "failed")
	require.Contains(t, stalled["pushes"].Get("fix").Str, "notify_appservices_from_worker, see that it runs")
	require.Empty(t, s.pushed(spam...))

	s.Home.Workers.Start(t, testserver.Pusher)
	s.moderator.Send(s.room, "the next event resumes the pushes")
	s.requireTakenOnce(t, spam...)
}
