package e2e

import (
	"fmt"
	"net/http"
	"path"
	"testing"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

// requireTakenBySynapse requires that the spammer's events were redacted in their name, by so many of Synapse's own tasks.
// It counts the tasks and not the redactions, as Synapse runs a task again if it starts another just as that one ends.
func (s *scene) requireTakenBySynapse(tasks int, events ...id.EventID) {
	s.t.Helper()
	redactions := s.timelineWhere(events, "redacted", testserver.Event.Redacted).Redactions()
	for _, event := range events {
		require.NotEmpty(s.t, redactions[event])
		for _, redaction := range redactions[event] {
			require.Equal(s.t, s.spammer.ID, redaction.Sender)
		}
	}
	followed := map[string]bool{}
	for _, request := range s.Proxy.Requests(testserver.PathHas("/redact_status/")) {
		followed[path.Base(request.Path)] = true
	}
	delete(followed, "none") // By this, redactd asks whether a caller is an admin.
	require.Len(s.t, followed, tasks)
}

func TestAnOperatorTakesABannedLocalSendersEventsAndNoneBeside(t *testing.T) {
	s := emptyScene(t)
	operator := s.installWithOperator(s.WithAdminToken())
	earlier := s.open(nil).flood(1)
	since := instant()
	spam := s.flood(3)
	reaction := s.spammer.React(s.room, spam[0], "x")
	s.moderator.Redact(s.room, spam[1], nil)
	s.landed(s.moderator.Ban(s.room, s.spammer.ID))
	request := plus(s.spammerHere(), object{"since": since})

	require.Equal(t, 3, s.previewSweep(operator, request).Matched)
	report := s.runSweep(operator, request)

	require.Equal(t, []int{3, 2}, []int{report.Matched, report.Redacted}, report.raw)
	require.Equal(t, "no_one_can_act", report.in(s.room).ReasonCode, "Synapse takes no reactions")
	s.requireTakenBySynapse(2, spam[0], spam[2])
	s.requireRedactedBy(s.moderator.ID, spam[1])
	s.requireUntouched(earlier[0], reaction, s.moderator.MemberEvent(s.room, s.spammer.ID))
	require.ElementsMatch(t, []id.EventID{spam[0], spam[2]}, s.auditedEvents(operator, "?outcome=redacted"))
}

func TestAnOperatorTakesADeactivatedAccountsEventsFromBeforeTheInstall(t *testing.T) {
	s := emptyScene(t).open(nil)
	chat := s.elsewhere(s.spammer.CreateRoom(s.moderator))
	spam, private := s.flood(2), chat.flood(1)
	require.NoError(t, s.Home.Admin(http.MethodPost, testserver.Path("/_synapse/admin/v1/deactivate/%s", s.spammer.ID), object{}).Failure())
	for _, room := range []*scene{s, chat} {
		room.awaitMembership(s.spammer.ID, "leave")
	}
	operator := s.installWithOperator(s.WithAdminToken())

	report := s.runSweep(operator, plus(s.spammerEverywhere(), object{"include_moderators": true}))

	require.Equal(t, 3, report.Redacted, report.raw)
	s.requireTakenBySynapse(2, spam...)
	chat.requireTakenBySynapse(2, private...)
}

func (s *scene) awaitMembership(user id.UserID, want string) {
	s.t.Helper()
	testserver.Until(s.t, func() error {
		if got, _ := s.membership(user); got != want {
			return fmt.Errorf("%s is still %s", user, got)
		}
		return nil
	})
}

func TestASynapseThatWouldIgnoreTheRangeIsNotFallenBackOn(t *testing.T) {
	s := emptyScene(t)
	operator := s.installWithOperator(s.WithAdminToken())
	spam := s.open(nil).flood(1)
	s.moderator.Ban(s.room, s.spammer.ID)
	older := s.Proxy.Inject(testserver.PathHas("/_synapse/admin/v1/user/"), testserver.Respond(http.StatusBadRequest,
		`{"errcode":"M_UNKNOWN","error":"If limit is provided it must be a non-negative integer greater than 0."}`))

	require.Equal(t, "no_one_can_act", s.runSweep(operator, s.spammerHere()).in(s.room).ReasonCode)

	require.Equal(t, 1, older.Hits())
	s.requireUntouched(spam...)
}
