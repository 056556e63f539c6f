package e2e

import (
	"net/http"
	"net/url"
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"

	"redactd/internal/testing/testserver"
)

func TestMSC4194NeedsATokenThatTheHomeserverKnows(t *testing.T) {
	s := newScene(t)
	spam := s.flood(1)

	requireError(t, s.redactd.Do(http.MethodPost, s.redactUserPath(), nil), http.StatusUnauthorized, "M_MISSING_TOKEN")
	for _, token := range []string{"made-up", s.redactd.HSToken} {
		requireError(t, s.redactd.Client(token).Do(http.MethodPost, s.redactUserPath(), nil), http.StatusUnauthorized, "M_UNKNOWN_TOKEN")
	}
	s.requireUntouched(spam...)

	inQuery := s.redactd.Do(http.MethodPost, s.redactUserPath()+"?access_token="+url.QueryEscape(s.moderator.Token), nil)
	require.NoError(t, inQuery.Failure())
	require.Equal(t, s.moderator.ID, s.requireRedactedOnce(spam...)[0].Sender)

	s.moderator.Must(http.MethodPost, "/_matrix/client/v3/logout", object{})
	requireError(t, s.postRedactUser(s.moderator, "", nil), http.StatusUnauthorized, "M_UNKNOWN_TOKEN")
}

func TestMSC4194NeedsTheCallerInTheRoom(t *testing.T) {
	s := newScene(t)
	stranger, invited, departed := s.User("stranger"), s.User("invited"), s.member("departed")
	for _, user := range []*testserver.User{stranger, invited, departed} {
		s.moderator.SetPower(s.room, user.ID, 100)
	}
	s.moderator.Invite(s.room, invited.ID)
	spam := s.flood(1)
	departed.Leave(s.room)

	for _, user := range []*testserver.User{stranger, invited, departed, departed.AsBot()} {
		requireRefusal(t, s.postRedactUser(user, "", nil), "REDACT_FORBIDDEN")
	}
	unknownRoom := testserver.Path("/_matrix/client/v1/rooms/%s/redact/user/%s", "!unknown:"+s.Home.Name, s.spammer.ID)
	requireRefusal(t, s.moderator.Via(s.redactd).Do(http.MethodPost, unknownRoom, nil), "REDACT_FORBIDDEN")
	require.Empty(t, s.Proxy.Requests(testserver.Redactions))
	s.requireUntouched(spam...)
}

func TestMSC4194NeedsBothLevelsByTheRoomsCurrentState(t *testing.T) {
	s := newScene(t)
	deputy := s.member("deputy")
	spam := s.flood(2)
	s.Settle()
	s.Gate.Stall() // What redactd has been told about power is stale from here on.
	setLevels := func(own, redact, send int) {
		s.moderator.EditPowerLevels(s.room, func(levels object) {
			levels["users"].(object)[deputy.ID.String()] = own
			levels["redact"] = redact
			levels["events"].(object)["m.room.redaction"] = send
		})
	}

	requireRefusal(t, s.postRedactUser(deputy, "", nil), "REDACT_FORBIDDEN")
	setLevels(30, 31, 0)
	requireRefusal(t, s.postRedactUser(deputy, "", nil), "REDACT_FORBIDDEN")
	setLevels(30, 30, 31)
	requireRefusal(t, s.postRedactUser(deputy, "", nil), "REDACT_FORBIDDEN")
	require.Empty(t, s.Proxy.Requests(testserver.Redactions))

	setLevels(30, 30, 30)
	require.Equal(t, batch{Total: 1, More: true}, s.redactUserAs(deputy, 1))
	setLevels(29, 30, 30)
	requireRefusal(t, s.postRedactUser(deputy, "", nil), "REDACT_FORBIDDEN")
	s.requireUntouched(spam[0])
}

func TestMSC4194IgnoresTheTargetsOwnLevel(t *testing.T) {
	s := newScene(t)
	deputy := s.member("deputy")
	s.moderator.SetPower(s.room, deputy.ID, 50)
	s.moderator.SetPower(s.room, s.spammer.ID, 100)
	spam := s.flood(1)

	require.Equal(t, batch{Total: 1}, s.redactUserAs(deputy, 0))
	require.Equal(t, deputy.ID, s.requireRedactedOnce(spam...)[0].Sender)
}

