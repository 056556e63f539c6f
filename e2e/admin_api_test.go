package e2e

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

var adminAPI = settings{"server.admin_api": "true"}

func adminRedactPath(user id.UserID) string {
	return testserver.Path("/_synapse/admin/v1/user/%s/redact", user)
}

// adminRedact calls Synapse's admin redaction on the spammer through redactd, and returns its ID and its last status.
func (s *scene) adminRedact(admin *testserver.User, body object) (redactID string, status testserver.Reply) {
	s.t.Helper()
	redactID = admin.Via(s.redactd).Must(http.MethodPost, adminRedactPath(s.spammer.ID), body).Get("redact_id").Str
	testserver.Until(s.t, func() error {
		status = admin.Via(s.redactd).Must(http.MethodGet, "/_synapse/admin/v1/user/redact_status/"+redactID, nil)
		if state := status.Get("status").Str; state == "active" || state == "scheduled" {
			return fmt.Errorf("the redaction is still %s", state)
		}
		return nil
	})
	return redactID, status
}

const completeWithNoFailure = `{"status":"complete","failed_redactions":{}}`

func TestTheAdminAPIIsOffUntilASettingThatItsErrorNames(t *testing.T) {
	s := newScene(t)
	reply := s.ServerAdmin("admin").Via(s.redactd).Do(http.MethodPost, adminRedactPath(s.spammer.ID), object{"rooms": []string{}})
	requireError(t, reply, http.StatusNotFound, "M_UNRECOGNIZED")
	require.Contains(t, reply.Get("error").Str, "server.admin_api")
}

func TestTheAdminAPIAnswersAsSynapseDoesAndOnlyWithTheCallersToken(t *testing.T) {
	s := emptyScene(t)
	spam := s.install(adminAPI, s.WithAdminToken()).open(nil).flood(1)
	admin, path, none := s.ServerAdmin("admin"), adminRedactPath(s.spammer.ID), []string{}
	for _, tc := range []struct {
		caller       *testserver.User
		method, path string
		body         any
		status       int
	}{
		{admin, http.MethodGet, testserver.Path("/_synapse/admin/v1/users/%s/admin", admin.ID), nil, 200},
		{s.moderator, http.MethodGet, testserver.Path("/_synapse/admin/v1/users/%s/admin", admin.ID), nil, 403},
		{s.moderator, http.MethodPost, path, object{"rooms": none}, 403},
		{s.moderator, http.MethodGet, "/_synapse/admin/v1/user/redact_status/redactd-1", nil, 403},
		{admin, http.MethodGet, "/_synapse/admin/v1/user/redact_status/redactd-99", nil, 404},
		{admin, http.MethodGet, "/_synapse/admin/v1/user/redact_status/unknown", nil, 404},
		{admin, http.MethodPost, path, object{}, 400},
		{admin, http.MethodPost, path, "no JSON", 400},
		{admin, http.MethodPost, path, object{"rooms": s.room}, 400},
		{admin, http.MethodPost, path, object{"rooms": none, "limit": -1}, 400},
		{admin, http.MethodPost, path, object{"rooms": none, "limit": 1.5}, 400},
		{admin, http.MethodPost, path, object{"rooms": none, "before_ts": "1"}, 400},
		{admin, http.MethodPost, path, object{"rooms": none, "use_admin": "yes"}, 400},
		{admin, http.MethodPost, adminRedactPath("nobody"), object{"rooms": none}, 400},
	} {
		direct, through := tc.caller.Do(tc.method, tc.path, tc.body), tc.caller.Via(s.redactd).Do(tc.method, tc.path, tc.body)
		require.Equal(t, tc.status, through.Status, "%s", through)
		require.JSONEq(t, string(direct.Body), string(through.Body))
	}
	requireError(t, s.redactd.Do(http.MethodPost, path, object{"rooms": none}), http.StatusUnauthorized, "M_MISSING_TOKEN")
	for _, request := range s.Proxy.Requests(testserver.PathHas("/_synapse/admin")) {
		require.Contains(t, []string{admin.Token, s.moderator.Token, ""}, request.Token())
	}
	s.requireUntouched(spam...)
}

