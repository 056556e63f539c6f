package e2e

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

var withAllRelations = object{"with_rel_types": []string{"*"}}

// beginRedaction sends a single redaction through redactd, and does not wait for the reply.
func (s *scene) beginRedaction(caller *testserver.User, event id.EventID, body object) <-chan testserver.Reply {
	reply := make(chan testserver.Reply, 1)
	path := testserver.Path("/_matrix/client/v3/rooms/%s/redact/%s/%s", s.room, event, rand.Text())
	go func() { reply <- caller.Via(s.redactd).Do(http.MethodPut, path, body) }()
	return reply
}

// requireAnsweredWithTheOneRedaction requires that one redaction of the event was sent, and that the reply names it.
func (s *scene) requireAnsweredWithTheOneRedaction(reply testserver.Reply, event id.EventID, actor *testserver.User) {
	s.t.Helper()
	require.NoError(s.t, reply.Failure())
	made := s.requireRedactedOnce(event)[0]
	require.Equal(s.t, made.ID.String(), reply.Get("event_id").Str)
	require.Len(s.t, s.Proxy.Requests(testserver.RedactionsOf(event)), 1)
	require.Equal(s.t, actor.ID, made.Sender)
}

// inBothForms runs a race with a plain redaction, and with one that asks for relations. There the spam has a reaction, which must go too.
func inBothForms(t *testing.T, race func(s *scene, bot *testserver.User, spam []id.EventID, body object)) {
	t.Parallel()
	for name, body := range map[string]object{"plain": {}, "with relations": withAllRelations} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t)
			bot, spam := s.deputy(), s.flood(3)
			gone := slices.Clone(spam)
			if reaction := s.moderator.React(s.room, spam[0], "x"); len(body) > 0 {
				gone = append(gone, reaction)
			}
			s.Settle()
			race(s, bot, spam, body)
			s.requireOnlyRedacted(gone...)
			s.requireExactAudit(gone...)
		})
	}
}

func TestBotThatRedactsWhatABanHasTakenGetsThatRedaction(t *testing.T) {
	inBothForms(t, func(s *scene, bot *testserver.User, spam []id.EventID, body object) {
		outsider, member := s.User("outsider"), s.member("member")
		s.moderator.BanWithFlag(s.room, s.spammer.ID)
		s.awaitSweeps()
		for _, unentitled := range []*testserver.User{outsider, member, s.spammer} {
			requireRefusal(s.t, <-s.beginRedaction(unentitled, spam[0], body), "REDACT_FORBIDDEN")
		}
		for _, event := range spam {
			s.requireAnsweredWithTheOneRedaction(<-s.beginRedaction(bot, event, body), event, s.moderator)
		}
	})
}

func TestBotThatRedactsWhatABanIsTakingWaitsForThatRedaction(t *testing.T) {
	inBothForms(t, func(s *scene, bot *testserver.User, spam []id.EventID, body object) {
		member := s.member("member")
		hang := s.Proxy.Inject(testserver.RedactionsOf(spam[0]), testserver.Hang)
		s.moderator.BanWithFlag(s.room, s.spammer.ID)
		hang.AwaitHits(1)
		reply := s.beginRedaction(bot, spam[0], body)
		testserver.Until(s.t, func() error {
			if len(s.Proxy.Requests(func(r testserver.Request) bool {
				return r.Query.Get("user_id") == bot.ID.String() || r.Token() == bot.Token
			})) == 0 {
				return fmt.Errorf("the request of %s has not begun", bot.ID)
			}
			return nil
		})
		requireRefusal(s.t, <-s.beginRedaction(member, spam[0], body), "REDACT_FORBIDDEN")
		require.Empty(s.t, reply, "the bot is not answered before the redaction is made")
		hang.Remove()
		s.requireAnsweredWithTheOneRedaction(<-reply, spam[0], s.moderator)
	})
}

func TestBanLeavesToABotWhatItIsRedacting(t *testing.T) {
	inBothForms(t, func(s *scene, bot *testserver.User, spam []id.EventID, body object) {
		hang := s.Proxy.Inject(testserver.RedactionsOf(spam[0]), testserver.Hang)
		reply := s.beginRedaction(bot, spam[0], body)
		hang.AwaitHits(1)
		s.moderator.BanWithFlag(s.room, s.spammer.ID)
		s.requireRedactedBy(s.moderator.ID, spam[1:]...)
		hang.Remove()
		s.requireAnsweredWithTheOneRedaction(<-reply, spam[0], bot)
	})
}

func TestBanAndBotThatRaceFreelySendOneRedactionOfEachEvent(t *testing.T) {
	s := newScene(t)
	bot, spam := s.deputy(), s.flood(30)
	s.Settle()
	s.moderator.BanWithFlag(s.room, s.spammer.ID)
	replies := make([]testserver.Reply, len(spam))
	for i, event := range slices.Backward(spam) {
		replies[i] = <-s.beginRedaction(bot, event, object{})
	}
	s.requireOnlyRedacted(spam...)
	for i, made := range s.requireRedactedOnce(spam...) {
		require.Equal(t, made.ID.String(), replies[i].Get("event_id").Str, "%s", replies[i])
	}
	require.Len(t, s.Proxy.Requests(testserver.Redactions), len(spam))
	s.requireExactAudit(spam...)
}
