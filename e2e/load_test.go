package e2e

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

func callsIn(rooms ...id.RoomID) testserver.Match {
	return func(r testserver.Request) bool {
		path, _ := url.PathUnescape(r.Path)
		for _, room := range rooms {
			if strings.Contains(path, "/rooms/"+room.String()+"/") {
				return true
			}
		}
		return false
	}
}

func both(a, b testserver.Match) testserver.Match {
	return func(r testserver.Request) bool { return a(r) && b(r) }
}

// sweepReads leaves out the look at a room's newest event, by which redactd now and then measures the pushes.
func sweepReads(r testserver.Request) bool {
	return r.Method == http.MethodGet && roomCalls(r) && (!strings.HasSuffix(r.Path, "/messages") || r.Query.Get("limit") != "1")
}

// calls names the matching calls so far.
func (s *scene) calls(match testserver.Match) (names []string) {
	for _, r := range s.Proxy.Requests(match) {
		names = append(names, r.Method+" "+r.Path+"?"+r.Query.Encode())
	}
	return names
}

// moreRooms has a user found n rooms.
func moreRooms(founder *testserver.User, n int, members ...*testserver.User) []id.RoomID {
	rooms := make([]id.RoomID, n)
	for i := range rooms {
		rooms[i] = founder.CreateRoom(members...)
	}
	return rooms
}

func (s *scene) absentee(n int) id.UserID { return id.NewUserID(fmt.Sprint("absent-", n), s.Home.Name) }

func TestPushedBansOfPeopleWhoNeverJoinedCostNoCalls(t *testing.T) {
	const bans = 12
	s := newScene(t)
	s.Settle()
	s.Proxy.Forget()
	for i := range bans {
		s.moderator.BanWithFlag(s.room, s.absentee(i))
	}
	s.awaitSweeps()
	require.Empty(t, s.calls(sweepReads))
	require.Len(t, s.listedSweeps(s.moderator, "?state=done"), bans)
	require.True(t, s.latestSweep().Watching)
}

func TestBanThroughRedactdOfSomeoneWhoNeverJoinedCostsOnlyItsOwnCalls(t *testing.T) {
	const bans = 6
	s := newScene(t)
	s.Settle()
	s.Proxy.Forget()
	s.Gate.Stall()
	for i := range bans {
		s.moderator.Via(s.redactd).Must(http.MethodPost, testserver.Path("/_matrix/client/v3/rooms/%s/ban", s.room),
			object{"user_id": s.absentee(i), stableFlag: true})
	}
	s.Gate.Open()
	s.awaitSweeps()
	reads := s.calls(sweepReads)
	require.Len(t, reads, bans, "each ban is read back, and its push costs nothing")
	for i, read := range reads {
		require.Contains(t, read, fmt.Sprint("/state/m.room.member/@absent-", i))
	}
	require.Len(t, s.listedSweeps(s.moderator, "?state=done"), bans)
}

func TestBanOfSomeoneWhoseJoinHasNotArrivedStillTakesWhatTheySend(t *testing.T) {
	s := newFederatedScene(t)
	newcomer := s.RemoteUser("newcomer")
	s.Settle()
	late := s.SoftFail(s.room, func() {
		s.moderator.BanWithFlag(s.room, newcomer.ID)
		s.awaitSweeps()
		require.Empty(t, s.calls(sweepReads))
	}, func() []id.EventID {
		newcomer.Must(http.MethodPost, testserver.Path("/_matrix/client/v3/join/%s", s.room), object{})
		return newcomer.Flood(s.room, 2)
	})
	s.requireRedactedOnce(late...)
	s.requireOnlyRedacted(late...)
}

func TestSweepFinishesWhileAnotherRoomsRedactionsHang(t *testing.T) {
	s := newScene(t)
	slow := s.elsewhere(s.moderator.CreateRoom(s.spammer))
	spam, stuck := s.flood(5), slow.flood(12)
	hang := s.Proxy.Inject(both(callsIn(slow.room), testserver.Redactions), testserver.Hang)
	held := s.beginSweep(s.moderator, slow.spammerHere())
	hang.AwaitHits(1)

	requireDone(t, s.runSweep(s.moderator, s.spammerHere()), tally{Matched: 5, Redacted: 5, Skipped: 1})
	s.requireRedactedOnce(spam...)
	requireNoRetry(t, s.calls(both(callsIn(slow.room), testserver.Redactions)))
	require.Zero(t, s.sweepWhen(s.moderator, held.ID, func(sweepReport) bool { return true }).Redacted)

	hang.Remove()
	requireDone(t, s.sweepEnded(s.moderator, held.ID), tally{Matched: 12, Redacted: 12, Skipped: 1})
	slow.requireRedactedOnce(stuck...)
}

func requireNoRetry(t *testing.T, calls []string) {
	t.Helper()
	seen := map[string]bool{}
	for _, call := range calls {
		require.False(t, seen[call], "sent again: %s", call)
		seen[call] = true
	}
}

