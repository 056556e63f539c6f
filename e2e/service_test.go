package e2e

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"redactd/internal/testing/testserver"
)

// awaitStatus polls one of redactd's probes.
func (s *scene) awaitStatus(path string, status int) {
	s.t.Helper()
	testserver.Until(s.t, func() error {
		if reply := s.redactd.Do(http.MethodGet, path, nil); reply.Status != status {
			return fmt.Errorf("%s gives %s, not %d", path, reply, status)
		}
		return nil
	})
}

func TestRegistrationFromInitLiftsSynapsesLimitsAndDeliversSoftFailures(t *testing.T) {
	s := dedicatedScene(t, testserver.Options{Bare: true, DefaultLimits: true}).install().openFederated(nil)
	spam := slices.Concat(s.flood(12), s.banAndSoftFail(2))
	testserver.Until(t, func() error {
		if len(s.tablesHolding(spam[len(spam)-1].String())) == 0 {
			return errors.New("Synapse has not pushed the last event")
		}
		return nil
	})

	require.Equal(t, batch{Total: 14, SoftFailed: 2}, s.redactUser(0))
	s.bystander.AwaitRedacted(s.room, spam...)
	s.requireRedactedOnce(spam...)
}

func TestRedactdWaitsForAHomeserverThatStartsLaterAndThenPingsIt(t *testing.T) {
	s := dedicatedScene(t, testserver.Options{}).open(nil)
	spam := s.flood(2)
	s.redactd = s.NewRedactd()
	s.Home.Stop()

	s.redactd.Launch()
	s.awaitStatus("/healthz", http.StatusOK)
	require.Equal(t, http.StatusServiceUnavailable, s.redactd.Do(http.MethodGet, "/readyz", nil).Status)
	reply := s.postRedactUser(s.moderator, "", nil)
	require.GreaterOrEqual(t, reply.Status, http.StatusInternalServerError, "%s", reply)

	// Synapse answers a ping with 200 only after it has reached redactd in turn.
	answered := make(chan struct{})
	signal := sync.OnceFunc(func() { close(answered) })
	s.Proxy.Inject(testserver.PathHas("/ping"), func(c *testserver.Call) testserver.Reply {
		reply := c.Forward()
		if reply.Status == http.StatusOK {
			signal()
		}
		return reply
	})
	s.Home.Start(t)
	s.redactd.AwaitReady()
	testserver.Until(t, func() error {
		select {
		case <-answered:
			return nil
		default:
			return errors.New("no ping has made the round trip")
		}
	})
	require.Equal(t, batch{Total: 2}, s.redactUser(0))
	s.requireRedactedOnce(spam...)
}

func TestReadinessFollowsTheHomeserverWhileHealthStays(t *testing.T) {
	s := emptyScene(t).install()

	outage := s.Proxy.Inject(testserver.Anything, testserver.Cut)
	s.awaitStatus("/readyz", http.StatusServiceUnavailable)
	require.Equal(t, http.StatusOK, s.redactd.Do(http.MethodGet, "/healthz", nil).Status)

	outage.Remove()
	s.awaitStatus("/readyz", http.StatusOK)
}

func TestShutdownAnswersACallInFlightAndIsNotHeldUpByALongPoll(t *testing.T) {
	s := newScene(t)
	spam := s.flood(3)
	poll := s.longPoll(s.User("idler"))
	held := s.Proxy.Inject(testserver.Redactions, testserver.Hang)
	call := make(chan testserver.Reply, 1)
	go func() { call <- s.postRedactUser(s.moderator, "", nil) }()
	held.AwaitHits(1)

	var stopping sync.WaitGroup
	stopping.Go(s.redactd.Stop)
	testserver.Until(t, func() error {
		if s.redactd.Do(http.MethodGet, "/readyz", nil).Status == http.StatusOK {
			return errors.New("redactd still says that it is ready")
		}
		return nil
	})
	held.Remove()
	stopping.Wait()

	<-poll
	reply := <-call
	require.NoError(t, reply.Failure())
	s.redactd.Start()
	rest := s.redactUser(0)
	require.EqualValues(t, len(spam), reply.Get("redacted_events.total").Int()+int64(rest.Total))
	s.requireRedactedOnce(spam...)
}
