package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

// pushFlood pushes events that the homeserver lacks, oldest first. A real flood of this size would take it many seconds.
func (s *scene) pushFlood(n int) []id.EventID {
	s.t.Helper()
	ids, events := make([]id.EventID, n), make([]any, n)
	for i := range events {
		ids[i] = id.EventID(fmt.Sprintf("$%s-%d", s.spammer.ID.Localpart(), i))
		events[i] = object{
			"type": "m.room.message", "event_id": ids[i], "room_id": s.room, "sender": s.spammer.ID, "content": object{},
			"origin_server_ts": time.Now().Add(-10 * time.Second).UnixMilli(),
		}
	}
	require.NoError(s.t, s.redactd.Push(events...).Failure())
	return ids
}

// answerRedactions stands in for the homeserver, and returns how many were in flight at each.
func (s *scene) answerRedactions(match testserver.Match) (inFlight func() []int) {
	var mu sync.Mutex
	var open int
	var seen []int
	s.Proxy.Inject(both(testserver.Redactions, match), func(c *testserver.Call) testserver.Reply {
		mu.Lock()
		open++
		seen = append(seen, open)
		mu.Unlock()
		time.Sleep(20 * time.Millisecond)
		mu.Lock()
		defer mu.Unlock()
		open--
		_, txn := c.Redaction()
		return testserver.JSON(http.StatusOK, fmt.Sprintf(`{"event_id": %q}`, "$"+txn))
	})
	return func() []int {
		mu.Lock()
		defer mu.Unlock()
		return slices.Clone(seen)
	}
}

// withReader has someone on the other server join a scene whose spammer is local.
func (s *scene) withReader() *scene {
	s.bystander = s.RemoteUser("bystander")
	s.bystander.Join(s.room)
	return s
}

func TestLargeSweepIsGoneOnTheOtherServerBeforeAnyoneScrollsBack(t *testing.T) {
	// It is not parallel, as other tests would make one of the two servers much slower than the other.
	s := (&scene{Stack: testserver.Shared(t), t: t}).install().open(nil).withReader()
	var spam []id.EventID
	for range 6 {
		spam = append(spam, s.spammer.FloodUnordered(s.room, 50)...)
		s.Remote().Await(t, spam[len(spam)-1])
	}
	s.moderator.BanWithFlag(s.room, s.spammer.ID)
	report := s.sweepEnded(s.moderator, s.onlySweep())
	require.Equal(t, len(spam), report.Redacted)
	requireNotes(t, report, true)

	s.Remote().Await(t, s.moderator.Send(s.room, "all clear"))
	served := slices.DeleteFunc(spam, func(event id.EventID) bool {
		return !s.bystander.Must(http.MethodGet, testserver.Path("/_matrix/client/v3/rooms/%s/event/%s", s.room, event), nil).Get("content.body").Exists()
	})
	require.Zero(t, len(served), "events that the other server still serves")
}

func TestBotsLoopOverTwoReplicasGetsOneBurstAndThenGoesOneAtATime(t *testing.T) {
	const pace, events = 10, 130
	s := newScene(t, settings{"redaction.federated_pace": fmt.Sprint(pace)}).withReader()
	replicas := []*scene{s, s.replica(settings{"redaction.federated_pace": fmt.Sprint(pace)})}
	s.pushFlood(events)
	inFlight := s.answerRedactions(testserver.Anything)

	for call, more := 0, true; more; call++ {
		more = replicas[call%2].redactUser(25).More
	}

	sent := s.Proxy.Requests(testserver.Redactions)
	require.Len(t, sent, events)
	require.Greater(t, slices.Max(inFlight()[:50]), 1)
	for i, request := range sent {
		require.LessOrEqual(t, float64(i), 65+pace*request.At.Sub(sent[0].At).Seconds(), "redaction %d came too soon", i)
	}
}

