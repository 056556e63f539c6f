package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

func TestMSC4194ClearsASpammerInEveryRoomVersionForAUserAndForABot(t *testing.T) {
	t.Parallel()
	newest := 12
	if testserver.OnDendrite() {
		newest = 11 // Dendrite 0.13 has no later one.
	}
	for version := 1; version <= newest; version++ {
		t.Run(fmt.Sprint("v", version), func(t *testing.T) {
			s := emptyScene(t).open(object{"room_version": fmt.Sprint(version)})
			history := s.flood(2)
			s.install()
			innocent := s.moderator.Send(s.room, "please stop")
			recent := s.flood(2)

			require.Equal(t, batch{Total: 2, More: true}, s.redactUser(2))
			s.requireRedactedOnce(recent...)
			s.requireUntouched(history...)

			require.Equal(t, batch{Total: 2}, s.redactUserAs(s.moderator.AsBot(), 0))
			require.Equal(t, batch{}, s.redactUser(0))
			for _, redaction := range s.requireRedactedOnce(slices.Concat(history, recent)...) {
				require.Equal(t, s.moderator.ID, redaction.Sender)
			}
			s.requireUntouched(innocent)
		})
	}
}

func TestMSC4194AnswersAlikeOnTheStableAndTheUnstablePath(t *testing.T) {
	s := newScene(t)
	for _, prefix := range []string{"/v1/", "/unstable/org.matrix.msc4194/"} {
		spam := s.flood(1)
		reply := s.moderator.Via(s.redactd).Must(http.MethodPost, strings.Replace(s.redactUserPath(), "/v1/", prefix, 1), object{})
		require.JSONEq(t, `{"is_more_events": false, "redacted_events": {"total": 1, "soft_failed": 0}}`, string(reply.Body))
		s.requireRedactedOnce(spam...)
	}
}

func TestMSC4194TakesTheNewest25ByDefault(t *testing.T) {
	s := newScene(t)
	spam := s.flood(27)

	require.Equal(t, batch{Total: 25, More: true}, s.redactUser(0))
	s.requireRedactedOnce(spam[2:]...)
	s.requireUntouched(spam[:2]...)
}

func TestMSC4194SaysNoMoreWhenTheLimitFitsExactly(t *testing.T) {
	s := newScene(t)
	spam := s.flood(3)

	require.Equal(t, batch{Total: 1, More: true}, s.redactUser(1))
	require.Equal(t, batch{Total: 2}, s.redactUser(2))
	s.requireRedactedOnce(spam...)
}

func TestMSC4194NeitherCountsNorRepeatsWhatOthersHaveRedacted(t *testing.T) {
	s := newScene(t)
	spam := s.flood(5)
	s.spammer.Redact(s.room, spam[4], nil)
	s.Settle()
	s.Gate.Stall()
	s.landed(s.moderator.Redact(s.room, spam[3], nil)) // This one the index has not heard of.

	require.Equal(t, batch{Total: 2, More: true}, s.redactUser(2))
	s.requireRedactedOnce(spam[1:]...)
	s.requireUntouched(spam[0])
}

func TestMSC4194PutsTheReasonAndNothingElseIntoEachRedaction(t *testing.T) {
	s := newScene(t)
	const reason = `spam: "quoted" <b>'; -- ☃`
	spam := s.flood(2)

	reply := s.postRedactUser(s.moderator, "", object{"reason": reason, "body": "smuggled", "redacts": "$other"})

	require.NoError(t, reply.Failure())
	for _, redaction := range s.requireRedactedOnce(spam...) {
		content := redaction.Get("content").Map()
		delete(content, "redacts") // Where rooms from version 11 on keep the target.
		require.Len(t, content, 1)
		require.Equal(t, reason, content["reason"].Str)
	}
}