func TestAnAdminRedactionRunsAsASweepWithinSynapsesBounds(t *testing.T) {
	s := newScene(t, adminAPI)
	admin, chat, left := s.ServerAdmin("admin"), s.elsewhere(s.spammer.CreateRoom(s.moderator)), s.elsewhere(s.moderator.CreateRoom(s.spammer))
	private, former := chat.flood(1), left.flood(1)
	s.spammer.Leave(left.room)
	before := s.flood(1)
	since := instant()
	within := s.flood(2)
	within = s.landed(append(within, s.spammer.React(s.room, within[0], "x"))...)
	until := instant()
	after := s.flood(1)

	redactID, status := s.adminRedact(admin, object{"rooms": []id.RoomID{s.room}, "after_ts": since, "before_ts": until, "limit": 2, "reason": "spam"})
	require.JSONEq(t, completeWithNoFailure, string(status.Body))
	require.Contains(t, redactID, "redactd")
	s.requireRedactedBy(s.spammer.ID, within[1:]...)
	s.requireUntouched(before[0], within[0], after[0])
	chat.requireUntouched(private...)
	entry := s.auditLog(admin, "")[0]
	require.Equal(t, []any{"synapse_admin", admin.ID, "spam"}, []any{entry.Entry, entry.Requester, entry.Reason})

	_, status = s.adminRedact(admin, object{"rooms": []string{}, "limit": 0})
	require.JSONEq(t, completeWithNoFailure, string(status.Body))
	s.requireRedactedBy(s.spammer.ID, before[0], within[0], after[0])
	chat.requireRedactedOnce(private...)
	left.requireUntouched(former...)
}

func TestUseAdminSendsAsTheAdminAloneAndListsWhatTheyMayNotTake(t *testing.T) {
	s := newScene(t, adminAPI)
	admin, spam := s.ServerAdmin("admin"), s.flood(2)
	request := object{"rooms": []id.RoomID{s.room}, "use_admin": true}

	_, status := s.adminRedact(admin, request)
	require.Equal(t, "complete", status.Get("status").Str, "%s", status)
	require.Len(t, status.Get("failed_redactions").Map(), 2, "%s", status)
	require.Contains(t, status.Get("failed_redactions").Map(), spam[0].String())

	admin.Join(s.room)
	s.moderator.SetPower(s.room, admin.ID, 50)
	s.adminRedact(admin, request)
	s.requireRedactedBy(admin.ID, spam...)
}

func TestAnAdminRedactionIsOneAtATimeAndOutlivesAKill(t *testing.T) {
	s := newScene(t, adminAPI)
	admin, spam := s.ServerAdmin("admin").Via(s.redactd), s.flood(3)
	held := s.Proxy.Inject(testserver.Nth(2, testserver.Redactions), testserver.Hang)
	request := object{"rooms": []string{}}
	status := "/_synapse/admin/v1/user/redact_status/" + admin.Must(http.MethodPost, adminRedactPath(s.spammer.ID), request).Get("redact_id").Str
	held.AwaitHits(1)

	require.JSONEq(t, `{"status":"active"}`, string(admin.Must(http.MethodGet, status, nil).Body))
	second := admin.Do(http.MethodPost, adminRedactPath(s.spammer.ID), request)
	requireError(t, second, http.StatusBadRequest, "M_UNKNOWN")
	require.Contains(t, second.Get("error").Str, "already in progress")
	s.redactd.Kill()
	held.Remove()
	s.redactd.Start()

	s.requireRedactedOnce(spam...)
}

func TestWithoutAnAdminTokenABannedUsersRedactionIsLeftToSynapse(t *testing.T) {
	s := newScene(t, adminAPI)
	spam := s.flood(1)
	s.moderator.Ban(s.room, s.spammer.ID)

	redactID, status := s.adminRedact(s.ServerAdmin("admin"), object{"rooms": []string{}})

	require.NotContains(t, redactID, "redactd")
	require.Equal(t, "complete", status.Get("status").Str)
	s.requireTakenBySynapse(1, spam...)
}

func TestAMutedUsersEventsGoAsTheyWouldBySynapse(t *testing.T) {
	for _, withToken := range []bool{false, true} {
		t.Run(fmt.Sprint("admin token ", withToken), func(t *testing.T) {
			s := emptyScene(t)
			with := []settings{adminAPI}
			if withToken {
				with = append(with, s.WithAdminToken())
			}
			spam, admin := s.install(with...).open(nil).flood(1), s.ServerAdmin("admin")
			s.landed(s.moderator.SetPower(s.room, s.spammer.ID, -1))

			_, status := s.adminRedact(admin, object{"rooms": []string{}})
			require.JSONEq(t, completeWithNoFailure, string(status.Body))
			s.requireTakenBySynapse(1, spam...)
			_, status = s.adminRedact(admin, object{"rooms": []string{"!unknown:example.org"}})
			require.Equal(t, "failed", status.Get("status").Str)
		})
	}
}
