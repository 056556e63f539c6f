package e2e

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

const (
	stableFlag   = "redact_events"
	unstableFlag = "org.matrix.msc4293.redact_events"
)

// setMembership writes the spammer's member event straight to the sender's homeserver.
func (s *scene) setMembership(sender *testserver.User, membership string, more object) id.EventID {
	s.t.Helper()
	return sender.SetState(s.room, "m.room.member", s.spammer.ID.String(), plus(object{"membership": membership}, more))
}

// deputy makes a local member who may ban and redact, and whom the moderator outranks.
func (s *scene) deputy() *testserver.User {
	s.t.Helper()
	user := s.member("deputy")
	s.moderator.SetPower(s.room, user.ID, 50)
	return user
}

// awaitSweeps waits until redactd has done all that it is going to do about the events so far.
func (s *scene) awaitSweeps() {
	s.t.Helper()
	s.Settle()
	testserver.Until(s.t, func() error {
		if running := s.listedSweeps(s.moderator, "?state=running"); len(running) > 0 {
			return fmt.Errorf("sweeps %v are still running", running)
		}
		return nil
	})
	// History shows the last redaction only once Synapse has stored all that it began earlier, in any room.
	s.Settle()
}

// latestSweep is the newest sweep that the moderator can see, once it has ended.
func (s *scene) latestSweep() sweepReport {
	s.t.Helper()
	sweeps := s.listedSweeps(s.moderator, "")
	require.NotEmpty(s.t, sweeps)
	return s.sweepEnded(s.moderator, sweeps[0])
}

// requireOnlyRedacted lets redactd finish, and requires one redaction of each event and none of any other.
// In a federated scene, the bystander must then find them gone too.
func (s *scene) requireOnlyRedacted(events ...id.EventID) {
	s.t.Helper()
	s.awaitSweeps()
	if testserver.OnDendrite() && len(events) > 0 {
		s.requireRedactedOnce(events...)
	}
	requireRedactions(s.t, s.timeline(), events)
	if s.bystander != nil && len(events) > 0 {
		s.bystander.AwaitRedacted(s.room, events...)
	}
}

func requireRedactions(t *testing.T, timeline testserver.Timeline, events []id.EventID) {
	t.Helper()
	name := func(eventID id.EventID) string {
		for i, event := range timeline {
			if event.ID == eventID {
				return fmt.Sprintf("%d: %s by %s, %s", i, event.Type, event.Sender, eventID)
			}
		}
		return eventID.String()
	}
	want, got := map[string]int{}, map[string]int{}
	for _, eventID := range events {
		want[name(eventID)] = 1
	}
	for target, redactions := range timeline.Redactions() {
		got[name(target)] = len(redactions)
	}
	require.Equal(t, want, got, "the number of redactions, by target")
}
