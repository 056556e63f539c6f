package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

func saying(cause string) func(sweepReport) bool {
	return func(r sweepReport) bool {
		return r.State == "running" && strings.Contains(noteOf(r, "error").Raw, cause)
	}
}

func TestARoomThatWasPurgedIsReportedAndEndsNoSearch(t *testing.T) {
	s := emptyScene(t)
	operator := s.installWithOperator(s.WithAdminToken())
	purged := s.open(nil).elsewhere(s.moderator.CreateRoom(s.spammer))
	spam := s.flood(1)
	purged.flood(1)
	s.Settle()
	require.NoError(t, s.Home.Admin(http.MethodDelete, testserver.Path("/_synapse/admin/v1/rooms/%s", purged.room), object{"purge": true}).Failure())

	for _, whom := range []object{{"user_globs": []id.UserID{s.spammer.ID}}, {"user_ids": []id.UserID{s.spammer.ID}}, {"user_id": s.spammer.ID}} {
		request := plus(object{"by": "sender", "scope": "global"}, whom)
		for _, report := range []sweepReport{s.previewSweep(operator, request), s.runSweep(operator, request)} {
			require.NotEmpty(t, report.in(purged.room).Unseen, report.raw)
		}
	}
	s.requireRedactedOnce(spam...)
}

func TestAReplicaThatFreezesInATransactionHoldsUpNoOther(t *testing.T) {
	s := newScene(t)
	conn, err := pgx.Connect(t.Context(), s.redactd.DatabaseURL())
	require.NoError(t, err)
	defer conn.Close(t.Context())
	frozen := s.NewRedactd(settings{"database.url": s.redactd.DatabaseURL()})
	frozen.Start()
	// The replica is stopped while it waits for the index, which it is then given.
	tx, err := conn.Begin(t.Context())
	require.NoError(t, err)
	_, err = tx.Exec(t.Context(), `SELECT FROM stream FOR UPDATE`)
	require.NoError(t, err)
	answered := make(chan struct{})
	go func() {
		defer close(answered)
		s.moderator.Via(frozen).Do(http.MethodPost, sweepsPath, s.spammerHere())
	}()
	testserver.Until(t, func() error {
		return tx.QueryRow(t.Context(), `SELECT 1 FROM pg_locks WHERE NOT granted AND pg_backend_pid() = ANY(pg_blocking_pids(pid))`).Scan(new(int))
	})
	require.NoError(t, syscall.Kill(frozen.PID(), syscall.SIGSTOP))
	defer func() {
		require.NoError(t, syscall.Kill(frozen.PID(), syscall.SIGCONT))
		<-answered
	}()
	require.NoError(t, tx.Rollback(t.Context()))

	s.flood(1)
	require.Equal(t, 1, s.runSweep(s.moderator, s.spammerHere()).Redacted)
}

func TestAQuarantineThatHangsHoldsUpNoRedaction(t *testing.T) {
	s := emptyScene(t)
	operator := s.installWithOperator(s.WithAdminToken())
	s.open(nil)
	for range 3 {
		s.sendImage(object{"url": uploadFile(s.spammer)})
	}
	hung := s.Proxy.Inject(testserver.PathHas("/media/quarantine/"), testserver.Hang)
	sweep := s.beginSweep(operator, plus(s.spammerHere(), object{"quarantine_media": true}))

	report := s.sweepWhen(operator, sweep.ID, func(r sweepReport) bool { return r.Redacted == 3 })
	require.Equal(t, "running", report.State)
	requireNotes(t, s.sweepEnded(operator, sweep.ID), false, "media_served")
	require.Equal(t, 2, hung.Hits())
	require.Len(t, s.auditLog(operator, "?outcome=failed"), 3)
}

func TestAnAdminTaskThatNeverRunsIsShownAndGivenUp(t *testing.T) {
	s := emptyScene(t)
	operator := s.installWithOperator(s.WithAdminToken(), settings{"redaction.max_in_flight": "1"})
	other := s.open(nil).elsewhere(s.moderator.CreateRoom(s.spammer))
	s.flood(2)
	other.flood(1)
	s.spammer.Leave(s.room)
	s.Proxy.Inject(func(r testserver.Request) bool { return strings.Contains(string(r.Body), "before_ts") }, testserver.Respond(http.StatusOK, `{"redact_id":"never"}`))
	s.Proxy.Inject(testserver.PathHas("/redact_status/never"), testserver.Respond(http.StatusOK, `{"status":"scheduled"}`))
	sweep := s.beginSweep(operator, s.spammerHere())

	s.sweepWhen(operator, sweep.ID, saying("Waiting for Synapse"))
	require.Equal(t, 1, s.runSweep(s.moderator, other.spammerHere()).Redacted)
	s.sweepWhen(operator, sweep.ID, saying("Waiting for Synapse"))
	require.Equal(t, 2, s.sweepEnded(operator, sweep.ID).Failed)
}