func TestMSC4194LetsAnyMemberClearTheirOwnEvents(t *testing.T) {
	s := newScene(t)
	spam := s.flood(2)

	require.Equal(t, batch{Total: 2}, s.redactUserAs(s.spammer, 0))
	for _, redaction := range s.requireRedactedOnce(spam...) {
		require.Equal(t, s.spammer.ID, redaction.Sender)
	}
}

func TestEveryCreatorOfAVersion12RoomHasPower(t *testing.T) {
	s := emptyScene(t).install()
	cofounder := s.User("cofounder")
	s.open(object{
		"room_version":                 "12",
		"creation_content":             object{"additional_creators": []any{cofounder.ID}},
		"power_level_content_override": object{"redact": 9000},
	})
	cofounder.Join(s.room)
	spam := s.flood(2)

	require.Equal(t, batch{Total: 1, More: true}, s.redactUserAs(cofounder, 1))
	require.Equal(t, batch{Total: 1}, s.redactUser(1))
	s.requireRedactedOnce(spam...)
}

func TestLevelsWrittenAsStringsCountInOldRooms(t *testing.T) {
	s := emptyScene(t).install().open(object{"room_version": "9"})
	deputy := s.member("deputy")
	s.moderator.SetPower(s.room, deputy.ID, 50)
	spam := s.flood(1)
	// Synapse no longer lets clients write such levels, but serves them from rooms that have them.
	level, rewritten := regexp.MustCompile(`("redact"|"@[^"]+"):(\d+)`), make(chan struct{}, 100)
	s.Proxy.Inject(testserver.PathHas("/state"), func(c *testserver.Call) testserver.Reply {
		reply := c.Forward()
		if level.Match(reply.Body) {
			rewritten <- struct{}{}
		}
		reply.Body = level.ReplaceAll(reply.Body, []byte(`$1:"$2"`))
		return reply
	})

	require.Equal(t, batch{Total: 1}, s.redactUserAs(deputy, 0))
	require.NotEmpty(t, rewritten)
	s.requireRedactedOnce(spam...)
}

func TestMSC4194UsesTheOwnTokenOfARequesterOutsideTheNamespace(t *testing.T) {
	s := emptyScene(t)
	s.moderator = s.Outsider("moderator")
	history := s.open(nil).flood(1)
	recent := s.install().flood(2)

	require.Equal(t, batch{Total: 3}, s.redactUser(0))
	for _, redaction := range s.requireRedactedOnce(append(history, recent...)...) {
		require.Equal(t, s.moderator.ID, redaction.Sender)
	}
	for _, request := range s.Proxy.Requests(testserver.Redactions) {
		require.Equal(t, s.moderator.Token, request.Token())
	}
	require.Empty(t, s.tablesHolding(s.moderator.Token))
}

func TestMSC4194ActsThroughABotsTokenForARequesterOutsideTheNamespace(t *testing.T) {
	s := emptyScene(t).install()
	s.moderator = s.Outsider("moderator")
	spam := s.open(nil).flood(1)

	require.Equal(t, batch{Total: 1}, s.redactUserAs(s.moderator.AsBot(), 0))
	require.Equal(t, s.moderator.ID, s.requireRedactedOnce(spam...)[0].Sender)
}

func TestRequesterOutsideTheNamespaceGetsThroughAtTheHomeserversRate(t *testing.T) {
	s := emptyScene(t).install()
	s.moderator = s.Outsider("moderator")
	spam := s.open(nil).flood(5)
	s.moderator.LimitRate(1, 1)

	got, err := s.redactUntilDone(s.moderator, 0)

	require.NoError(t, err)
	require.Equal(t, batch{Total: 5}, got)
	require.Greater(t, len(s.Proxy.Requests(testserver.Redactions)), len(spam), "Synapse's limit was never met")
	s.requireRedactedOnce(spam...)
}
