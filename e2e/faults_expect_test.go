package e2e

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

// roomCalls are the calls of a sweep, without the pings and the identification of callers.
var roomCalls = testserver.PathHas("/rooms/")

// onlySweep waits for the scene's one sweep to begin, and returns its ID.
func (s *scene) onlySweep() string {
	s.t.Helper()
	var sweeps []string
	testserver.Until(s.t, func() error {
		if sweeps = s.listedSweeps(s.moderator, ""); len(sweeps) == 0 {
			return errors.New("no sweep has begun")
		}
		return nil
	})
	require.Len(s.t, sweeps, 1)
	return sweeps[0]
}

// requireExactSweep requires that the room, the audit log and the counts of the scene's one sweep
// all show one redaction of each event. The spammer's join is skipped.
func (s *scene) requireExactSweep(events ...id.EventID) {
	s.t.Helper()
	sweepID := s.onlySweep()
	s.sweepEnded(s.moderator, sweepID)
	s.requireExactAudit(events...)
	requireDone(s.t, s.sweepEnded(s.moderator, sweepID), tally{Matched: len(events), Redacted: len(events), Skipped: 1})
	require.Len(s.t, s.auditLog(s.moderator, "?limit=500"), len(events), "nothing was refused or failed")
}

// requireExactAudit requires one redaction of each event, and that the room's audit log names those and no others.
func (s *scene) requireExactAudit(events ...id.EventID) {
	s.t.Helper()
	var entries []auditEntry
	testserver.Until(s.t, func() error {
		entries = s.auditLog(s.moderator, "?limit=500&outcome=redacted&room_id="+queryValue(s.room))
		if len(entries) < len(events) {
			return fmt.Errorf("the audit log has %d redactions, not %d", len(entries), len(events))
		}
		return nil
	})
	var made, logged []string
	for _, redaction := range s.requireRedactedOnce(events...) {
		made = append(made, fmt.Sprintln(redaction.Redacts(), redaction.ID, redaction.Sender))
	}
	for _, entry := range entries {
		logged = append(logged, fmt.Sprintln(entry.EventID, entry.RedactionID, entry.Actor))
	}
	require.ElementsMatch(s.t, made, logged)
}

// awaitCall waits for the first matching call after since, and returns how long after it came.
func (s *scene) awaitCall(since time.Time, match testserver.Match) time.Duration {
	s.t.Helper()
	var calls []testserver.Request
	testserver.Until(s.t, func() error {
		calls = s.Proxy.Requests(func(r testserver.Request) bool { return r.At.After(since) && match(r) })
		if len(calls) == 0 {
			return errors.New("redactd has not taken up its work")
		}
		return nil
	})
	return calls[0].At.Sub(since)
}

// awaitLogged waits until a log has the text at least n times.
func (s *scene) awaitLogged(log func() string, n int, text string) {
	s.t.Helper()
	testserver.Until(s.t, func() error {
		if count := strings.Count(log(), text); count < n {
			return fmt.Errorf("the log has %q %d times, not %d", text, count, n)
		}
		return nil
	})
}

// withholdReplyAfter lets n redactions be answered. The next is made, and its reply is kept back
// until the rule is removed.
func (s *scene) withholdReplyAfter(n int) (rule *testserver.Rule, awaitMade func()) {
	made := make(chan testserver.Reply, 1)
	rule = s.Proxy.Inject(testserver.Nth(n+1, testserver.Redactions), func(c *testserver.Call) testserver.Reply {
		reply := c.Forward()
		made <- reply
		c.Wait()
		return reply
	})
	return rule, func() {
		s.t.Helper()
		rule.AwaitHits(1)
		require.NoError(s.t, (<-made).Failure())
	}
}
