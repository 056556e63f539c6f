package e2e

import (
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

func (s *scene) everyoneSince(since int64) object {
	return object{"by": "time", "room_id": s.room, "since": since}
}

// requireUncertain requires that the room's report leaves exactly these events, by sender, as uncertain.
func (s *scene) requireUncertain(report sweepReport, want map[id.UserID]int) {
	s.t.Helper()
	got, total := map[id.UserID]int{}, 0
	for _, sender := range report.in(s.room).UncertainSenders {
		got[sender.UserID] = sender.Uncertain
		total += sender.Uncertain
	}
	require.Equal(s.t, want, got, report.raw)
	require.Equal(s.t, total, report.Uncertain, report.raw)
	require.Equal(s.t, "uncertain", report.in(s.room).ReasonCode, report.raw)
}

func TestATimeSweepThatRunsLateTakesNothingSentAfterItWasAccepted(t *testing.T) {
	s := newFederatedScene(t)
	local := s.member("regular")
	since := instant()
	raid := s.flood(2)
	// The first check of power is the request's, and the second the sweep's own.
	held := s.Proxy.Inject(testserver.After(1, testserver.PathHas("/m.room.power_levels")), testserver.Hang)

	accepted := s.beginSweep(s.moderator, plus(s.everyoneSince(since), object{"until": time.Now().Add(time.Hour).UnixMilli()}))
	require.Less(t, accepted.Until, instant())
	held.AwaitHits(1)
	slowClock := s.bystander.SendAt(s.room, time.UnixMilli(since+1))
	later := s.landed(slices.Concat([]id.EventID{slowClock}, s.bystander.Flood(s.room, 2), local.Flood(s.room, 2))...)
	held.Remove()

	report := s.sweepEnded(s.moderator, accepted.ID)
	require.Equal(t, 2, report.Redacted, report.raw)
	s.requireUncertain(report, map[id.UserID]int{s.bystander.ID: 1})
	s.requireRedactedOnce(raid...)
	s.requireUntouched(later...)
}

func TestABacklogIsNotDatedByThePingsThatWereAnsweredMeanwhile(t *testing.T) {
	s := newFederatedScene(t)
	s.Settle()
	s.Gate.Stall()
	innocent := s.landed(s.bystander.Flood(s.room, 8)...)
	since := instant()
	s.Proxy.Inject(testserver.PathHas("/ping"), (*testserver.Call).Forward).AwaitHits(3)
	s.Gate.Open()
	s.Settle()

	require.Zero(t, s.previewSweep(s.moderator, s.everyoneSince(since)).Matched)
	require.Zero(t, s.runSweep(s.moderator, s.everyoneSince(since)).Matched)
	require.Zero(t, s.runSweep(s.moderator, object{"by": "sender", "room_id": s.room, "user_id": s.bystander.ID, "since": since}).Matched)
	s.requireUntouched(innocent...)
}

func TestSlowFederationDoesNotBringARegularIntoATimeSweep(t *testing.T) {
	s := newFederatedScene(t)
	resume := s.Home.Pause(t, s.room)
	innocent := s.bystander.Flood(s.room, 3)
	since := instant()
	s.moderator.Send(s.room, "they have come")
	resume()
	s.landed(innocent...)
	s.Settle()

	s.requireUncertain(s.previewSweep(s.moderator, s.everyoneSince(since)), map[id.UserID]int{s.bystander.ID: 3})
	s.requireUncertain(s.runSweep(s.moderator, s.everyoneSince(since)), map[id.UserID]int{s.bystander.ID: 3})
	s.requireUntouched(innocent...)

	// Once they are named, it is enough that the events provably arrived within the range.
	named := s.runSweep(s.moderator, object{"by": "sender", "room_id": s.room, "user_id": s.bystander.ID, "since": since})
	requireDone(t, named, tally{Matched: 3, Redacted: 3})
}

func TestANewcomerGainsNothingByForgingTimes(t *testing.T) {
	for name, pushed := range map[string]bool{"pushed as they happen": true, "found in history": false} {
		t.Run(name, func(t *testing.T) {
			s := emptyScene(t)
			if pushed {
				s.install()
			}
			s.openFederated(nil)
			raider := s.RemoteUser("raider")
			since := instant()
			raider.Join(s.room)
			raid := s.landed(raider.SendAt(s.room, time.Now().Add(-24*time.Hour)), raider.SendAt(s.room, time.Now().Add(time.Hour)))
			// A change of name is no first join, and nor is a return.
			s.bystander.SetState(s.room, "m.room.member", s.bystander.ID.String(), object{"membership": "join", "test.changed": true})
			s.spammer.Leave(s.room)
			s.spammer.Join(s.room)
			regulars := s.landed(s.bystander.SendAt(s.room, time.Now().Add(-time.Hour)), s.spammer.SendAt(s.room, time.Now().Add(-time.Hour)))
			if !pushed {
				s.install()
			}
			s.Settle()

			report := s.runSweep(s.moderator, s.everyoneSince(since))
			require.Equal(t, 2, report.Redacted, report.raw)
			require.Subset(t, uncertainSenders(report.in(s.room)), []id.UserID{s.bystander.ID, s.spammer.ID}, report.raw)
			s.requireRedactedOnce(raid...)
			s.requireUntouched(regulars...)
		})
	}
}

func uncertainSenders(room sweptRoom) (users []id.UserID) {
	for _, sender := range room.UncertainSenders {
		users = append(users, sender.UserID)
	}
	return users
}

func TestWhatArrivesAfterThePreviewStays(t *testing.T) {
	s := newFederatedScene(t)
	since := instant()
	raid := s.flood(2)
	resume := s.Home.Pause(t, s.room)
	delayed := s.bystander.Flood(s.room, 2)
	preview := s.previewSweep(s.moderator, s.everyoneSince(since))
	require.Equal(t, 2, preview.Matched, preview.raw)
	resume()
	s.landed(delayed...)
	s.Settle()

	report := s.runSweep(s.moderator, plus(s.everyoneSince(since), object{"until": preview.Until, "previewed_at": preview.CreatedAt}))
	s.requireUncertain(report, map[id.UserID]int{s.bystander.ID: 2})
	s.requireRedactedOnce(raid...)
	s.requireUntouched(delayed...)
}

func TestSlowFederationMakesNoOneANewcomer(t *testing.T) {
	s := newFederatedScene(t)
	guest := s.RemoteUser("guest")
	resume := s.Home.Pause(t, s.room)
	guest.Must(http.MethodPost, testserver.Path("/_matrix/client/v3/join/%s", s.room), object{})
	innocent := guest.Flood(s.room, 3)
	since := instant()
	s.moderator.Send(s.room, "they have come")
	resume()
	s.landed(innocent...)
	s.Settle()

	s.requireUncertain(s.runSweep(s.moderator, s.everyoneSince(since)), map[id.UserID]int{guest.ID: 3})
	require.Zero(t, s.runSweep(s.moderator, plus(s.everyoneSince(since), object{"newcomers": true, "ban": true})).Banned)
	s.requireUntouched(innocent...)
}

func TestABacklogThatIsPushedRoomByRoomProvesNoArrival(t *testing.T) {
	s := newFederatedScene(t)
	other := s.moderator.CreateRoom()
	s.Settle()
	s.Gate.Stall()
	innocent := s.landed(s.bystander.Flood(s.room, 2)...)
	since := instant()
	wake, timeline := s.moderator.Send(other, "the next event resumes the pushes"), s.timeline()
	require.NoError(t, s.redactd.Push(s.moderator.AwaitReadable(other, wake).Find(wake), timeline.Find(innocent[0])).Failure())
	require.NoError(t, s.redactd.Push(timeline.Find(innocent[1])).Failure())
	s.Gate.Open()
	s.Settle()

	require.Zero(t, s.runSweep(s.moderator, object{"by": "sender", "room_id": s.room, "user_id": s.bystander.ID, "since": since}).Matched)
	s.requireUntouched(innocent...)
}
