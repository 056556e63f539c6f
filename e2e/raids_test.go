package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

// raid has n new accounts join and send two messages each.
func (s *scene) raid(n int) (raiders []id.UserID, spam []id.EventID) {
	for range n {
		raider := s.member("raider")
		raiders, spam = append(raiders, raider.ID), append(spam, raider.Flood(s.room, 2)...)
	}
	return raiders, s.landed(spam...)
}

func (s *scene) senders(terms object) object {
	return plus(object{"by": "sender", "room_id": s.room}, terms)
}

func TestMSCNewcomersGoAndRegularsStay(t *testing.T) {
	for name, pushed := range map[string]bool{"pushed as they happen": true, "found in history": false} {
		t.Run(name, func(t *testing.T) {
			s := emptyScene(t)
			if pushed {
				s.install()
			}
			regular := s.open(nil).spammer
			returner := s.member("returner")
			returner.Leave(s.room)
			since := instant()
			raiders, spam := s.raid(2)
			returner.Join(s.room)
			friend := s.member("friend")
			innocent := s.landed(regular.Rename(s.room, "new name"), regular.Send(s.room, "hello"), returner.Send(s.room, "back"), friend.Send(s.room, "hi"))
			if !pushed {
				s.install()
			}

			// On Dendrite, only a request for newcomers reads as far back as it takes to know them.
			require.Len(t, s.previewSweep(s.moderator, plus(s.everyoneSince(since), object{"newcomers": true})).Senders, 3)
			for _, sender := range s.previewSweep(s.moderator, s.everyoneSince(since)).Senders {
				raider := slices.Index(raiders, sender.UserID)
				require.Equal(t, raider >= 0 || sender.UserID == friend.ID, sender.Newcomer, sender.UserID)
				if raider >= 0 {
					require.GreaterOrEqual(t, sender.JoinedAt, since)
					require.Equal(t, []id.EventID{spam[2*raider+1], spam[2*raider]}, sender.Samples)
				}
			}
			s.runSweep(s.moderator, plus(s.everyoneSince(since), object{"newcomers": true, "except_user_ids": []id.UserID{friend.ID}}))
			s.requireRedactedOnce(spam...)
			s.requireUntouched(innocent...)
		})
	}
}

func TestMSCAListTakesAllThatItsSendersSentAndSparesModerators(t *testing.T) {
	s := emptyScene(t).open(nil)
	raiders, spam := s.raid(2)
	innocent := s.landed(s.spammer.Send(s.room, "hello"), s.moderator.Send(s.room, "order"))
	s.install()
	silent := s.member("silent")

	request := s.senders(object{"user_ids": append(raiders, s.moderator.ID, silent.ID, "@nobody:example.org", raiders[0])})
	listed := s.previewSweep(s.moderator, request).bySender()
	require.Len(t, listed, 3)
	require.Contains(t, listed, silent.ID)
	report := s.runSweep(s.moderator, request)
	require.Positive(t, report.in(s.room).SkippedBecause["moderator"], report.raw)
	s.requireRedactedOnce(spam...)
	s.requireUntouched(innocent...)
}

func TestAPatternTakesAServersUsersHereOrEverywhere(t *testing.T) {
	s := emptyScene(t).openFederated(nil)
	spam := s.flood(2)
	s.install()
	local, other := s.member("local"), s.elsewhere(s.moderator.CreateRoom(s.spammer))
	innocent, more := s.landed(local.Send(s.room, "hello"), s.bystander.Send(s.room, "me too")), other.flood(1)
	terms := object{"user_globs": []string{"@*:" + s.Remote().Name}, "except_user_ids": []string{"@bystander*:*"}}

	require.Equal(t, map[id.UserID]int{s.spammer.ID: 2}, s.previewSweep(s.moderator, s.senders(terms)).bySender())
	s.runSweep(s.moderator, s.senders(terms))
	s.requireRedactedOnce(spam...)
	other.requireUntouched(more...)
	s.runSweep(s.moderator, plus(object{"by": "sender", "scope": "global"}, terms))
	other.requireRedactedOnce(more...)
	s.requireUntouched(innocent...)
}