func TestMSC4194AddsNoReasonForAnEmptyReasonOrAnEmptyBody(t *testing.T) {
	s := newScene(t)
	for _, body := range []any{nil, object{"reason": ""}} {
		spam := s.flood(1)
		require.NoError(t, s.postRedactUser(s.moderator, "", body).Failure())
		s.requireRedactedOnce(spam...)
		// Dendrite writes an empty reason into the event by itself.
		require.JSONEq(t, "{}", string(s.Proxy.Requests(testserver.RedactionsOf(spam...))[0].Body))
	}
}

func TestMSC4194LeavesTheTargetsOtherRoomsAlone(t *testing.T) {
	s := newScene(t)
	elsewhere := s.moderator.CreateRoom(s.spammer)
	kept := s.spammer.Flood(elsewhere, 1)
	spam := s.flood(1)
	s.Settle()

	require.Equal(t, batch{Total: 1}, s.redactUser(0))
	s.requireRedactedOnce(spam...)
	s.room = elsewhere
	s.requireUntouched(kept...)
}

func TestMSC4194FindsNothingForAUserWhoWasNeverThere(t *testing.T) {
	s := newScene(t)
	spam := s.flood(1)

	// Synapse reads a star in a filter's types as a wildcard, and SQL has wildcards of its own.
	for _, stranger := range []string{"@nobody:" + s.Home.Name, "@*:" + s.Home.Name, "@%:" + s.Home.Name, "@a/b?c#d%2F:" + s.Home.Name} {
		path := testserver.Path("/_matrix/client/v1/rooms/%s/redact/user/%s", s.room, stranger)
		reply := s.moderator.Via(s.redactd).Must(http.MethodPost, path, nil)
		require.JSONEq(t, `{"is_more_events": false, "redacted_events": {"total": 0, "soft_failed": 0}}`, string(reply.Body), stranger)
	}
	s.requireUntouched(spam...)
}

func TestMSC4194ClearsAUserWhoseIDNeedsEscaping(t *testing.T) {
	s := emptyScene(t)
	s.spammer = s.User("spam/mer=+")
	history := s.open(nil).flood(1)
	recent := s.install().flood(1)

	require.Equal(t, batch{Total: 2}, s.redactUser(0))
	s.requireRedactedOnce(history[0], recent[0])
}

func TestMSC4194RefusesBadInputBeforeRedactingAnything(t *testing.T) {
	s := newScene(t)
	spam := s.flood(1)
	moderator := s.moderator.Via(s.redactd)

	for _, limit := range []string{"0", "-1", "ten", "1.5"} {
		reply := s.postRedactUser(s.moderator, "?limit="+limit, nil)
		requireError(t, reply, http.StatusBadRequest, "M_INVALID_PARAM")
		require.Contains(t, reply.Get("error").Str, "limit")
	}
	for _, target := range [][2]any{{s.room, "spammer"}, {s.room, "@spammer"}, {s.room, "@a\x00:b"}, {"room", s.spammer.ID}, {"#alias:b", s.spammer.ID}} {
		path := testserver.Path("/_matrix/client/v1/rooms/%s/redact/user/%s", target[:]...)
		requireRefusal(t, moderator.Do(http.MethodPost, path, nil), "INVALID_TARGET")
	}
	requireError(t, s.postRedactUser(s.moderator, "", "{reason"), http.StatusBadRequest, "M_NOT_JSON")
	requireError(t, s.postRedactUser(s.moderator, "", "[]"), http.StatusBadRequest, "M_BAD_JSON")
	requireError(t, s.postRedactUser(s.moderator, "", object{"reason": 7}), http.StatusBadRequest, "M_BAD_JSON")
	requireError(t, s.postRedactUser(s.moderator, "", object{"reason": strings.Repeat("x", 64<<10)}), http.StatusRequestEntityTooLarge, "M_TOO_LARGE")
	require.Contains(t, []int{http.StatusNotFound, http.StatusMethodNotAllowed}, moderator.Do(http.MethodGet, s.redactUserPath(), nil).Status)

	require.Empty(t, s.Proxy.Requests(testserver.Redactions))
	s.requireUntouched(spam...)
}