func TestSpentBurstHoldsUpNeitherSingleRedactionsNorOtherRooms(t *testing.T) {
	s := newScene(t, settings{"redaction.federated_pace": "0.001"}).withReader()
	spam := s.flood(2)
	s.Settle()
	// More federated rooms than a sweep begins at once, and one with no other server.
	rooms, local := []*scene{s}, s.elsewhere(s.moderator.CreateRoom(s.spammer))
	for range 4 {
		rooms = append(rooms, s.elsewhere(s.moderator.CreateRoom(s.spammer, s.bystander)))
	}
	s.Settle()
	for _, room := range rooms {
		room.pushFlood(70)
	}
	local.pushFlood(200)
	s.answerRedactions(testserver.PathHas(s.spammer.ID.Localpart()))

	sweep := s.beginSweep(s.moderator, s.spammerEverywhere()).ID
	s.sweepWhen(s.moderator, sweep, func(r sweepReport) bool {
		return r.in(local.room).Redacted == 200 && !slices.ContainsFunc(rooms, func(in *scene) bool { return r.in(in.room).Redacted < 61 })
	})
	s.moderator.Via(s.redactd).Redact(s.room, spam[0], nil)
	s.requireRedactedOnce(spam[0])
	require.Len(t, s.Proxy.Requests(testserver.Redactions), 200+61*len(rooms)+1, "each room has its burst, and one turn")
}

func TestSingleRedactionsBansAndWithdrawalsDrawOnTheRoomsAllowance(t *testing.T) {
	s := newScene(t, settings{"redaction.federated_pace": "0.001"}).withReader()
	for _, event := range s.flood(3) {
		s.moderator.Via(s.redactd).Redact(s.room, event, nil)
	}
	s.moderator.EditPowerLevels(s.room, func(levels object) { levels["invite"] = 0 })
	s.spammer.Invite(s.room, s.User("guest").ID)
	s.Settle()
	s.pushFlood(70)
	inFlight := s.answerRedactions(testserver.Anything)

	sweep := s.beginSweep(s.moderator, plus(s.spammerHere(), object{"ban": true})).ID
	report := s.sweepWhen(s.moderator, sweep, func(r sweepReport) bool { return r.Redacted >= 50 })
	require.Equal(t, []int{1, 1}, []int{report.Banned, report.InvitesWithdrawn})
	require.Never(t, func() bool { return len(inFlight()) > 61-3-2 }, 2*time.Second, 50*time.Millisecond)
}

func TestLongListBansThoseWhoAreSendingThenClearsScreensAndBansStrangersLast(t *testing.T) {
	s := newScene(t)
	lurker := s.member("lurker")
	users := []id.UserID{s.spammer.ID, lurker.ID}
	for i := range 30 {
		users = append(users, s.absentee(i))
	}
	s.Settle()
	spam := s.pushFlood(70)
	s.answerRedactions(testserver.Anything)

	report := s.runSweep(s.moderator, object{"by": "sender", "room_id": s.room, "user_ids": users, "ban": true})

	require.Equal(t, []int{32, 70}, []int{report.Banned, report.Redacted}, report.raw)
	var order []string
	for _, request := range s.Proxy.Requests(func(r testserver.Request) bool { return sweepsBans(r) || testserver.Redactions(r) }) {
		switch target, _ := request.Redaction(); {
		case target != "" && slices.Contains(spam[10:], target):
			order = append(order, "newest")
		case target != "":
			order = append(order, "older")
		default:
			_, user, _ := strings.Cut(request.Path, "@")
			order = append(order, user[:6])
		}
	}
	require.Equal(t, []string{"spamme", "newest", "lurker", "older", "absent"}, slices.Compact(order))
}

func TestRepeatedTransactionDrawsNothingFromTheRoomsAllowance(t *testing.T) {
	s := newScene(t, settings{"redaction.federated_pace": "0.001"}).withReader()
	path := testserver.Path("/_matrix/client/v3/rooms/%s/redact/%s/again", s.room, s.flood(1)[0])
	for range 12 {
		s.spammer.Via(s.redactd).Must(http.MethodPut, path, object{})
	}
	s.Settle()
	s.pushFlood(55)
	s.answerRedactions(testserver.Anything)

	require.Equal(t, batch{Total: 55}, s.redactUser(100))
}