func TestSweepsAndBansFinishWhileAnotherRoomHasABacklogOfBansWhoseCallsHang(t *testing.T) {
	const bans = 1200
	s := newScene(t)
	swamped, other := s.moderator.CreateRoom(), s.member("other")
	spam, more := s.flood(5), s.landed(other.Flood(s.room, 3)...)
	s.Settle()
	hang := s.Proxy.Inject(callsIn(swamped), testserver.Hang)
	// So many real bans would take the homeserver minutes. These replace a join, so each has a history to read.
	backlog, at := make([]any, bans), instant()
	for i := range backlog {
		backlog[i] = object{
			"type": "m.room.member", "event_id": fmt.Sprint("$ban", i), "room_id": swamped, "sender": s.moderator.ID, "state_key": s.absentee(i),
			"origin_server_ts": at, "content": object{"membership": "ban", unstableFlag: true},
			"unsigned": object{"replaces_state": fmt.Sprint("$join", i), "prev_content": object{"membership": "join"}},
		}
	}
	require.NoError(t, s.redactd.Push(backlog...).Failure())
	// As its calls hang, more of the backlog begins each second, until it has all the reads that it can get.
	for hits := 0; hits == 0 || hits < hang.Hits(); time.Sleep(2 * time.Second) {
		hits = hang.Hits()
	}

	requireDone(t, s.runSweep(s.moderator, s.spammerHere()), tally{Matched: 5, Redacted: 5, Skipped: 1})
	s.moderator.BanWithFlag(s.room, other.ID)
	s.requireRedactedOnce(append(spam, more...)...)
	require.Less(t, hang.Hits(), 192, "the backlog has taken every place for reads")
}

func TestListsAskOnlyAboutRoomsWithActivityOrOnThePage(t *testing.T) {
	s := newScene(t)
	deputy := s.deputy()
	idle := moreRooms(s.moderator, 3)
	older := s.elsewhere(s.moderator.CreateRoom(s.spammer, deputy))
	s.moderator.SetPower(older.room, deputy.ID, 50)
	for _, in := range []*scene{older, s, s} {
		in.flood(1)
		s.runSweep(deputy, in.spammerHere())
	}
	s.flood(2)
	s.Settle()
	get := func(caller *testserver.User, path string) testserver.Reply {
		s.Proxy.Forget()
		return caller.Via(s.redactd).Must(http.MethodGet, path, nil)
	}

	require.Contains(t, get(s.moderator, "/_redactd/v1/activity").Get("senders.#.user_id").Value(), s.spammer.ID.String())
	require.NotEmpty(t, s.calls(both(sweepReads, callsIn(s.room))))
	require.Empty(t, s.calls(both(sweepReads, callsIn(idle...))))
	get(s.moderator, "/_redactd/v1/activity")
	require.Empty(t, s.calls(sweepReads), "the next poll")

	for path, key := range map[string]string{auditPath: "entries.#", sweepsPath: "sweeps.#"} {
		require.EqualValues(t, 1, get(s.moderator, path+"?limit=1").Get(key).Int())
		require.NotEmpty(t, s.calls(sweepReads), path)
		require.Equal(t, s.calls(both(sweepReads, callsIn(s.room))), s.calls(sweepReads), path)
		require.EqualValues(t, 3, get(s.moderator, path).Get(key).Int())
		require.Empty(t, s.calls(both(sweepReads, callsIn(idle...))), path)
		require.EqualValues(t, 3, get(deputy, path).Get(key).Int())
		require.Empty(t, s.calls(sweepReads), "one's own need no check")
	}
}

func TestWaitingForTheRateLimitInManyRoomsCostsNoReads(t *testing.T) {
	const rooms, redactions = 6, 4
	s := newScene(t, settings{"limits.self_burst": "1", "limits.self_rate": "0.5"})
	flooded := append(moreRooms(s.moderator, rooms-1, s.spammer), s.room)
	for _, room := range flooded {
		s.elsewhere(room).flood(3)
	}
	s.Settle()
	s.Proxy.Forget()
	sweep := s.beginSweep(s.spammer, s.spammerEverywhere()).ID
	s.sweepWhen(s.spammer, sweep, func(r sweepReport) bool { return r.Error != "" })
	s.sweepWhen(s.spammer, sweep, func(r sweepReport) bool { return r.Redacted >= redactions })

	// Opening a room takes two reads of its state and two of its history. A redaction that has waited needs the state again.
	history, reads := s.calls(both(sweepReads, testserver.PathHas("/messages"))), s.calls(both(sweepReads, callsIn(flooded...)))
	require.LessOrEqual(t, len(history), 2*rooms, strings.Join(history, "\n"))
	require.LessOrEqual(t, len(reads), 4*rooms+2*(len(s.calls(testserver.Redactions))+1), strings.Join(reads, "\n"))
	// Other tests leave the bot in rooms, where one look shows that the spammer never was.
	others := s.calls(func(r testserver.Request) bool { return sweepReads(r) && !callsIn(flooded...)(r) })
	for i, call := range others {
		require.Contains(t, call, "/state/m.room.member/")
		require.NotContains(t, others[:i], call)
	}
}