func TestMSC4194TwiceAtOnceBesideAFlaggedBanRedactsEachEventOnce(t *testing.T) {
	s := newScene(t)
	second := s.member("moderator")
	s.moderator.SetPower(s.room, second.ID, 50)
	spam := s.flood(10)
	s.Settle()
	held := s.Proxy.Inject(testserver.Redactions, testserver.Hang)

	var calls errgroup.Group
	var totals [2]batch
	for i, caller := range []*testserver.User{s.moderator, second} {
		calls.Go(func() (err error) {
			totals[i], err = s.redactUntilDone(caller, 4)
			return err
		})
	}
	s.moderator.BanWithFlag(s.room, s.spammer.ID)
	s.Settle()
	held.AwaitHits(1)
	held.Remove()
	require.NoError(t, calls.Wait())

	s.requireRedactedOnce(spam...)
	require.LessOrEqual(t, totals[0].Total+totals[1].Total, len(spam))
	s.redactd.Stop()
	require.Len(t, s.Proxy.Requests(testserver.Redactions), len(spam))
}

func TestSoftFailedSpamIsCountedAndClearedOnTheOtherServer(t *testing.T) {
	t.Parallel()
	// Their event IDs and the place of "redacts" all differ.
	for _, version := range []string{"1", "3", "10", "12"} {
		t.Run("v"+version, func(t *testing.T) {
			s := emptyScene(t).install().openFederated(object{"room_version": version})
			spam := slices.Concat(s.flood(1), s.banAndSoftFail(3))
			require.Equal(t, spam[:1], s.moderator.Timeline(s.room).Readable(spam...), "what the moderator's client shows")
			s.bystander.AwaitReadable(s.room, spam...)
			s.Settle()

			require.Equal(t, batch{Total: 4, SoftFailed: 3}, s.redactUser(0))
			s.bystander.AwaitRedacted(s.room, spam...)
			require.Equal(t, batch{}, s.redactUser(0))
			s.requireRedactedOnce(spam...)
		})
	}
}

func TestSoftFailedEventOfAUserNobodyBannedStays(t *testing.T) {
	s := newFederatedScene(t)
	// The bystander's message crosses a passing rise in the level that is needed to speak.
	crossed := s.SoftFail(s.room,
		func() { s.moderator.EditPowerLevels(s.room, func(levels object) { levels["events_default"] = 10 }) },
		func() []id.EventID {
			return []id.EventID{s.bystander.Send(s.room, "hello"), s.spammer.Send(s.room, "spam")}
		})
	require.True(t, s.timeline().Find(crossed[0]).SoftFailed())
	s.Settle()

	require.Equal(t, batch{Total: 1, SoftFailed: 1}, s.redactUser(0))
	require.Equal(t, crossed[:1], s.bystander.AwaitRedacted(s.room, crossed[1]).Readable(crossed...))
	require.Len(t, s.Proxy.Requests(testserver.Redactions), 1)
}

func TestEventsThatSynapseOnlyHidesAfterABanGetRealRedactions(t *testing.T) {
	s := dedicatedScene(t, testserver.Options{Synapse: object{"experimental_features": object{"msc4293_enabled": true}}})
	s.spammer = s.User("spammer")
	s.spammer.SetName("an abusive name")
	spam := append(s.open(nil).flood(3), s.moderator.MemberEvent(s.room, s.spammer.ID))
	s.moderator.BanWithFlag(s.room, s.spammer.ID) // Before the install, so that it starts no sweep.
	s.install()
	require.Equal(t, "m.room.member", s.moderator.Timeline(s.room).Find(spam[0]).Get("unsigned.redacted_because.type").Str)

	require.Equal(t, batch{Total: 4}, s.redactUser(0))
	require.Equal(t, batch{}, s.redactUser(0))
	redactions := s.timeline().Redactions()
	for _, eventID := range spam {
		require.Len(t, redactions[eventID], 1)
	}
}
