package e2e

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

func noteOf(report sweepReport, code string) gjson.Result {
	return gjson.Get(report.raw, `notes.#(code=="`+code+`")`)
}

func TestMSCAMessagesEditsGoWithItWhenAsked(t *testing.T) {
	for name, pushed := range map[string]bool{"pushed": true, "from before the install": false} {
		t.Run(name, func(t *testing.T) {
			s := emptyScene(t)
			if pushed {
				s.install()
			}
			messages := s.open(nil).flood(3)
			phrase := s.spammer.Send(s.room, "buy pills")
			until := instant()
			var edits []id.EventID
			for _, message := range append(messages, phrase) {
				edits = append(edits, s.spammer.Edit(s.room, message, "other words"))
			}
			forged := s.moderator.Edit(s.room, messages[0], "not the sender's")
			s.landed(append(s.moderator.Flood(s.room, 9), s.moderator.Redact(s.room, messages[1], nil))...)
			if !pushed {
				s.install()
			}
			one := func(event id.EventID) object { return object{"by": "event", "room_id": s.room, "event_id": event} }
			withEdits := object{"with_edits": true}

			preview := s.previewSweep(s.moderator, plus(one(messages[0]), withEdits))
			require.Equal(t, 2, preview.Matched, preview.raw)
			s.runSweep(s.moderator, s.confirmOf(preview))
			s.runSweep(s.moderator, plus(one(messages[1]), withEdits))
			s.runSweep(s.moderator, plus(one(messages[2]), object{"with_edits": true, "types": []string{"m.sticker"}}))
			s.runSweep(s.moderator, one(messages[2]))
			s.runSweep(s.moderator, plus(s.spammerHere(), object{"contains": "pills", "until": until, "with_edits": true}))

			s.requireRedactedOnce(messages[0], messages[2], phrase, edits[0], edits[1], edits[3])
			s.requireUntouched(edits[2], forged)
			requireNotes(t, s.previewSweep(s.moderator, plus(one(edits[2]), withEdits)), true, "only_an_edit")
			requireRefusal(t, s.postSweep(s.moderator, plus(s.spammerHere(), withEdits)), "INVALID_TARGET")
		})
	}
}

func TestWhatAPersonWouldStillFindIsNoted(t *testing.T) {
	s := newScene(t)
	s.moderator.EditPowerLevels(s.room, func(levels object) { levels["invite"] = 0 })
	spam, guest := s.flood(1), s.User("guest")
	s.sendImage(object{"url": uploadFile(s.spammer)})
	s.spammer.Invite(s.room, guest.ID)
	s.spammer.Invite(s.room, s.User("other").ID)
	guest.Join(s.room)
	for _, body := range []string{"> <@spammer> buy pills\n\nno", "> buy pills\n\nstop", "a reply that repeats nothing"} {
		s.landed(guest.SendEvent(s.room, "m.room.message", object{"msgtype": "m.text", "body": body, "m.relates_to": object{"m.in_reply_to": object{"event_id": spam[0]}}}))
	}
	s.Settle()

	for _, report := range []sweepReport{s.previewSweep(s.moderator, s.spammerHere()), s.runSweep(s.moderator, s.spammerHere())} {
		requireNotes(t, report, true, "replies_quote", "invites_open", "files_stay")
		require.JSONEq(t, `[2, 1, 1]`, gjson.Get(report.raw, "notes.#.count").Raw)
	}
}

