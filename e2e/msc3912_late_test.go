package e2e

import (
	"testing"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"
)

// heldChildren has the remote spammer relate to parent, and keeps that from the local server until arrive is called.
func (s *scene) heldChildren(parent id.EventID, relTypes ...string) (children []id.EventID, arrive func()) {
	s.t.Helper()
	s.Remote().Await(s.t, parent)
	resume := s.Home.Pause(s.t, s.room)
	for _, relType := range relTypes {
		children = append(children, s.relate(s.spammer, relType, parent))
	}
	return children, func() {
		s.t.Helper()
		resume()
		s.Home.Await(s.t, children...)
	}
}

func TestChildrenThatFederateInLaterAreRedactedAlsoAfterARestart(t *testing.T) {
	s := newFederatedScene(t)
	parent := s.flood(1)[0]
	early := s.landed(s.relate(s.bystander, "m.thread", parent))[0]
	late, arrive := s.heldChildren(parent, "m.thread", "m.reference")
	s.moderator.Via(s.redactd).Redact(s.room, parent, object{stableRelTypes: []string{"m.thread"}, "reason": "spam"})
	s.requireOnlyRedacted(parent, early)
	s.redactd.Restart()

	arrive()

	s.requireOnlyRedacted(parent, early, late[0])
	redaction := s.requireRedactedOnce(late[0])[0]
	require.Equal(t, s.moderator.ID, redaction.Sender)
	require.Equal(t, "spam", redaction.Get("content.reason").Str)
}

func TestSoftFailedChildrenAreRedactedOnTheOtherServer(t *testing.T) {
	s := newFederatedScene(t)
	parent := s.flood(1)[0]
	resume := s.Remote().Pause(t, s.room)
	s.moderator.Ban(s.room, s.spammer.ID)
	before := s.landed(s.spammer.Edit(s.room, parent, "edited"))[0]
	s.Settle()

	s.redactWith(s.moderator, parent, "*")
	s.requireRedactedOnce(parent, before)
	after := s.landed(s.spammer.React(s.room, parent, "x"))[0]
	resume()

	s.requireOnlyRedacted(parent, before, after)
	require.Equal(t, 2, s.latestSweep().SoftFailed)
}

func TestAdminTokenFindsSoftFailedChildrenFromBeforeTheInstall(t *testing.T) {
	s := emptyScene(t).openFederated(nil)
	parent := s.flood(1)[0]
	edit := s.SoftFail(s.room,
		func() { s.moderator.Ban(s.room, s.spammer.ID) },
		func() []id.EventID { return []id.EventID{s.spammer.Edit(s.room, parent, "edited")} })[0]
	s.moderator.Flood(s.room, 8) // More than a catch-up reads at first.

	s.install(s.WithAdminToken()).redactWith(s.moderator, parent, "m.replace")

	s.requireOnlyRedacted(parent, edit)
}

func TestLateChildrenStayOnceTheRequesterHasLostPowerOrLeft(t *testing.T) {
	s := newFederatedScene(t)
	var parents []id.EventID
	for _, lose := range []func(deputy id.UserID){
		func(deputy id.UserID) { s.moderator.SetPower(s.room, deputy, 0) },
		func(deputy id.UserID) { s.moderator.Kick(s.room, deputy) },
	} {
		deputy, parent := s.deputy(), s.flood(1)[0]
		_, arrive := s.heldChildren(parent, "m.thread")
		s.redactWith(deputy, parent, "*")
		s.awaitSweeps()
		lose(deputy.ID)

		arrive()

		parents = append(parents, parent)
		s.requireOnlyRedacted(parents...)
	}
}

func TestChildrenThatWereSkippedStayWhenTheAuthorGainsPowerLater(t *testing.T) {
	s := newScene(t)
	parent := s.flood(1)[0]
	s.relate(s.moderator, "m.thread", parent)
	s.redactWith(s.spammer, parent, "*")
	s.requireOnlyRedacted(parent)

	s.moderator.SetPower(s.room, s.spammer.ID, 50)
	own := s.relate(s.spammer, "m.thread", parent)

	s.requireOnlyRedacted(parent, own)
}
