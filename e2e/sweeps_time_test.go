package e2e

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"
)

func TestATimeSweepTakesEveryoneInTheRange(t *testing.T) {
	s := newScene(t)
	accomplice := s.member("accomplice")
	before := s.flood(1)
	since := instant()
	raid := slices.Concat(s.flood(2), accomplice.Flood(s.room, 1), []id.EventID{accomplice.Rename(s.room, "abuse")})
	until := instant()
	after := accomplice.Flood(s.room, 1)

	request := object{"by": "time", "room_id": s.room, "since": since, "until": until}
	require.Equal(t, map[id.UserID]int{s.spammer.ID: 2, accomplice.ID: 2}, s.previewSweep(s.moderator, request).bySender())
	requireRefusal(t, s.postSweep(accomplice, request), "REDACT_FORBIDDEN")
	requireDone(t, s.runSweep(s.moderator, request), tally{Matched: 4, Redacted: 4})
	s.requireRedactedOnce(raid...)
	s.requireUntouched(before[0], after[0])
}

func TestSinceAndUntilNarrowASenderAlsoBeforeTheInstall(t *testing.T) {
	s := emptyScene(t).open(nil)
	before := s.flood(1)
	since := instant()
	within := s.flood(1)
	within = append(within, s.install().flood(1)...)
	until := instant()
	after := s.flood(1)

	report := s.runSweep(s.moderator, plus(s.spammerEverywhere(), object{"since": since, "until": until}))
	require.Equal(t, 2, report.Redacted, report.raw)
	s.requireRedactedOnce(within...)
	require.Zero(t, s.runSweep(s.moderator, object{"by": "event", "room_id": s.room, "event_id": after[0], "until": until}).Redacted)
	s.requireUntouched(before[0], after[0])
}

func TestForgedTimesNeitherEscapeNorWidenATimeSweep(t *testing.T) {
	for name, pushed := range map[string]bool{"pushed as they happen": true, "found in history": false} {
		t.Run(name, func(t *testing.T) {
			s := emptyScene(t)
			if pushed {
				s.install()
			}
			s.spammer = s.RemoteUser("spammer")
			s.open(nil)
			forge := func(by time.Duration) id.EventID { return s.landed(s.spammer.SendAt(s.room, time.Now().Add(by)))[0] }
			// The local messages are what is known of the neighbours.
			earlier := []id.EventID{forge(time.Hour), s.moderator.Send(s.room, "all quiet")}
			since := instant()
			// Until the other server has it, that server's events fork off before it, and history is in the graph's order.
			s.Remote().Await(t, s.moderator.Send(s.room, "here they come"))
			raid := []id.EventID{forge(-24 * time.Hour), forge(time.Hour), forge(-50 * 365 * 24 * time.Hour)}
			s.moderator.Send(s.room, "they have gone")
			if !pushed {
				s.install()
			}
			s.Settle()

			period := object{"since": since, "until": instant()}
			report := s.runSweep(s.moderator, plus(object{"by": "time", "room_id": s.room}, period))
			require.Equal(t, 1, report.Redacted, report.raw)
			// A member's backdated events look just like those that federation has delayed.
			s.requireUncertain(report, map[id.UserID]int{s.spammer.ID: 2})
			require.Equal(t, 2, s.runSweep(s.moderator, plus(s.spammerHere(), period)).Redacted)
			s.requireRedactedOnce(raid...)
			s.requireUntouched(earlier...)
		})
	}
}

func TestABackdatedRaidOnAQuietRoomIsReportedWithAWayToTakeIt(t *testing.T) {
	s := emptyScene(t).install()
	s.spammer = s.RemoteUser("spammer")
	earlier := s.open(nil).flood(1)
	s.Settle()
	since := instant()
	raid := s.landed(s.spammer.SendAt(s.room, time.Now().Add(-24*time.Hour)))
	s.Settle()

	report := s.runSweep(s.moderator, object{"by": "time", "room_id": s.room, "since": since})
	s.requireUncertain(report, map[id.UserID]int{s.spammer.ID: 1})
	s.requireUntouched(earlier[0], raid[0])

	s.runSweep(s.moderator, s.spammerHere())
	s.requireRedactedOnce(raid...)
}

func TestATimeSweepSparesOldHistoryThatWasOnlyJustDelivered(t *testing.T) {
	s := emptyScene(t).install()
	s.spammer = s.RemoteUser("spammer")
	local := s.open(nil).member("bystander")
	s.Settle()
	s.Gate.Stall()
	backlog := slices.Concat(s.flood(1), local.Flood(s.room, 1), s.flood(1))
	since := instant()
	s.Gate.Open()
	s.Settle()
	raid := s.flood(1)

	report := s.runSweep(s.moderator, object{"by": "time", "room_id": s.room, "since": since})
	require.Equal(t, 1, report.Redacted, report.raw)
	s.requireRedactedOnce(raid...)
	s.requireUntouched(backlog...)
}
