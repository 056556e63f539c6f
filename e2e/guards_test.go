package e2e

import (
	"crypto/rand"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

// everyEntry asks for the spammer's event to be redacted in each way that has its own checks.
// The query, if any, begins with "?".
func (s *scene) everyEntry(caller *testserver.User, event id.EventID, query string) map[string]testserver.Reply {
	caller = caller.Via(s.redactd)
	redact := testserver.Path("/_matrix/client/v3/rooms/%s/redact/%s/", s.room, event)
	send := testserver.Path("/_matrix/client/v3/rooms/%s/send/m.room.redaction/", s.room)
	return map[string]testserver.Reply{
		"msc4194": caller.Do(http.MethodPost, s.redactUserPath()+query, nil),
		"redact":  caller.Do(http.MethodPut, redact+rand.Text()+query, object{}),
		"send":    caller.Do(http.MethodPut, send+rand.Text()+query, object{"redacts": event}),
		"msc3912": caller.Do(http.MethodPut, redact+rand.Text()+query, object{"with_rel_types": []string{"*"}}),
		"msc4293": caller.Do(http.MethodPost, testserver.Path("/_matrix/client/v3/rooms/%s/ban", s.room)+query,
			object{"user_id": s.spammer.ID, "redact_events": true}),
		"sweep":   caller.Do(http.MethodPost, sweepsPath+query, s.spammerHere()),
		"dry run": caller.Do(http.MethodPost, sweepsPath+query, plus(s.spammerHere(), object{"dry_run": true})),
	}
}

func requireAllErrors(t *testing.T, replies map[string]testserver.Reply, status int, errcode string) {
	t.Helper()
	for entry, reply := range replies {
		require.Equal(t, []any{status, errcode}, []any{reply.Status, reply.Errcode()}, "%s: %s", entry, reply)
	}
}

// These are all the calls that may carry redactd's own tokens. Each ID is one escaped segment.
var (
	appserviceCalls = regexp.MustCompile(`^(` +
		`GET /_matrix/client/v3/(account/whoami|joined_rooms|user/[^/]+/account_data/m\.ignored_user_list)|` +
		`GET /_matrix/client/v[13]/rooms/[^/]+/(messages|event/[^/]+|relations/[^/]+|state|state/m\.room\.\w+/[^/]*)|` +
		`PUT /_matrix/client/v3/rooms/[^/]+/redact/[^/]+/redactd-[\w-]+|` +
		`(GET|PUT) /_matrix/client/v3/user/@redactd:[^/]+/account_data/redactd\.mark\.\w+|` +
		`POST /_matrix/client/v1/appservice/redactd/ping)$`)
	adminCalls = regexp.MustCompile(`^GET /_synapse/admin/v[12]/(rooms/[^/]+/(messages|state)|fetch_event/[^/]+|users/[^/]+(/joined_rooms)?)$`)
)

// requireOwnTokensUsedOnlyFor requires that each of redactd's tokens went only to its own calls,
// and that the appservice's acted for no one but the bot and the given users.
func (s *scene) requireOwnTokensUsedOnlyFor(users ...*testserver.User) {
	s.t.Helper()
	actors := []string{"", s.Bot().String()}
	for _, user := range users {
		actors = append(actors, user.ID.String())
	}
	for _, request := range s.Proxy.Requests(testserver.Anything) {
		call := request.Method + " " + request.Path
		require.NotEqual(s.t, s.redactd.HSToken, request.Token(), call)
		switch request.Token() {
		case s.redactd.ASToken:
			require.Regexp(s.t, appserviceCalls, call)
			require.LessOrEqual(s.t, len(request.Query["user_id"]), 1, call)
			require.Contains(s.t, actors, request.Query.Get("user_id"), call)
			require.Empty(s.t, request.Header.Get("X-Forwarded-For"), call)
		case s.Home.AdminToken:
			require.Regexp(s.t, adminCalls, call)
		default:
			require.NotContains(s.t, request.Path, "/_synapse/admin/")
		}
	}
}

func TestOrdinaryUserGainsNothingByNamingAModeratorInUserID(t *testing.T) {
	s := emptyScene(t)
	operator := s.installWithOperator(s.WithAdminToken())
	spam := s.open(nil).flood(1)
	member := s.member("member")

	for _, query := range []string{
		"?user_id=" + queryValue(s.moderator.ID),
		"?user_id=" + queryValue(member.ID) + "&user_id=" + queryValue(operator.ID),
	} {
		requireAllErrors(t, s.everyEntry(member, spam[0], query), http.StatusForbidden, "M_FORBIDDEN")
		require.Equal(t, member.ID.String(), member.Via(s.redactd).Must(http.MethodGet, "/_redactd/v1/me"+query, nil).Get("user_id").Str)
		requireAllErrors(t, s.everyEntry(s.redactd.Client(""), spam[0], query), http.StatusUnauthorized, "M_MISSING_TOKEN")
	}
	// With two tokens, redactd could check one while the homeserver used the other.
	requireAllErrors(t, s.everyEntry(member, spam[0], "?access_token="+queryValue(s.moderator.Token)), http.StatusUnauthorized, "M_MISSING_TOKEN")

	s.requireUntouched(spam...)
	s.requireOwnTokensUsedOnlyFor(member)
}

func TestCraftedIDsStayWithinTheirSegmentOfEveryCall(t *testing.T) {
	s := emptyScene(t)
	s.install(s.WithAdminToken()).open(nil)
	spam := s.flood(1)
	moderator, user := s.moderator.Via(s.redactd), s.spammer.ID.String()

	for _, tail := range []string{
		"/../../leave", "%2F..%2F..%2Fleave", "/state/m.room.name/", "?user_id=" + user, "&user_id=" + user, "#",
		"\r\nX-Injected: 1", "\x00", "\xff", "' OR ''='", `","` + user, strings.Repeat("x", 300),
	} {
		room, event := s.room.String()+tail, spam[0].String()+tail
		refused := []testserver.Reply{
			moderator.Do(http.MethodPost, testserver.Path("/_matrix/client/v1/rooms/%s/redact/user/%s", room, user), nil),
			moderator.Do(http.MethodPut, testserver.Path("/_matrix/client/v3/rooms/%s/redact/%s/1", s.room, event), object{"with_rel_types": []string{"*"}}),
			moderator.Do(http.MethodPost, sweepsPath, object{"by": "sender", "room_id": room, "user_id": user}),
			moderator.Do(http.MethodPost, sweepsPath, object{"by": "event", "room_id": s.room, "event_id": event}),
		}
		for i, reply := range refused {
			require.Contains(t, []int{http.StatusBadRequest, http.StatusForbidden, http.StatusNotFound}, reply.Status, "request %d with %q: %s", i, tail, reply)
		}
		// A user who is merely unknown has nothing to redact.
		reply := moderator.Do(http.MethodPost, testserver.Path("/_matrix/client/v1/rooms/%s/redact/user/%s", s.room, user+tail), nil)
		require.Contains(t, []int{http.StatusOK, http.StatusBadRequest}, reply.Status, "%q: %s", tail, reply)
	}

	s.requireUntouched(spam...)
	require.Empty(t, s.Proxy.Requests(func(r testserver.Request) bool { return testserver.Redactions(r) || r.Header.Get("X-Injected") != "" }))
	s.requireOwnTokensUsedOnlyFor(s.moderator)
}

func TestSpammerWhoseIDLooksLikeAPathIsClearedAllTheSame(t *testing.T) {
	s := emptyScene(t).install()
	s.spammer = s.User("spam/../mer")
	spam := s.open(nil).flood(2)

	require.Equal(t, batch{Total: 1, More: true}, s.redactUser(1))
	s.moderator.Via(s.redactd).BanWithFlag(s.room, s.spammer.ID)

	s.requireRedactedOnce(spam...)
	s.requireOwnTokensUsedOnlyFor(s.moderator)
}

func TestOnlyAnOperatorCancelsAnOperatorsSweep(t *testing.T) {
	s, operator := newOperatorScene(t)
	abuse := s.moderator.Send(s.room, "abuse of office")
	held := s.holdAfter(0)
	sweepID := s.beginSweep(operator, object{"by": "sender", "room_id": s.room, "user_id": s.moderator.ID}).ID

	requireError(t, s.moderator.Via(s.redactd).Do(http.MethodDelete, sweepsPath+"/"+sweepID, nil), http.StatusForbidden, "M_FORBIDDEN")

	held.Remove()
	s.requireRedactedOnce(abuse)
}

func TestDotSegmentsNeverReachTheHomeserver(t *testing.T) {
	s := emptyScene(t).install()
	member := s.User("member").Via(s.redactd)

	for _, up := range []string{"../../", "%2e%2e/%2E%2E/", "..%2F..%2F", "./"} {
		for _, prefix := range []string{"/_matrix/client/", "/_matrix/media/", "/_synapse/client/"} {
			requireError(t, member.Do(http.MethodGet, prefix+up+"_synapse/admin/v1/server_version", nil), http.StatusBadRequest, "M_INVALID_PARAM")
		}
	}
	require.Empty(t, s.Proxy.Requests(testserver.PathHas("server_version")))
}

func TestModeratorOfOneRoomCanNeitherRedactNorLearnOfAnothersEvents(t *testing.T) {
	s := emptyScene(t).open(nil)
	owner := s.User("owner")
	other := s.elsewhere(owner.CreateRoom(s.spammer))
	unindexed := other.flood(1)[0]
	other.redactd = s.install(s.WithAdminToken()).redactd
	indexed, parent := other.flood(1)[0], s.flood(1)[0]
	s.Settle()
	// Synapse's own users cannot relate an event to one in another room, but any other server can.
	stray := other.handMade("$stray", object{"content": object{"m.relates_to": object{"rel_type": "m.thread", "event_id": parent}}})
	require.NoError(t, s.redactd.Push(stray).Failure())
	moderator := s.moderator.Via(s.redactd)

	name := func(event id.EventID) (replies []string) {
		for _, reply := range []testserver.Reply{
			moderator.Do(http.MethodPut, testserver.Path("/_matrix/client/v3/rooms/%s/redact/%s/1", s.room, event), object{"with_rel_types": []string{"*"}}),
			moderator.Do(http.MethodPut, testserver.Path("/_matrix/client/v3/rooms/%s/send/m.room.redaction/1", s.room), object{"redacts": event}),
			s.postSweep(s.moderator, object{"by": "sender", "scope": "global", "room_id": s.room, "event_id": event}),
		} {
			requireRefusal(t, reply, "UNKNOWN_MSGID")
			replies = append(replies, reply.String())
		}
		return replies
	}
	require.Equal(t, name("$nonexistent"), name(indexed))
	require.Equal(t, name("$nonexistent"), name(unindexed))
	requireAllErrors(t, other.everyEntry(s.moderator, indexed, ""), http.StatusForbidden, "M_FORBIDDEN")

	moderator.Redact(s.room, parent, object{"with_rel_types": []string{"*"}})
	s.sweepEnded(s.moderator, s.onlySweep())
	require.NotContains(t, s.runSweep(s.moderator, s.spammerEverywhere()).raw, other.room.String())

	require.Len(t, s.Proxy.Requests(testserver.Redactions), 1, "the parent's alone")
	other.requireUntouched(unindexed, indexed)
	for _, entry := range s.auditLog(s.moderator, "?outcome=refused") {
		if entry.EventID != "" {
			require.Empty(t, entry.Sender, "the refusal of %s names its sender", entry.EventID)
		}
	}
	s.requireOwnTokensUsedOnlyFor(s.moderator)
}

func TestTheHomeserverHearsOnlyTheAddressThatRedactdBelieves(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		settings settings
		believed string
	}{
		"untrusted peer": {settings{}, "127.0.0.1"},
		"trusted proxy":  {settings{"server.trusted_proxies": "127.0.0.1/32"}, otherAddress},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t, test.settings)
			spam := s.flood(1)
			forger := s.moderator.WithHeader("X-Forwarded-For", raiderAddress+", "+otherAddress).
				WithHeader("X-Real-IP", raiderAddress).WithHeader("Forwarded", "for="+raiderAddress).WithHeader("X-Forwarded-Host", raiderAddress)

			forger.Via(s.redactd).Send(s.room, "passed through")
			for entry, reply := range s.everyEntry(forger, spam[0], "") {
				require.NoError(t, reply.Failure(), entry)
			}

			own := s.Proxy.Requests(func(r testserver.Request) bool { return r.Token() == forger.Token })
			require.NotEmpty(t, own)
			for _, request := range own {
				require.Equal(t, []string{test.believed}, request.Header.Values("X-Forwarded-For"), request.Path)
				require.NotContains(t, url.Values(request.Header).Encode(), raiderAddress, request.Path)
			}
			s.requireOwnTokensUsedOnlyFor(s.moderator)
		})
	}
}

