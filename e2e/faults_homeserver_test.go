package e2e

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"redactd/internal/testing/testserver"
)

func htmlPage(status int) testserver.Fault {
	return func(*testserver.Call) testserver.Reply {
		return testserver.Reply{Status: status, Header: http.Header{"Content-Type": {"text/html"}}, Body: []byte("<html><h1>Sorry</h1></html>")}
	}
}

// afterActing lets the homeserver act, and then puts a fault in the place of its reply.
func afterActing(fault testserver.Fault) testserver.Fault {
	return func(c *testserver.Call) testserver.Reply {
		c.Forward()
		return fault(c)
	}
}

var (
	tooManyRequests = testserver.Respond(http.StatusTooManyRequests, `{"errcode": "M_LIMIT_EXCEEDED", "retry_after_ms": 100}`)
	serverError     = testserver.Respond(http.StatusInternalServerError, `{"errcode": "M_UNKNOWN"}`)
)

func TestSweepIsExactWhateverItsRedactionsAreAnsweredWith(t *testing.T) {
	s := newScene(t)
	faults := []testserver.Fault{
		tooManyRequests, serverError, testserver.Cut, testserver.Respond(http.StatusOK, `{}`),
		htmlPage(http.StatusOK), htmlPage(http.StatusForbidden), htmlPage(http.StatusNotFound),
		htmlPage(http.StatusTooManyRequests), htmlPage(http.StatusBadGateway),
		testserver.DropReply, afterActing(serverError), afterActing(htmlPage(http.StatusGatewayTimeout)),
	}
	spam := s.flood(len(faults) + 2)
	for i, fault := range faults {
		s.Proxy.Inject(testserver.First(1, testserver.RedactionsOf(spam[i])), fault)
	}

	s.moderator.BanWithFlag(s.room, s.spammer.ID)

	s.requireExactSweep(spam...)
	for _, event := range spam {
		tries := s.Proxy.Requests(testserver.RedactionsOf(event))
		require.Equal(t, tries[0].Path, tries[len(tries)-1].Path, "a retry keeps its transaction ID")
	}
}

func TestSweepTakesNoFailedReadForARefusalOrForTheEndOfHistory(t *testing.T) {
	s := emptyScene(t).open(nil)
	spam := s.flood(3)
	s.install()
	var rules []*testserver.Rule
	powerReads := func(r testserver.Request) bool {
		return r.Token() == s.redactd.ASToken && strings.Contains(r.Path, "/m.room.power_levels")
	}
	for _, reads := range []testserver.Match{powerReads, historyReads} {
		for _, fault := range []testserver.Fault{tooManyRequests, htmlPage(http.StatusForbidden), htmlPage(http.StatusOK)} {
			rules = append(rules, s.Proxy.Inject(testserver.First(1, reads), fault))
		}
	}

	s.moderator.BanWithFlag(s.room, s.spammer.ID)

	s.requireExactSweep(spam...)
	for _, rule := range rules {
		require.Equal(t, 1, rule.Hits())
	}
}

func TestSweepIsExactWhenTheHomeserverNeverAnswersARedaction(t *testing.T) {
	s := newScene(t)
	spam := s.flood(6)
	// Neither rule is removed: redactd has to give up by itself, which takes 30 s.
	unmade := s.Proxy.Inject(testserver.First(1, testserver.RedactionsOf(spam[5])), testserver.Hang)
	made := s.Proxy.Inject(testserver.First(1, testserver.RedactionsOf(spam[4])), testserver.HoldReply)

	s.moderator.BanWithFlag(s.room, s.spammer.ID)

	s.requireExactSweep(spam...)
	require.Equal(t, 2, unmade.Hits()+made.Hits())
}

func TestSweepIsExactWhenSynapseRestartsAfterARedactionWhoseReplyWasLost(t *testing.T) {
	s := dedicatedScene(t, testserver.Options{}).install(oneAtATime).open(nil)
	spam := s.flood(6)
	s.Settle()
	reached, down := make(chan struct{}), make(chan struct{})
	made := make(chan testserver.Reply, 1)
	lost := s.Proxy.Inject(testserver.Nth(3, testserver.Redactions), func(c *testserver.Call) testserver.Reply {
		<-reached
		made <- c.Forward()
		<-down
		return testserver.Cut(c)
	})
	s.moderator.BanWithFlag(s.room, s.spammer.ID)
	lost.AwaitHits(1)

	// With no push of the redaction, and its transaction ID forgotten, only the room's history shows it.
	s.Gate.Drop()
	close(reached)
	require.NoError(t, (<-made).Failure())
	s.Home.Kill()
	close(down)
	s.awaitLogged(s.redactd.Logs, 1, "A job failed")
	s.Home.Start(t)

	s.requireExactSweep(spam...)
}