func TestTextAndTypesNarrowASweepAndNoTextIsStored(t *testing.T) {
	s := newScene(t)
	regular := s.member("regular")
	since := instant()
	first := s.spammer.Send(s.room, "Cheap PILLS für alle")
	spam := []id.EventID{first, s.spammer.SendEvent(s.room, "m.room.message", object{"msgtype": "m.text", "body": "hi", "formatted_body": "cheap <b>pills</b> FÜR you"})}
	sticker := s.spammer.SendEvent(s.room, "m.sticker", object{"body": "cheap pills für"})
	innocent := s.landed(
		s.spammer.Send(s.room, "hello"),
		s.spammer.SendEvent(s.room, "m.room.encrypted", object{"algorithm": "m.megolm.v1.aes-sha2", "ciphertext": "x"}),
		regular.SendEvent(s.room, "m.room.message", object{
			"msgtype": "m.text", "body": "> <@x:y> cheap pills für alle\n\nmods!", "m.relates_to": object{"m.in_reply_to": object{"event_id": first}},
		}))

	report := s.runSweep(s.moderator, plus(s.everyoneSince(since), object{"contains": "cheap pills für", "types": []string{"m.room.message", "m.room.encrypted"}}))
	requireDone(t, report, tally{Matched: 2, Redacted: 2, Skipped: 1})
	require.Equal(t, map[string]int{"unreadable": 1}, report.in(s.room).SkippedBecause)
	require.Contains(t, strings.Join(report.in(s.room).Unseen, ""), "could not be read")
	s.requireRedactedOnce(spam...)
	s.requireUntouched(append(innocent, sticker)...)
	require.Empty(t, s.tablesHolding("pills"))
}

func TestManyTextsAreReadByThePageAndOnlyWithTheRequestersSight(t *testing.T) {
	s := emptyScene(t)
	operator := s.installWithOperator(s.WithAdminToken())
	s.open(nil)
	since := instant()
	s.landed(append(s.spammer.FloodUnordered(s.room, 30), s.spammer.Send(s.room, "needle"))...)
	request := plus(s.everyoneSince(since), object{"contains": "NEEDLE"})

	require.Equal(t, 1, s.previewSweep(s.moderator, request).Matched)
	require.Empty(t, s.Proxy.Requests(testserver.PathHas("/event/")))
	require.Equal(t, tally{Skipped: 31}, s.previewSweep(operator, request).tally)
}

func TestMSCAMessagesReactionsGoAndItStays(t *testing.T) {
	s := emptyScene(t).open(nil)
	author := s.member("author")
	good := author.Send(s.room, "good")
	abuse := s.landed(s.spammer.React(s.room, good, "ugh"))
	s.install()
	abuse = s.landed(append(abuse, s.spammer.React(s.room, good, "boo"))...)
	innocent := s.landed(good, author.Edit(s.room, good, "better"))
	request := object{"by": "relation", "room_id": s.room, "event_id": good, "rel_types": []string{"m.annotation"}}

	require.Zero(t, s.runSweep(author, request).Matched, "the author has no power over others' events")
	requireDone(t, s.runSweep(s.moderator, request), tally{Matched: 2, Redacted: 2})
	s.requireRedactedOnce(abuse...)
	s.requireUntouched(innocent...)
}

func TestABanLeavesEarlierStaysAndSaysHowToTakeThem(t *testing.T) {
	s := emptyScene(t).open(nil)
	var earlier []id.EventID
	for range 2 {
		earlier = append(earlier, s.flood(1)...)
		s.spammer.Leave(s.room)
		s.spammer.Join(s.room)
	}
	latest := s.install().flood(1)
	s.moderator.BanWithFlag(s.room, s.spammer.ID)

	report := s.sweepEnded(s.moderator, s.onlySweep())
	require.Equal(t, 2, report.in(s.room).SkippedBecause["earlier_stay"], report.raw)
	require.Equal(t, "earlier_stays", report.in(s.room).ReasonCode)
	s.requireRedactedOnce(latest...)
	s.requireUntouched(earlier...)
}

