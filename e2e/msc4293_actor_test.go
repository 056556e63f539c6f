package e2e

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

// newRemoteModeratorScene is newFederatedScene with a second moderator, on the other server.
func newRemoteModeratorScene(t *testing.T) (*scene, *testserver.User) {
	t.Helper()
	s := newFederatedScene(t)
	remote := s.RemoteUser("moderator")
	remote.Join(s.room)
	s.Remote().Await(t, s.moderator.SetPower(s.room, remote.ID, 50))
	return s, remote
}

// answerToInvite invites the bot, and returns its membership once it has answered.
func (s *scene) answerToInvite(inviter *testserver.User) string {
	s.t.Helper()
	inviter.Invite(s.room, s.Bot())
	return s.botsAnswer(inviter)
}

func (s *scene) botsAnswer(viewer *testserver.User) (membership string) {
	s.t.Helper()
	testserver.Until(s.t, func() error {
		reply := viewer.Do(http.MethodGet, testserver.Path("/_matrix/client/v3/rooms/%s/state/m.room.member/%s", s.room, s.Bot()), nil)
		if membership = reply.Get("membership").Str; membership == "" || membership == "invite" {
			return fmt.Errorf("the bot has not answered: %s", reply)
		}
		return nil
	})
	return membership
}

// admitBot has the bot join at the inviter's request, and gives it a level.
func (s *scene) admitBot(inviter *testserver.User, level int) {
	s.t.Helper()
	require.Equal(s.t, "join", s.answerToInvite(inviter))
	levels := s.moderator.SetPower(s.room, s.Bot(), level)
	inviter.AwaitReadable(s.room, levels)
}

func TestMSC4293BotJoinsOnlyForAnInviterWhoMayRedact(t *testing.T) {
	s := newScene(t)
	s.moderator.EditPowerLevels(s.room, func(levels object) { levels["invite"] = 0 })

	require.Equal(t, "leave", s.answerToInvite(s.spammer))
	require.Equal(t, "join", s.answerToInvite(s.moderator))
}

func TestBotDeclinesARemoteInviteThatItCannotCheck(t *testing.T) {
	s := emptyScene(t).install()
	founder := s.RemoteUser("founder")
	s.room = founder.CreateRoom()

	require.Equal(t, "leave", s.answerToInvite(founder))
}

func TestBotWaitsForARemoteInviteToReachTheRoom(t *testing.T) {
	s, remote := newRemoteModeratorScene(t)
	// Synapse pushes an invite when it is asked to sign it, which is before the room's state has it.
	resume := s.Home.Pause(t, s.room)
	looked := s.Proxy.Inject(testserver.PathHas(testserver.Path("/m.room.member/%s", s.Bot())), (*testserver.Call).Forward)
	remote.Invite(s.room, s.Bot())
	looked.AwaitHits(1)

	resume()

	require.Equal(t, "join", s.botsAnswer(remote))
}

func TestBotActsForARemoteModeratorWhileTheyMayRedact(t *testing.T) {
	s, remote := newRemoteModeratorScene(t)
	s.admitBot(remote, 50)
	s.spammer = s.member("spammer")
	spam := s.flood(2)
	s.Remote().Await(t, spam...)

	// The spammer's last message crosses the ban, so the ban's own server soft-fails it.
	resume := s.Home.Pause(t, s.room)
	ban := s.setMembership(remote, "ban", plus(flagged, object{"reason": "flooding"}))
	crossed := s.flood(1)[0]
	resume()
	s.Home.Await(t, ban)

	s.awaitSweeps()
	requireRedactions(t, s.timeline(), append([]id.EventID{crossed}, spam...))
	s.bystander.AwaitRedacted(s.room, spam...)
	for _, redaction := range s.requireRedactedOnce(spam...) {
		require.Equal(t, s.Bot(), redaction.Sender)
		require.Equal(t, "flooding", redaction.Get("content.reason").Str)
	}

	// The bot's power is not lent to someone who may ban but not redact.
	s.spammer = s.member("member")
	s.flood(1)
	s.moderator.SetPower(s.room, s.Bot(), 60)
	s.Remote().Await(t, s.moderator.EditPowerLevels(s.room, func(levels object) { levels["redact"] = 60 }))
	s.Home.Await(t, remote.BanWithFlag(s.room, s.spammer.ID))

	s.awaitSweeps()
	requireRedactions(t, s.timeline(), append([]id.EventID{crossed}, spam...))
	require.Equal(t, "forbidden", s.latestSweep().in(s.room).ReasonCode)
}

func TestFlaggedBanWhereNoOneCanActIsRecordedAndNotRetried(t *testing.T) {
	s, remote := newRemoteModeratorScene(t)
	s.flood(1)
	requireNoOneActs := func(reason string) {
		t.Helper()
		s.Home.Await(t, s.setMembership(remote, "ban", plus(flagged, object{"reason": reason})))
		s.requireOnlyRedacted()
		sweep := s.latestSweep()
		require.Equal(t, "failed", sweep.State, sweep.raw)
		require.Equal(t, "no_one_can_act", sweep.in(s.room).ReasonCode, sweep.raw)
		require.False(t, sweep.Watching, sweep.raw)
		entries := s.auditLog(s.moderator, "?sweep_id="+sweep.ID)
		require.Len(t, entries, 1)
		require.Equal(t, "no_one_can_act", entries[0].Code)
	}

	requireNoOneActs("the bot is not in the room")
	require.Empty(t, s.Proxy.Requests(func(r testserver.Request) bool { return r.Method != http.MethodGet && testserver.PathHas("join")(r) }))

	s.admitBot(s.moderator, 0)
	requireNoOneActs("the bot has no power")
}

func TestMSC4293BotActsForAModeratorOutsideTheNamespace(t *testing.T) {
	s := emptyScene(t)
	s.moderator = s.Outsider("moderator")
	s.install().open(nil).admitBot(s.moderator, 50)
	spam := s.flood(2)

	s.moderator.Via(s.redactd).Must(http.MethodPost, s.removalPath("v3", "ban"), object{"user_id": s.spammer.ID, stableFlag: true})

	s.requireOnlyRedacted(spam...)
	s.requireRedactedBy(s.Bot(), spam...)
}
