package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

// replica is the same scene, with calls going to a further redactd on the same database.
func (s *scene) replica(with ...settings) *scene {
	s.t.Helper()
	return s.elsewhere(s.room).install(with...)
}

func TestReplicasThatMigrateAtOnceAllStartAndRedactEachEventOnce(t *testing.T) {
	s := emptyScene(t)
	replicas := []*scene{s, s.elsewhere(""), s.elsewhere("")}
	for _, replica := range replicas {
		replica.redactd = s.NewRedactd()
	}
	for _, replica := range replicas {
		replica.redactd.Launch()
	}
	s.open(nil)
	for _, replica := range replicas {
		replica.redactd.AwaitReady()
		replica.moderator, replica.spammer, replica.room = s.moderator, s.spammer, s.room
	}
	spam := s.flood(18)

	// The ban's sweep is kept from finishing before the calls have joined in.
	held := s.Proxy.Inject(testserver.First(1, testserver.Redactions), testserver.Hang)
	s.moderator.BanWithFlag(s.room, s.spammer.ID)
	held.AwaitHits(1)
	var calls errgroup.Group
	for _, replica := range replicas {
		calls.Go(func() error {
			_, err := replica.redactUntilDone(s.moderator, 4)
			return err
		})
	}
	testserver.Until(t, func() error {
		if begun := len(s.listedSweeps(s.moderator, "")); begun <= len(replicas) {
			return fmt.Errorf("only %d sweeps have begun", begun)
		}
		return nil
	})
	held.Remove()
	require.NoError(t, calls.Wait())

	counted := 0
	for _, sweepID := range s.listedSweeps(s.moderator, "") {
		report := replicas[1].sweepEnded(s.moderator, sweepID)
		requireDone(t, report, tally{Matched: report.Redacted, Redacted: report.Redacted, Skipped: report.Skipped})
		counted += report.Redacted
	}
	require.Equal(t, len(spam), counted)
	s.requireExactAudit(spam...)
	require.Len(t, s.Proxy.Requests(testserver.Redactions), len(spam))
}

func TestAnotherReplicaTakesOverAKilledOnesSweepWithin30Seconds(t *testing.T) {
	s := newScene(t, oneAtATime)
	spam := s.flood(6)
	_, awaitMade := s.withholdReplyAfter(2)
	s.moderator.BanWithFlag(s.room, s.spammer.ID)
	awaitMade()
	survivor := s.replica()

	s.redactd.Kill()

	require.Less(t, s.awaitCall(time.Now(), testserver.Redactions), 30*time.Second)
	survivor.requireExactSweep(spam...)
}

// sendFromTwoReplicas keeps two replicas sending to a proxy that answers each redaction after a delay.
// Once they have had the time to hear of each other, it notes for n redactions when each was sent
// and how many were then in flight.
func sendFromTwoReplicas(t *testing.T, with settings, n int) (sent []time.Time, inFlight []int64) {
	t.Helper()
	s := newScene(t, with)
	replicas := []*scene{s, s.replica(with)}
	replicas[1].spammer = s.member("accomplice")
	type observation struct {
		at       time.Time
		inFlight int64
	}
	const backlog = 1000
	observed := make(chan observation, len(replicas)*backlog)
	var open atomic.Int64
	s.Proxy.Inject(testserver.Redactions, func(c *testserver.Call) testserver.Reply {
		observed <- observation{c.At, open.Add(1)}
		defer open.Add(-1)
		<-time.After(100 * time.Millisecond)
		_, txn := c.Redaction()
		return testserver.JSON(http.StatusOK, fmt.Sprintf(`{"event_id": %q}`, "$"+txn))
	})

	for i, replica := range replicas {
		name := fmt.Sprint("replica", i)
		events := make([]any, backlog)
		for j := range events {
			events[j] = replica.handMade(id.EventID(fmt.Sprint("$", name, "-", j)))
		}
		require.NoError(t, s.redactd.Push(events...).Failure())
		// A call of MSC4194 is worked on by the replica that takes it.
		moderator := s.moderator.Via(replica.redactd)
		go moderator.DoContext(t.Context(), http.MethodPost, fmt.Sprint(replica.redactUserPath(), "?limit=", backlog), nil)
		s.awaitCall(time.Time{}, testserver.PathHas(name))
	}

	// Replicas compare notes twice a second.
	informed := time.Now().Add(2 * time.Second)
	for len(sent) < n {
		select {
		case seen := <-observed:
			if seen.at.After(informed) {
				sent, inFlight = append(sent, seen.at), append(inFlight, seen.inFlight)
			}
		case <-time.After(testserver.Patience):
			t.Fatalf("the replicas stopped after %d redactions", len(sent))
		}
	}
	for i := range replicas {
		s.awaitCall(informed, testserver.PathHas(fmt.Sprint("replica", i)))
	}
	return sent, inFlight
}

func TestReplicasShareOneWindow(t *testing.T) {
	_, inFlight := sendFromTwoReplicas(t, settings{"redaction.max_in_flight": "4"}, 40)

	require.LessOrEqual(t, slices.Max(inFlight), int64(4))
}

func TestReplicasShareOnePace(t *testing.T) {
	sent, _ := sendFromTwoReplicas(t, settings{"redaction.pace": "6"}, 20)

	// One pace spreads 20 over 3 s, and a pace each over 1.5 s. The slack is for a first one that was delayed.
	require.Greater(t, sent[len(sent)-1].Sub(sent[0]), 2400*time.Millisecond)
}