func TestQuarantineSparesWhatABystanderHasSentAndNotesWhatItCannotRead(t *testing.T) {
	s := emptyScene(t)
	s.moderator = s.installWithOperator(s.WithAdminToken())
	sticker := uploadFile(s.openFederated(nil).bystander)
	s.landed(s.bystander.SendEvent(s.room, "m.sticker", object{"url": sticker, "body": "hello"}))
	s.sendImage(object{"url": sticker})
	s.landed(s.spammer.SendEvent(s.room, "m.room.encrypted", object{"algorithm": "m.megolm.v1.aes-sha2", "ciphertext": "x"}))
	require.Equal(t, http.StatusOK, s.downloadStatus(sticker))
	request := plus(s.spammerHere(), object{"quarantine_media": true})

	require.True(t, noteOf(s.previewSweep(s.moderator, request), "quarantine_copies").Exists())
	requireNotes(t, s.runSweep(s.moderator, request), false, "media_served", "media_encrypted")
	require.Equal(t, http.StatusOK, s.downloadStatus(sticker))
}

func TestAnOperatorTakesTheEventsOfALocalSenderWhoCannotSend(t *testing.T) {
	for name, silence := range map[string]func(*scene){
		"left":   func(s *scene) { s.spammer.Leave(s.room) },
		"kicked": func(s *scene) { s.moderator.Kick(s.room, s.spammer.ID) },
		"muted":  func(s *scene) { s.moderator.SetPower(s.room, s.spammer.ID, -1) },
	} {
		t.Run(name, func(t *testing.T) {
			s := emptyScene(t)
			operator := s.installWithOperator(s.WithAdminToken())
			spam := s.open(nil).flood(3)
			silence(s)

			require.Equal(t, 3, s.runSweep(operator, s.spammerHere()).Redacted)
			s.requireTakenBySynapse(1, spam...)
		})
	}
}

func TestRedactionsThatWereSentInTheSendersNameAreNotTheirs(t *testing.T) {
	s, operator := newOperatorScene(t)
	s.flood(2)
	s.runSweep(operator, plus(s.spammerHere(), object{"reason": "spam"}))
	s.Settle()

	require.Zero(t, s.previewSweep(operator, s.spammerHere()).Matched)
}

func TestANewSweepTriesAtOnceWhatWasRefused(t *testing.T) {
	s := newScene(t)
	spam := s.flood(1)
	allow := s.Home.RefuseRedaction(t, spam[0])
	require.Equal(t, 1, s.runSweep(s.moderator, s.spammerHere()).Failed)

	allow()

	requireDone(t, s.runSweep(s.moderator, s.spammerHere()), tally{Matched: 1, Redacted: 1, Skipped: 1})
}

func TestANewRoomHasNoHistoryFromBeforeTheInstall(t *testing.T) {
	s := emptyScene(t).install()
	s.Gate.Stall()
	defer s.Gate.Open()
	s.open(nil).flood(1)

	require.NotContains(t, s.runSweep(s.moderator, s.spammerHere()).raw, "soft_failed_history")
}

func TestABanThatTwoSweepsSendCountsOnce(t *testing.T) {
	s := newScene(t)
	request := plus(s.spammerHere(), object{"ban": true})
	bothSent := make(chan struct{})
	held := s.Proxy.Inject(sweepsBans, func(c *testserver.Call) testserver.Reply {
		<-bothSent
		return c.Forward()
	})
	first, second := s.beginSweep(s.moderator, request), s.beginSweep(s.moderator, request)
	held.AwaitHits(2)
	close(bothSent)

	require.Equal(t, 1, s.sweepEnded(s.moderator, first.ID).Banned+s.sweepEnded(s.moderator, second.ID).Banned)
	require.Len(t, s.auditLog(s.moderator, "?outcome=banned"), 1)
}

func TestACancelledBansSweepSaysThatTheFlagStillHides(t *testing.T) {
	s := newScene(t)
	s.flood(1)
	stuck := s.Proxy.Inject(testserver.Redactions, testserver.Hang)
	s.moderator.BanWithFlag(s.room, s.spammer.ID)
	stuck.AwaitHits(1)

	report := s.readReport(s.moderator.Via(s.redactd).Do(http.MethodDelete, sweepsPath+"/"+s.onlySweep(), nil), http.StatusOK)

	requireNotes(t, report, false, "cancelled", "hidden_by_flag")
}