func TestBansThatAreRateLimitedAreShownAndHoldUpNoRedaction(t *testing.T) {
	s := newScene(t)
	raiders, spam := s.raid(2)
	limited := s.Proxy.Inject(sweepsBans, testserver.Respond(http.StatusTooManyRequests, `{"errcode":"M_LIMIT_EXCEEDED","error":"Wait","retry_after_ms":500}`))
	sweep := s.beginSweep(s.moderator, s.senders(object{"user_ids": raiders, "ban": true}))

	s.requireRedactedOnce(spam...)
	s.sweepWhen(s.moderator, sweep.ID, saying("limiting bans"))
	limited.Remove()

	report := s.sweepEnded(s.moderator, sweep.ID)
	require.Equal(t, 2, report.Banned, report.raw)
	requireNotes(t, report, true)
}

func TestACallThatTakesLongIsShownAsTheCause(t *testing.T) {
	s := newScene(t)
	s.flood(1)
	ready := make(chan struct{})
	s.Proxy.Inject(testserver.PathHas("/members"), func(c *testserver.Call) testserver.Reply {
		<-ready
		return c.Forward()
	})
	sweep := s.beginSweep(s.moderator, plus(s.spammerHere(), object{"ban": true}))

	s.sweepWhen(s.moderator, sweep.ID, saying("only just joined"))
	close(ready)

	requireNotes(t, s.sweepEnded(s.moderator, sweep.ID), true)
}

func TestTheBotsInviteOutlivesAKill(t *testing.T) {
	s := newScene(t)
	joining := s.Proxy.Inject(testserver.PathHas(testserver.Path("/rooms/%s/join", s.room)), testserver.Hang)
	s.moderator.Invite(s.room, s.Bot())
	joining.AwaitHits(1)

	s.redactd.Kill()
	joining.Remove()
	s.redactd.Start()

	s.awaitMembership(s.Bot(), "join")
}

func TestWhatOneAccountCanHaveStoredIsBounded(t *testing.T) {
	s := newScene(t)
	except := make([]string, 5000)
	for i := range except {
		except[i] = fmt.Sprintf("@%0220d:spam.example", i)
	}
	request, started := plus(s.spammerHere(), object{"except_user_ids": except}), 0
	reply := s.postSweep(s.spammer, request)
	for ; reply.Status == http.StatusAccepted && started < 20; started++ {
		reply = s.postSweep(s.spammer, request)
	}

	requireError(t, reply, http.StatusTooManyRequests, "M_LIMIT_EXCEEDED")
	require.Equal(t, 13, started)
	s.runSweep(s.moderator, request)
}

func TestASearchByAStrangerTouchesAndCountsNoRoomOfOthers(t *testing.T) {
	s := newScene(t)
	s.flood(1)
	s.Settle()
	stranger := s.User("stranger")
	s.Proxy.Forget()

	require.Empty(t, s.previewSweep(stranger, s.spammerEverywhere()).Rooms)
	require.Empty(t, s.Proxy.Requests(testserver.PathHas(testserver.Path("/rooms/%s/state", s.room))))
}

func TestBansDrawOnTheRequestersLimitAndTheirOtherSweepsWaitUnbegun(t *testing.T) {
	s := newScene(t, settings{"limits.moderator_burst": "2", "limits.moderator_rate": "0.05"})
	other := s.elsewhere(s.moderator.CreateRoom(s.spammer))
	other.flood(1)
	sweep := s.beginSweep(s.moderator, s.senders(object{"user_ids": []string{"@a:spam.example", "@b:spam.example", "@c:spam.example"}, "ban": true}))
	require.Equal(t, 2, s.sweepWhen(s.moderator, sweep.ID, saying("too much")).Banned)

	second := s.beginSweep(s.moderator, other.spammerHere())

	require.Empty(t, s.sweepWhen(s.moderator, second.ID, saying("too much")).Rooms)
	require.Equal(t, 1, s.runSweep(s.spammer, other.spammerHere()).Redacted)
}

func TestAQuarantineThatWasPutOffOutlivesARestart(t *testing.T) {
	s := emptyScene(t)
	s.moderator = s.installWithOperator(s.WithAdminToken())
	file := uploadFile(s.open(nil).spammer)
	s.landed(s.spammer.SendEvent(s.room, "m.room.message", object{"msgtype": "m.image", "body": "pills", "url": file}))
	hung := s.Proxy.Inject(testserver.PathHas("/media/quarantine/"), testserver.Hang)
	sweep := s.beginSweep(s.moderator, plus(s.spammerHere(), object{"contains": "pills", "quarantine_media": true}))
	hung.AwaitHits(2)

	s.redactd.Kill()
	hung.Remove()
	s.redactd.Start()

	require.Equal(t, 1, s.sweepEnded(s.moderator, sweep.ID).Quarantined)
	require.Equal(t, http.StatusNotFound, s.downloadStatus(file))
}
