package e2e

import (
	"context"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"redactd/internal/testing/testserver"
)

// callAndHangUp sends the moderator's request, and closes the connection once await returns.
func (s *scene) callAndHangUp(method, path string, body any, await func()) {
	s.t.Helper()
	ctx, hangUp := context.WithCancel(s.t.Context())
	defer hangUp()
	replied := make(chan testserver.Reply, 1)
	moderator := s.moderator.Via(s.redactd)
	go func() { replied <- moderator.DoContext(ctx, method, path, body) }()
	await()
	hangUp()
	require.ErrorIs(s.t, (<-replied).Err, context.Canceled)
}

func TestCallerWhoHangsUpLeavesAnExactRecordEvenOfAnUnansweredRedaction(t *testing.T) {
	s := newScene(t, oneAtATime)
	spam := s.flood(5)
	_, awaitMade := s.withholdReplyAfter(1)

	s.callAndHangUp(http.MethodPost, s.redactUserPath(), nil, awaitMade)

	s.requireExactSweep(spam[3:]...)
	s.requireUntouched(spam[:3]...)
	require.Equal(t, batch{Total: 3}, s.redactUser(0))
	s.requireExactAudit(spam...)
}

func TestChildrenGoWithTheirParentAlthoughTheCallerHungUp(t *testing.T) {
	s := newScene(t)
	parent := s.flood(1)[0]
	edit, reaction := s.spammer.Edit(s.room, parent, "more spam"), s.spammer.React(s.room, parent, "x")
	withheld, awaitMade := s.withholdReplyAfter(0)

	path := testserver.Path("/_matrix/client/v3/rooms/%s/redact/%s/1", s.room, parent)
	s.callAndHangUp(http.MethodPut, path, object{"with_rel_types": []string{"*"}}, awaitMade)
	withheld.Remove()

	s.requireExactAudit(parent, edit, reaction)
}

func TestSweepEndsWithAnExactRecordWhenItsModeratorLosesTheRight(t *testing.T) {
	t.Parallel()
	demote := func(s *scene, deputy *testserver.User) { s.moderator.SetPower(s.room, deputy.ID, 0) }
	for name, lose := range map[string]func(*scene, *testserver.User){
		"demoted": demote,
		"left":    func(s *scene, deputy *testserver.User) { deputy.Leave(s.room) },
		"demoted while redactd is dead": func(s *scene, deputy *testserver.User) {
			s.redactd.Kill()
			demote(s, deputy)
			s.redactd.Start()
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t, oneAtATime)
			deputy := s.member("deputy")
			s.moderator.SetPower(s.room, deputy.ID, 50)
			spam := s.flood(5)
			withheld, awaitMade := s.withholdReplyAfter(1)
			deputy.BanWithFlag(s.room, s.spammer.ID)
			awaitMade()

			lose(s, deputy)
			withheld.Remove()

			sweepID := s.onlySweep()
			s.sweepEnded(s.moderator, sweepID)
			s.requireExactAudit(spam[3:]...)
			s.requireUntouched(spam[:3]...)
			report := s.sweepEnded(s.moderator, sweepID)
			require.Equal(t, "failed", report.State, report.raw)
			require.Equal(t, tally{Matched: 5, Redacted: 2, Skipped: 1}, report.tally, report.raw)
			require.Equal(t, "forbidden", report.in(s.room).ReasonCode, report.raw)
			require.False(t, report.Watching)
			require.Len(t, s.auditLog(s.moderator, "?outcome=refused"), 1)

			require.Equal(t, batch{Total: 3}, s.redactUser(0))
			s.requireExactAudit(spam...)
		})
	}
}
