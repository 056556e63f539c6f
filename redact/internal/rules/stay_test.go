package rules

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
)

// memberships turns words, oldest first, into the index's member events, newest first, at positions 1, 2 and so on.
// BAN is the flagged ban, and a word in brackets is missing from the index. Told says that each event describes the one before.
func memberships(history string, told bool) (members []Row, ban Row) {
	previous := Row{Event: &facts.Event{}}
	for i, word := range strings.Fields(history) {
		event := Row{Event: &facts.Event{Sender: spammer}, Pos: int64(i + 1), Pushed: true}
		event.ID, event.Membership = id.EventID(fmt.Sprint("$", i+1)), strings.ToLower(strings.Trim(word, "()"))
		if told {
			event.Replaces, event.PrevMembership = previous.ID, previous.Membership
		}
		if word == "BAN" {
			ban = event
		}
		if previous = event; word[0] != '(' {
			members = append(members, event)
		}
	}
	slices.Reverse(members)
	return members, ban
}

func posOf(row *Row) int64 {
	if row == nil {
		return 0
	}
	return row.Pos
}

func TestStayBeginsAtTheLatestJoinThatWasNoRename(t *testing.T) {
	for _, tc := range []struct {
		name, history string
		told          bool
		join          int64
		begun, linked bool
	}{
		{"one join", "join BAN", true, 1, true, true},
		{"renames", "invite join join join BAN", true, 2, true, true},
		{"leaving first", "join join leave BAN", true, 1, true, true},
		{"leaving and knocking first", "join leave knock BAN", true, 1, true, true},
		{"an earlier stay", "join leave join join BAN", true, 3, true, true},
		{"an earlier ban that was lifted", "join ban leave join BAN", true, 4, true, true},
		{"a ban repeated with the flag", "join ban BAN", true, 1, true, true},
		{"a later stay", "join BAN leave join", true, 1, true, true},
		{"no stay at all", "invite BAN", true, 0, false, true},
		{"the first join is missing", "(join) join BAN", true, 2, false, true},
		{"the leave between two stays is missing", "join (leave) join BAN", true, 3, true, true},
		{"a whole later stay is missing", "join (leave) (join) join BAN", true, 1, false, false},
		{"untold, with an earlier stay", "join leave join join BAN", false, 3, true, false},
		{"untold, with nothing before the join", "join BAN", false, 1, false, false},
	} {
		t.Run(tc.name, func(t *testing.T) {
			members, ban := memberships(tc.history, tc.told)
			s := LatestStay(members, ban, Order{})
			assert.Equal(t, tc.join, posOf(s.Join), "position of the join")
			assert.Equal(t, tc.begun, s.Begun, "begun")
			assert.Equal(t, tc.linked, s.Linked, "linked")
		})
	}
}

func TestJoinThatNamesNothingBeginsAStayIfTheJoinBeforeItWasEnded(t *testing.T) {
	for _, removal := range []string{"leave", "ban"} {
		members, ban := memberships("join "+removal+" join BAN", true)
		// Two reads of history gave these their positions, and the one that found the removal put it below the rest.
		members[1].Replaces, members[1].PrevMembership, members[2].Pos = facts.Unnamed, "", -1
		s := LatestStay(members, ban, Order{})
		assert.Equal(t, int64(3), posOf(s.Join), removal)
		assert.True(t, s.Begun, removal)
	}
}

func TestWhatWasPushedBeforeARemovalIsOfAnEarlierStayWhateverTheRejoinsDate(t *testing.T) {
	for _, crossed := range []bool{false, true} {
		members, ban := memberships("join leave join BAN", true)
		rejoin, removal, order := &members[1], &members[2], Order{Provisional: true}
		removal.Pos, ban.Pushed, ban.At = 10, false, 9000
		rejoin.Pushed, rejoin.Pos, rejoin.At = false, 3, 100
		if crossed {
			rejoin.Replaces, rejoin.PrevMembership = removal.Replaces, facts.Join
		}
		start := LatestStay(members, ban, order).Start(ban, false)
		earlier, later := pushedAt(9), pushedAt(11)
		earlier.At, later.At = 500, 500
		assert.False(t, start.Admits(*earlier, order, true), "crossed: %t", crossed)
		assert.True(t, start.Precedes(*earlier, order), "crossed: %t", crossed)
		assert.True(t, start.Admits(*later, order, true), "crossed: %t", crossed)
	}
}

