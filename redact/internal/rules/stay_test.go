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
			var join int64
			if s.Join != nil {
				join = s.Join.Pos
			}
			assert.Equal(t, tc.join, join, "position of the join")
			assert.Equal(t, tc.begun, s.Begun, "begun")
			assert.Equal(t, tc.linked, s.Linked, "linked")
		})
	}
}

func TestLateEventsAreTakenOnlyWhileTheBanStands(t *testing.T) {
	pushed := func(pos int64, softFailed bool) *Row {
		return &Row{Event: &facts.Event{ID: id.EventID(fmt.Sprint("$", pos)), SoftFailed: softFailed}, Pos: pos, Pushed: true}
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
			after := Aftermath{Ban: Row{Pos: 10, At: 1000, Pushed: true}, AskedPos: 30, Current: tc.current, End: tc.end}
			assert.Equal(t, tc.want, after.Takes(*tc.event))
		})
	}
}

func TestBansWatchLastsUntilItsEndHasBeenPushed(t *testing.T) {
	assert.False(t, Aftermath{Current: true}.Over(), "the ban stands")
	assert.False(t, Aftermath{End: &Row{}}.Over(), "late events may still be pushed ahead of the end")
	assert.True(t, Aftermath{End: &Row{Pushed: true}}.Over())
}