func TestNoSecretReachesTheMostDetailedLogWhenEverythingFails(t *testing.T) {
	const databasePassword, unknownToken = "database-password", "mistyped-token"
	s := emptyScene(t)
	postgres := testserver.StartPostgres(t)
	database, err := url.Parse(postgres.Database(t))
	require.NoError(t, err)
	database.RawQuery += "&password=" + databasePassword
	s.install(s.WithAdminToken(), behindProxy, settings{"log.level": "trace", "database.url": database.String()}).open(nil)
	spam := s.flood(1)
	anonymous := s.redactd.Client("").WithHeader("X-Forwarded-For", raiderAddress)
	useEverySecret := func() {
		for _, token := range []string{s.spammer.Token, unknownToken} {
			query := "?access_token=" + queryValue(token)
			s.everyEntry(anonymous, spam[0], query)
			anonymous.Do(http.MethodPost, testserver.Path("/_matrix/client/v3/rooms/%s/send/m.room.message", s.room)+query, object{"msgtype": "m.text", "body": "spam"})
			anonymous.Do(http.MethodPut, "/_matrix/app/v1/transactions/1"+query, object{})
		}
		anonymous.Do(http.MethodPost, "/_matrix/client/v3/login", object{"type": "m.login.password", "user": s.spammer.ID, "password": s.spammer.Password})
		anonymous.Do(http.MethodPut, "/_matrix/app/v1/transactions/1?access_token="+queryValue(s.redactd.HSToken), object{"events": []any{s.handMade(spam[0])}})
		anonymous.Do(http.MethodGet, "/readyz", nil)
	}

	useEverySecret()
	for _, calls := range []testserver.Match{testserver.Anything, roomCalls, testserver.PathHas("/_synapse/admin/")} {
		cut := s.Proxy.Inject(calls, testserver.Cut)
		useEverySecret()
		require.Positive(t, cut.Hits())
		cut.Remove()
	}
	secrets := []string{
		s.redactd.ASToken, s.redactd.HSToken, s.Home.AdminToken, s.spammer.Token, s.spammer.Password, unknownToken, databasePassword, raiderAddress,
	}
	for _, secret := range secrets {
		require.Empty(t, s.tablesHolding(secret))
	}
	postgres.Stop()
	useEverySecret()
	postgres.Start(t)

	logs := s.redactd.Logs()
	for _, failure := range []string{"A request failed", "A request could not be passed through", "A transaction was not stored", "Not ready"} {
		require.Contains(t, logs, failure)
	}
	for _, secret := range secrets {
		require.NotContains(t, logs, secret)
	}
}