func TestStayIsSureOnlyAboveItsNewestMissingMemberEvent(t *testing.T) {
	for _, tc := range []struct {
		name, history string
		told          bool
		// These are positions, or 0 for none. The last two are the start while history is incomplete.
		broken, join, sure int64
	}{
		{"nothing is missing", "join leave join BAN", true, 0, 3, 0},
		{"only an earlier stay is missing", "(join) (leave) join BAN", true, 0, 3, 0},
		{"the first join is missing", "(join) join BAN", true, 2, 0, 2},
		{"what the ban replaced is missing", "invite join (join) BAN", true, 4, 2, 4},
		{"a whole later stay is missing", "invite join (leave) (join) join BAN", true, 5, 2, 5},
		{"two are missing", "invite join (join) join (join) join BAN", true, 6, 2, 6},
		{"untold, with an earlier stay", "join leave join BAN", false, 0, 3, 4},
		{"untold, with nothing before the join", "join BAN", false, 0, 0, 2},
	} {
		t.Run(tc.name, func(t *testing.T) {
			members, ban := memberships(tc.history, tc.told)
			s := LatestStay(members, ban, Order{})
			assert.Equal(t, tc.broken, posOf(s.Break), "break")
			start := s.Start(ban, true)
			assert.Equal(t, tc.join, posOf(start.Join), "join")
			assert.Equal(t, tc.sure, posOf(start.Sure), "sure")
			assert.Equal(t, Start{Join: s.Join}, s.Start(ban, false), "with all of history")
		})
	}
}

func pushedAt(pos int64) *Row {
	return &Row{Event: &facts.Event{ID: id.EventID(fmt.Sprint("$", pos))}, Pos: pos, Pushed: true}
}

func TestEventThatMayBeOfAnEarlierStayIsKept(t *testing.T) {
	known, doubtful := Start{Join: pushedAt(10)}, Start{Join: pushedAt(10), Sure: pushedAt(20)}
	for _, tc := range []struct {
		name         string
		start        Start
		event        *Row
		intact, want bool
	}{
		{"before the join", known, pushedAt(9), true, false},
		{"the join", known, pushedAt(10), false, true},
		{"after the join", known, pushedAt(11), false, true},
		{"below a break", doubtful, pushedAt(19), false, false},
		{"below a break, with no gap since", doubtful, pushedAt(19), true, true},
		{"before the join, with no gap since", doubtful, pushedAt(9), true, false},
		{"the break", doubtful, pushedAt(20), false, true},
		{"above a break", doubtful, pushedAt(21), false, true},
		{"below a break, with no join known", Start{Sure: pushedAt(20)}, pushedAt(19), false, false},
		{"in a whole history with no join", Start{}, pushedAt(1), false, true},
		{"only looked up", Start{}, &Row{Event: &facts.Event{ID: "$a"}, Unplaced: true}, true, false},
	} {
		assert.Equal(t, tc.want, tc.start.Admits(*tc.event, Order{}, tc.intact), tc.name)
	}
}

func TestBanEndsAtTheNextMemberEventOrItsOwnRedaction(t *testing.T) {
	for _, tc := range []struct {
		name, history string
		redactions    []Row
		current       bool
		want          int64
	}{
		{"it stands", "join leave join BAN", nil, true, 0},
		{"an unban and a new stay", "join BAN leave join", nil, false, 3},
		{"a new stay whose unban is missing", "join BAN (leave) join", nil, false, 4},
		{"two redactions", "join BAN", []Row{*pushedAt(6), *pushedAt(5)}, false, 5},
		{"a redaction before the unban", "join BAN (ban) leave", []Row{*pushedAt(3)}, false, 3},
		{"a redaction after the unban", "join BAN leave", []Row{*pushedAt(5)}, false, 3},
		{"a redaction that was not applied", "join BAN", []Row{*pushedAt(10)}, true, 0},
		{"a redaction since the homeserver was asked", "join BAN", []Row{*pushedAt(11)}, true, 11},
	} {
		members, ban := memberships(tc.history, true)
		after := SinceBan{Ban: ban, Current: tc.current, HeadAtCheck: 10}
		assert.Equal(t, tc.want, posOf(after.FindEnd(members, tc.redactions)), tc.name)
	}
}

