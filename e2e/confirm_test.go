package e2e

import (
	"encoding/json"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
	"golang.org/x/sync/errgroup"
	"maunium.net/go/mautrix/id"
)

func (s *scene) confirmOf(preview sweepReport) (confirm object) {
	s.t.Helper()
	require.NoError(s.t, json.Unmarshal([]byte(gjson.Get(preview.raw, "confirm").Raw), &confirm), preview.raw)
	return confirm
}

// requireNotes leaves out the note on the missing admin token, which a room can get if its creation is pushed late.
func requireNotes(t *testing.T, report sweepReport, complete bool, codes ...string) {
	t.Helper()
	var got []string
	for _, note := range gjson.Get(report.raw, `notes.#(code!="soft_failed_history")#`).Array() {
		got = append(got, note.Get("code").Str+note.Get("user_id").Str)
	}
	require.Equal(t, codes, got, report.raw)
	require.Equal(t, complete, gjson.Get(report.raw, "complete").Bool(), report.raw)
}

func TestConfirmationBansWhomThePreviewShowedAndNotesWhoCameSince(t *testing.T) {
	s := newScene(t)
	since := instant()
	raider := s.member("raider")
	spam := s.landed(raider.Flood(s.room, 2)...)
	preview := s.previewSweep(s.moderator, object{"by": "time", "room_id": s.room, "since": since, "newcomers": true, "ban": true})
	requireNotes(t, preview, true)
	latecomer := s.member("latecomer")
	innocent, more := latecomer.Send(s.room, "hello"), raider.Send(s.room, "more spam")
	s.landed(innocent, more)

	report := s.runSweep(s.moderator, s.confirmOf(preview))

	s.requireRedactedOnce(append(spam, more)...)
	s.requireUntouched(innocent)
	require.Equal(t, 1, report.Banned)
	require.True(t, report.Watching)
	requireNotes(t, report, true, "unconfirmed"+latecomer.ID.String())
}

func TestConfirmationOfAGlobalSweepKeepsToItsRoomsAndStillReportsTheOthers(t *testing.T) {
	s := newScene(t)
	spam := s.flood(1)
	founder := s.User("founder")
	foreign := s.elsewhere(founder.CreateRoom(s.moderator, s.spammer))
	beyond := foreign.flood(1)
	s.Settle()
	preview := s.previewSweep(s.moderator, s.spammerEverywhere())
	requireNotes(t, preview, false, "forbidden")
	later := s.elsewhere(s.moderator.CreateRoom(s.spammer))
	unshown := later.flood(1)

	report := s.runSweep(s.moderator, s.confirmOf(preview))

	s.requireRedactedOnce(spam...)
	later.requireUntouched(unshown...)
	foreign.requireUntouched(beyond...)
	require.ElementsMatch(t, []any{"forbidden", "unconfirmed"}, gjson.Get(report.raw, `notes.#(code!="soft_failed_history")#.code`).Value(), report.raw)
}

func TestKeyGivesOneSweepAcrossReplicasAndARestartAndRefusesAnotherBody(t *testing.T) {
	s := newScene(t)
	replicas := []*scene{s, s.replica()}
	spam := s.flood(2)
	request := plus(s.spammerHere(), object{"idempotency_key": "ü/1"})
	ids := make([]string, 6)
	var calls errgroup.Group
	for i := range ids {
		calls.Go(func() error {
			reply := replicas[i%2].postSweep(s.moderator, request)
			ids[i] = reply.Get("id").Str
			return reply.Failure()
		})
	}
	require.NoError(t, calls.Wait())
	requireNotes(t, s.sweepEnded(s.moderator, ids[0]), true)
	s.redactd.Restart()
	after := s.flood(1)

	for _, sweepID := range append(ids, s.beginSweep(s.moderator, request).ID) {
		require.Equal(t, s.onlySweep(), sweepID)
	}
	require.Equal(t, http.StatusConflict, s.postSweep(s.moderator, plus(request, object{"ban": true})).Status)
	requireRefusal(t, s.postSweep(s.moderator, plus(request, object{"idempotency_key": "confirm-1700000000000-AAAAAAAAAAAAAAAAAAAAAAAAAA"})), "INVALID_TARGET")
	s.requireRedactedOnce(spam...)
	s.requireUntouched(after...)
	require.NotEqual(t, ids[0], s.beginSweep(s.spammer, request).ID, "another requester's key is their own")
}

func TestMissingAdminTokenIsNotedButLeavesASweepComplete(t *testing.T) {
	s := emptyScene(t).open(nil)
	s.flood(1)
	s.install()
	typo := s.absentee(0)
	request := object{"by": "sender", "room_id": s.room, "user_ids": []id.UserID{s.spammer.ID, typo}}

	report := s.runSweep(s.moderator, request)

	require.Contains(t, gjson.Get(report.raw, "notes.#.code").Value(), "soft_failed_history")
	requireNotes(t, report, true, "unknown_user"+typo.String())
	again := s.previewSweep(s.moderator, request)
	requireNotes(t, again, true, "unknown_user"+typo.String(), "nothing_to_take")
	require.False(t, gjson.Get(again.raw, "confirm").Exists())
}
