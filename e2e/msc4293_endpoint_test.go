package e2e

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

// removalPath is /ban or /kick under a version prefix. The action may end in a transaction ID.
func (s *scene) removalPath(version, action string) string {
	return "/_matrix/client/" + version + testserver.Path("/rooms/%s/", s.room) + action
}

func (s *scene) spammersMembership() testserver.Reply {
	s.t.Helper()
	return s.moderator.Must(http.MethodGet, testserver.Path("/_matrix/client/v3/rooms/%s/state/m.room.member/%s", s.room, s.spammer.ID), nil)
}

// requireFlagArrives removes the spammer through redactd, requires the unstable flag in the member event, and lets them back in.
func (s *scene) requireFlagArrives(method, path, key, membership string) (spam id.EventID) {
	s.t.Helper()
	spam = s.flood(1)[0]

	reply := s.moderator.Via(s.redactd).Must(method, path, object{"user_id": s.spammer.ID, "reason": "flooding", key: true})

	require.JSONEq(s.t, `{}`, string(reply.Body))
	require.JSONEq(s.t, fmt.Sprintf(`{"membership": %q, "reason": "flooding", %q: true}`, membership, unstableFlag), string(s.spammersMembership().Body), path)
	redaction := s.requireRedactedOnce(spam)[0]
	require.Equal(s.t, s.moderator.ID, redaction.Sender)
	require.Equal(s.t, "flooding", redaction.Get("content.reason").Str)
	if membership == "ban" {
		s.moderator.Kick(s.room, s.spammer.ID)
	}
	s.spammer.Join(s.room)
	return spam
}

func TestMSC4293BanAndKickGetEitherKeyIntoTheMemberEvent(t *testing.T) {
	s := newScene(t)
	s.requireOnlyRedacted(
		s.requireFlagArrives(http.MethodPost, s.removalPath("v3", "ban"), stableFlag, "ban"),
		s.requireFlagArrives(http.MethodPost, s.removalPath("r0", "ban"), unstableFlag, "ban"),
		s.requireFlagArrives(http.MethodPost, s.removalPath("r0", "kick"), stableFlag, "leave"),
		s.requireFlagArrives(http.MethodPost, s.removalPath("v3", "kick"), unstableFlag, "leave"),
	)
}

func TestBanAndKickTakeTheFlagUnderSynapsesOtherAliases(t *testing.T) {
	s := newScene(t)
	s.requireOnlyRedacted(
		s.requireFlagArrives(http.MethodPost, s.removalPath("api/v1", "kick"), stableFlag, "leave"),
		s.requireFlagArrives(http.MethodPut, s.removalPath("unstable", "kick/txn"), stableFlag, "leave"),
		s.requireFlagArrives(http.MethodPut, s.removalPath("v3", "ban/txn"), stableFlag, "ban"),
	)
}

func TestRetriedKickSparesAUserWhoHasComeBack(t *testing.T) {
	s := newScene(t)
	path, body := s.removalPath("v3", "kick/txn"), object{"user_id": s.spammer.ID, stableFlag: true}
	first := s.requireFlagArrives(http.MethodPut, path, stableFlag, "leave")
	second := s.flood(1)[0]
	s.redactd.Restart()

	require.JSONEq(t, `{}`, string(s.moderator.Via(s.redactd).Must(http.MethodPut, path, body).Body))
	require.Equal(t, "join", s.spammersMembership().Get("membership").Str)
	s.requireOnlyRedacted(first)

	// A transaction ID belongs to one device, so from another it is a new request.
	otherDevice := s.redactd.Client(s.moderator.Must(http.MethodPost, "/_matrix/client/v3/login", object{
		"type": "m.login.password", "identifier": object{"type": "m.id.user", "user": s.moderator.ID}, "password": s.moderator.Password,
	}).Get("access_token").Str)
	otherDevice.Must(http.MethodPut, path, body)
	s.requireOnlyRedacted(first, second)
}

func TestMSC4293KeepsTheRefusalsOfBanAndKick(t *testing.T) {
	s := newScene(t)
	member, stranger := s.member("member"), s.User("stranger")
	s.flood(1)
	s.moderator.Send(s.room, "the rules")
	ban := s.moderator.Ban(s.room, s.spammer.ID)

	for name, c := range map[string]struct {
		caller *testserver.User
		action string
		body   object
	}{
		"a ban without power":     {member, "ban", object{"user_id": s.moderator.ID}},
		"a kick without power":    {member, "kick", object{"user_id": s.moderator.ID}},
		"a ban from outside":      {stranger, "ban", object{"user_id": member.ID}},
		"a kick of a banned user": {s.moderator, "kick", object{"user_id": s.spammer.ID}},
		"a kick of a stranger":    {s.moderator, "kick", object{"user_id": stranger.ID}},
		"no user":                 {s.moderator, "ban", object{}},
		"no user ID":              {s.moderator, "ban", object{"user_id": "spammer"}},
	} {
		path := s.removalPath("v3", c.action)
		want := c.caller.Do(http.MethodPost, path, c.body)
		got := c.caller.Via(s.redactd).Do(http.MethodPost, path, plus(c.body, object{stableFlag: true}))
		if want.Status >= http.StatusInternalServerError { // Dendrite fails on a malformed user ID.
			require.GreaterOrEqual(t, got.Status, http.StatusInternalServerError, "%s: %s", name, got)
			continue
		}
		require.Equal(t, want.Status, got.Status, "%s: %s", name, got)
		require.JSONEq(t, string(want.Body), string(got.Body), name)
	}

	require.Equal(t, ban, s.moderator.MemberEvent(s.room, s.spammer.ID))
	s.requireOnlyRedacted()
}

func TestMSC4293PassesAKickWithoutTheFlagThroughUntouched(t *testing.T) {
	s := newScene(t)
	s.flood(1)
	for _, flag := range []string{``, `"redact_events": false,`, `"redact_events": "true",`} {
		body := fmt.Sprintf(`{ %s "user_id": %q, "org.example": 1 }`, flag, s.spammer.ID)
		s.Proxy.Forget()

		s.moderator.Via(s.redactd).Must(http.MethodPost, s.removalPath("v3", "kick"), body)

		requests := s.Proxy.Requests(testserver.PathHas("/rooms/"))
		require.Len(t, requests, 1)
		require.Equal(t, body, string(requests[0].Body))
		require.Equal(t, "leave", s.spammersMembership().Get("membership").Str)
		s.spammer.Join(s.room)
	}
	s.requireOnlyRedacted()
}
