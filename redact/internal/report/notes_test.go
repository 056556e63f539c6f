package report

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/store"
)

const (
	room    id.RoomID = "!room:home.test"
	spammer id.UserID = "@spammer:remote.test"
)

func codes(notes []Note) (all []Code) {
	for _, note := range notes {
		all = append(all, note.Code)
	}
	return all
}

func TestNotesAndTheReleasedFieldsSayTheSame(t *testing.T) {
	for name, tc := range map[string]struct {
		tally    Tally
		unseen   []Code
		want     []Code
		complete bool
		// reason and sentences are the released fields.
		reason    Code
		sentences int
	}{
		"a plain join":         {tally: Tally{Skipped: map[Code]int{ByRule: 1}}, complete: true},
		"a moderator in range": {tally: Tally{Skipped: map[Code]int{Moderator: 2}}, want: []Code{Moderator}, complete: true},
		"no admin token":       {unseen: []Code{SoftFailedHistory}, want: []Code{SoftFailedHistory}, complete: true, sentences: 1},
		"two things unseen":    {unseen: []Code{Gap, PushesBehind, Gap}, want: []Code{Gap, PushesBehind}, sentences: 2},
		"unreadable text":      {tally: Tally{Skipped: map[Code]int{Unreadable: 1}}, want: []Code{Unreadable}, sentences: 1},
		"too old":              {tally: Tally{Skipped: map[Code]int{TooOld: 1}}, want: []Code{TooOld}},
		"two things left": {
			tally: Tally{Failed: 1, Uncertain: map[id.UserID]int{spammer: 2}}, want: []Code{Refused, uncertain}, reason: Refused,
		},
		"no one can act": {tally: Tally{Remaining: 2, Stranded: 2, Failed: 1}, want: []Code{NoActor, Refused}, reason: NoActor},
		"a named moderator": {
			tally: Tally{Skipped: map[Code]int{Moderator: 2}, Notes: ByUser(SenderSpared, map[id.UserID]int{spammer: 2})},
			want:  []Code{SenderSpared}, sentences: 1,
		},
	} {
		t.Run(name, func(t *testing.T) {
			l := Open(nil, store.Lease{}, room, nil, true)
			l.Note(tc.unseen...)
			require.NoError(t, l.Count(t.Context(), tc.tally))
			require.NoError(t, l.Finish(t.Context()))
			sweep := &store.Sweep{State: store.Done, Watching: true, Rooms: []store.Report{l.Report()}}
			notes, complete := Of(sweep)
			assert.Equal(t, tc.want, codes(notes))
			assert.Equal(t, tc.complete, complete)
			assert.EqualValues(t, tc.reason, sweep.Rooms[0].LeftCode)
			assert.Len(t, sweep.Rooms[0].Unseen, tc.sentences)
		})
	}
}

func TestSweepThatHasNotRunToItsEndIsNotComplete(t *testing.T) {
	held := store.Report{RoomID: room, LeftCode: "error", LeftReason: "The homeserver failed"}
	for name, tc := range map[string]struct {
		sweep store.Sweep
		want  []Code
	}{
		"running":                 {store.Sweep{State: store.Running}, nil},
		"retrying":                {store.Sweep{State: store.Running, Error: held.LeftReason, Rooms: []store.Report{held}}, []Code{retrying}},
		"cancelled while held up": {store.Sweep{State: store.Cancelled, Rooms: []store.Report{held}}, []Code{cancelled, Interrupted}},
		"given up":                {store.Sweep{State: store.Failed, Error: "Given up", Rooms: []store.Report{held}}, []Code{failed, failed}},
		"at a call's limit":       {store.Sweep{Entry: "msc4194", State: store.Done, Rooms: []store.Report{{RoomID: room}}}, []Code{limitReached}},
	} {
		notes, complete := Of(&tc.sweep)
		assert.Equal(t, tc.want, codes(notes), name)
		assert.False(t, complete, name)
	}
}

func TestReportOfAnEarlierReleaseGetsItsNotesFromItsSentences(t *testing.T) {
	old := store.Report{RoomID: room, Finished: true, Unseen: []string{"Soft-failed events from before redactd was installed can be seen only with homeserver.admin_token."}}
	notes, complete := Of(&store.Sweep{State: store.Done, Rooms: []store.Report{old}})
	assert.Equal(t, []Code{SoftFailedHistory}, codes(notes))
	assert.True(t, complete)

	old.Unseen = append(old.Unseen, "Something else was not seen.")
	notes, complete = Of(&store.Sweep{State: store.Done, Rooms: []store.Report{old}})
	assert.Equal(t, Note{Code: "unseen", Kind: Unseen, Text: "Something else was not seen.", Room: room}, notes[1])
	assert.False(t, complete)
}

func TestNewRunKeepsOnlyTheNotesThatItWillNotFindOutAgain(t *testing.T) {
	first := Open(nil, store.Lease{}, room, nil, true)
	first.Note(Gap, PushesBehind, MediaServed)
	for finished, want := range map[bool][]string{false: {"media_served"}, true: {"gap", "media_served"}} {
		earlier := first.Report()
		earlier.Finished = finished
		var kept []string
		for _, note := range Open(nil, store.Lease{}, room, []store.Report{earlier}, false).Report().Notes {
			kept = append(kept, note.Code)
		}
		assert.Equal(t, want, kept)
	}
}

func TestNamesThatMatchNoOneAreNotedUpToALimit(t *testing.T) {
	users := []id.UserID{spammer, "@mod:home.test", "@spared:home.test", "@typo:remote.test"}
	names := NewNames(users, []string{"@*:remote.test", "@*:typo.test"}, []id.UserID{"@spared:home.test", "@sp*:remote.test", "@nobody:home.test"}, true)
	names.Found([]id.UserID{spammer})
	names.Spared("@mod:home.test")
	notes, complete := Of(&store.Sweep{State: store.Done, RoomID: room, Notes: names.Notes()})
	var said []string
	for _, note := range notes {
		said = append(said, fmt.Sprint(note.Code, " ", note.User))
		assert.True(t, strings.HasPrefix(note.Text, string(note.User)+" "), note.Text)
	}
	assert.Equal(t, []string{
		"idle_exception @nobody:home.test", "sender_is_moderator @mod:home.test", "unknown_user_banned @typo:remote.test", "unmatched_pattern @*:typo.test",
	}, said)
	assert.True(t, complete)
	names.GiveUp()
	assert.Empty(t, names.Notes())

	for i := range 5000 {
		users = append(users, id.UserID(fmt.Sprintf("@{count}%d:remote.test", i)))
	}
	notes, _ = Of(&store.Sweep{Notes: NewNames(users[4:], nil, nil, false).Notes()})
	require.Len(t, notes, maxNamed+1)
	assert.Contains(t, notes[0].Text, "@{count}0:", "a name is not a template")
	assert.Equal(t, 5000-maxNamed, notes[maxNamed].Count)
}

func TestManualListsEveryCodeAndMarksTheHarmless(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/api.md")
	require.NoError(t, err)
	for code, m := range meanings {
		assert.True(t, strings.Contains(string(manual), "`"+string(code)+"`"), code)
		assert.Equal(t, m.harmless, strings.Contains(string(manual), "*`"+string(code)+"`*"), code)
	}
}