func TestChainOfMemberEventsOutranksPositionsInEndingABan(t *testing.T) {
	members, ban := memberships("join join BAN leave", true)
	unban, before := members[0], members[1:]
	ban.Pos = -1
	assert.Nil(t, SinceBan{Ban: ban}.FindEnd(before, nil), "what the ban replaced cannot end it")
	ban.Pos = 99
	assert.Equal(t, &unban, SinceBan{Ban: ban}.FindEnd(members, nil), "what replaced the ban ends it")
}

func TestLateEventsAreTakenOnlyWhileTheBanStands(t *testing.T) {
	pushed := func(pos int64, softFailed bool) *Row {
		row := pushedAt(pos)
		row.SoftFailed = softFailed
		return row
	}
	walked := func(pos, at int64) *Row { return &Row{Event: &facts.Event{ID: "$walked"}, Pos: pos, At: at} }
	for _, tc := range []struct {
		name       string
		current    bool
		end, event *Row
		want       bool
	}{
		{"before a ban that stands", true, nil, pushed(9, false), true},
		{"before a ban that has ended", false, pushed(20, false), walked(9, 0), true},
		{"late", true, nil, pushed(11, false), true},
		{"late and soft-failed", true, nil, pushed(11, true), true},
		{"late, but before the unban", false, pushed(20, false), pushed(19, true), true},
		{"in the next stay", false, pushed(20, false), pushed(21, false), false},
		{"soft-failed in the next stay", false, pushed(20, false), pushed(21, true), false},
		{"after an end that the index lacks", false, nil, pushed(11, false), false},
		{"after an end that came since the homeserver was asked", true, pushed(40, false), pushed(41, true), false},
		{"soft-failed after an end that lost in state resolution", true, pushed(20, false), pushed(21, true), true},
		{"walked while the ban stands", true, nil, walked(11, 1001), true},
		{"walked, and older than the ban", true, nil, walked(11, 999), false},
		{"walked after the ban has ended", false, pushed(20, false), walked(11, 1001), false},
	} {
		t.Run(tc.name, func(t *testing.T) {
			after := SinceBan{Ban: Row{Pos: 10, At: 1000, Pushed: true}, HeadAtCheck: 30, Current: tc.current, End: tc.end}
			assert.Equal(t, tc.want, after.Takes(*tc.event))
		})
	}
}

func TestLateEventIsLeftToALaterStayUnlessItProvablyCameBeforeAnEndThatWasNotPushed(t *testing.T) {
	end := &Row{Event: &facts.Event{ID: "$unban"}, Pos: 20, At: 2000}
	after := SinceBan{Ban: Row{Pos: 10, At: 1000}, Order: Order{Provisional: true}, End: end}
	for dates, want := range map[[2]int64]bool{{1999, 1999}: true, {2000, 2000}: false, {1500, 2001}: false} {
		assert.Equal(t, want, after.Takes(Row{Event: &facts.Event{ID: "$late"}, Pos: 30, At: dates[0], Latest: dates[1], Pushed: true}), dates)
	}
}

func TestBansWatchLastsUntilItsEndHasBeenPushed(t *testing.T) {
	assert.False(t, SinceBan{Current: true}.Over(), "the ban stands")
	assert.False(t, SinceBan{End: &Row{}}.Over(), "late events may still be pushed ahead of the end")
	assert.True(t, SinceBan{End: &Row{Pushed: true}}.Over())
}

func TestNothingIsOlderThanAFirstJoinWhateverItsDate(t *testing.T) {
	order, backdated := Order{Provisional: true}, Row{Event: &facts.Event{ID: "$spam"}, Pos: 100, At: 1, Pushed: true}
	for history, first := range map[string]bool{"join BAN": true, "join leave join BAN": false} {
		members, ban := memberships(history, true)
		for i := range members {
			members[i].Pushed, members[i].At = false, 50
		}
		start := LatestStay(members, ban, order).Start(ban, false)
		assert.Equal(t, first, start.Admits(backdated, order, false), history)
		assert.Equal(t, !first, start.Precedes(backdated, order), history)
	}
}

func TestWhatIsOlderThanARenameThatWasOnlyReadWaitsForTheRestOfHistory(t *testing.T) {
	members, ban := memberships("join join BAN", true)
	members[1].Pushed = false
	stay, older := LatestStay(members, ban, Order{}), members[2]
	assert.False(t, stay.Start(ban, true).Admits(older, Order{}, false))
	assert.True(t, stay.Start(ban, true).Admits(older, Order{}, true))
	assert.True(t, stay.Start(ban, false).Admits(older, Order{}, false))
}
