package rules

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"go.mau.fi/util/glob"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/store"
)

func TestFlagCountsOnlyOnBansAndKicks(t *testing.T) {
	yes, no := new(true), new(false)
	reasons := []glob.Glob{glob.Compile("spam"), glob.Compile("flood*")}
	for _, tc := range []struct {
		name, before, membership string
		sender                   id.UserID
		flag                     *bool
		reason                   string
		want                     bool
	}{
		{"a ban", "join", "ban", moderator, yes, "", true},
		{"a ban after leaving", "leave", "ban", moderator, yes, "", true},
		{"a second ban", "ban", "ban", moderator, yes, "", true},
		{"a kick", "join", "leave", moderator, yes, "", true},
		{"a kick whose predecessor is unknown", "", "leave", moderator, yes, "", true},
		{"an unban", "ban", "leave", moderator, yes, "", false},
		{"a self-leave", "join", "leave", spammer, yes, "", false},
		{"a join", "leave", "join", spammer, yes, "", false},
		{"a knock", "leave", "knock", spammer, yes, "", false},
		{"an invite", "leave", "invite", moderator, yes, "spam", false},
		{"a ban without the flag", "join", "ban", moderator, nil, "", false},
		{"a listed reason", "join", "ban", moderator, nil, "spam", true},
		{"a listed reason as people type it", "join", "ban", moderator, nil, " Spam ", true},
		{"a reason that a glob covers", "join", "ban", moderator, nil, "flooding the room", true},
		{"a reason that only contains one", "join", "ban", moderator, nil, "not spam", false},
		{"a listed reason with the flag off", "join", "ban", moderator, no, "spam", false},
		{"a listed reason on a kick", "join", "leave", moderator, nil, "spam", false},
	} {
		t.Run(tc.name, func(t *testing.T) {
			event := facts.Event{
				Type: facts.TypeMember, StateKey: new(string(spammer)), Sender: tc.sender,
				PrevMembership: tc.before, Membership: tc.membership, Flag: tc.flag, Reason: tc.reason,
			}
			assert.Equal(t, tc.want, isFlagged(&event, reasons))
			event.StateKey = nil
			assert.False(t, isFlagged(&event, reasons), "without a state key")
		})
	}
}

// memberships turns words, oldest first, into the index's member events, newest first, at positions 1, 2 and so on.
// BAN is the flagged ban, and a word in brackets is missing from the index. Told says that each event describes the one before.
func memberships(history string, told bool) (members []store.Event, ban store.Event) {
	var previous store.Event
	for i, word := range strings.Fields(history) {
		event := store.Event{Pos: int64(i + 1)}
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
			s := latestStay(members, ban.ID, ban.Pos)
			var join int64
			if s.join != nil {
				join = s.join.Pos
			}
			assert.Equal(t, tc.join, join, "position of the join")
			assert.Equal(t, tc.begun, s.begun, "begun")
			assert.Equal(t, tc.linked, s.linked, "linked")
		})
	}
}

func TestLateEventsAreTakenOnlyWhileTheBanStands(t *testing.T) {
	pushed := func(pos int64, softFailed bool) *store.Event {
		return &store.Event{Source: store.Pushed, Pos: pos, Event: facts.Event{SoftFailed: softFailed}}
	}
	walked := func(pos, at int64) *store.Event { return &store.Event{Source: store.Walked, Pos: pos, At: at} }
	for _, tc := range []struct {
		name       string
		current    bool
		end, event *store.Event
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
			after := aftermath{banPos: 10, banAt: 1000, askedPos: 30, current: tc.current, end: tc.end}
			assert.Equal(t, tc.want, after.takes(tc.event))
		})
	}
}

func TestBansWatchLastsUntilItsEndHasBeenPushed(t *testing.T) {
	assert.False(t, aftermath{current: true}.over(), "the ban stands")
	assert.False(t, aftermath{end: &store.Event{Source: store.Walked}}.over(), "late events may still be pushed ahead of the end")
	assert.True(t, aftermath{end: &store.Event{Source: store.Pushed}}.over())
}