func TestIncludeModeratorsTakesASpammersOwnRooms(t *testing.T) {
	s, operator := newOperatorScene(t)
	chat := s.elsewhere(s.spammer.CreateRoom(s.moderator))
	spam, own := chat.flood(1), s.landed(s.moderator.Send(s.room, "mine"))
	include := object{"include_moderators": true}

	require.Contains(t, s.runSweep(operator, s.spammerEverywhere()).raw, "include_moderators")
	requireRefusal(t, s.postSweep(s.moderator, plus(s.spammerEverywhere(), include)), "REDACT_FORBIDDEN")
	chat.requireUntouched(spam...)
	s.runSweep(operator, plus(s.spammerEverywhere(), include))
	chat.requireRedactedOnce(spam...)
	s.runSweep(s.moderator, plus(object{"by": "sender", "scope": "global", "user_id": s.moderator.ID}, include))
	s.requireRedactedOnce(own...)
}

func TestTermsThatWouldBeIgnoredOrTakeTooMuchAreRefused(t *testing.T) {
	s := newScene(t)
	spam := s.flood(1)
	one, everyone := []id.UserID{s.spammer.ID}, s.everyoneSince(1)
	many := func(n int) (users []string) {
		for i := range n {
			users = append(users, fmt.Sprintf("@%s%d:example.org", strings.Repeat("x", 200), i))
		}
		return users
	}
	for cause, request := range map[string]object{
		"name no one":           s.senders(object{"user_ids": []string{}}),
		"which is no user ID":   s.senders(object{"user_ids": []string{"spammer"}}),
		"up to 5000":            s.senders(object{"user_ids": many(5001)}),
		"can match no user ID":  s.senders(object{"user_globs": []string{"spam.example"}}),
		"needs since":           s.senders(object{"user_globs": []string{"@?*:*"}}),
		"belongs in user_globs": s.senders(object{"user_ids": []string{"@*:example.org"}}),
		"needs contains":        s.senders(object{"user_globs": []string{"*"}, "since": 1, "ban": true}),
		"in place of user_id":   plus(s.spammerHere(), object{"user_ids": one}),
		"for a sweep by sender": plus(everyone, object{"user_ids": one}),
		"newcomers is for":      plus(s.spammerHere(), object{"newcomers": true}),
		"1 to 64 items":         plus(everyone, object{"types": []string{}}),
		"some text":             plus(everyone, object{"contains": " "}),
		"ban is for":            plus(everyone, object{"ban": true}),
		"rel_types is for":      {"by": "relation", "room_id": s.room, "event_id": spam[0]},
		"is for a global":       plus(s.spammerHere(), object{"include_moderators": true}),
	} {
		reply := s.postSweep(s.moderator, request)
		requireRefusal(t, reply, "INVALID_TARGET")
		require.Contains(t, reply.Get("error").Str, cause)
	}
	for _, notAList := range []any{s.spammer.ID, []any{1}, []any{nil}, object{}} {
		requireError(t, s.postSweep(s.moderator, plus(everyone, object{"except_user_ids": notAList})), http.StatusBadRequest, "M_BAD_JSON")
	}
	requireError(t, s.postSweep(s.moderator, plus(everyone, object{"contains": strings.Repeat("x", 70_000)})), http.StatusRequestEntityTooLarge, "M_TOO_LARGE")
	requireDone(t, s.runSweep(s.moderator, s.senders(object{"user_ids": many(5000), "except_user_ids": many(5000)})), tally{})
	s.requireUntouched(spam...)
}
