package source

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/sim/memserver"
	"redactd/internal/testing/stage"
	"redactd/internal/testing/testserver"
	"redactd/redact/internal/authority"
	"redactd/redact/internal/plan"
	"redactd/redact/internal/report"
	"redactd/redact/internal/rules"
	"redactd/store"
)

func TestMain(m *testing.M) { testserver.Main(m) }

// reading is a room that has been read to its end and scanned.
type reading struct {
	*Room
	grant   *authority.Grant
	outlook Outlook
	found   Scan
	taken   []id.EventID
}

type everything struct{ *reading }

func (everything) Room() int { return -1 }

func (e everything) Offer(_ context.Context, c *store.Candidate, isThere func() (bool, error)) error {
	there, err := isThere()
	if there {
		e.taken = append(e.taken, c.ID)
	}
	return err
}

func read(t *testing.T, s *stage.Stage, request plan.Request) *reading {
	t.Helper()
	ctx, now := t.Context(), time.Now().UnixMilli()
	request.Room = s.Room
	sweep, err := plan.ForRequest(stage.Moderator, request, "")
	require.NoError(t, err)
	sweep.CreatedAt = now
	checker := &authority.Checker{
		Sessions: s.Client, Server: stage.Server, Bot: stage.Bot, InNamespace: stage.InNamespace, Policy: rules.Policy{ModeratorsRedactOthers: true},
	}
	r := &reading{Room: New(s.Store, s.Store.Internal(), checker, Settings{}).In(s.Room, plan.Of(sweep))}
	t.Cleanup(r.Close)
	r.grant, err = checker.Check(ctx, authority.Request{Room: s.Room, Requester: stage.Moderator})
	require.NoError(t, err)
	require.NoError(t, r.Reach(ctx, r.grant))
	require.NoError(t, r.Select(ctx, r.grant, store.Report{CeilingAt: now}))
	for r.outlook.More = true; r.outlook.More; require.NoError(t, r.Read(ctx, r.grant)) {
		r.outlook, err = r.Next(ctx)
		require.NoError(t, err)
	}
	r.found, err = r.Scan(ctx, r.grant, everything{r})
	require.NoError(t, err)
	return r
}

func TestSendersHistoryComesNewestFirstWithoutStateOrWhatIsGone(t *testing.T) {
	s := stage.New(t)
	spam := s.Say(stage.Spammer, "1", "2", "3")
	s.Say(stage.Regular, make([]string, 30)...)
	s.Promote(stage.Spammer)
	s.Send(stage.Spammer, "m.room.topic", new(""), map[string]any{"topic": "spam"})
	_, err := s.Home.Send(memserver.Draft{Room: string(s.Room), Sender: string(stage.Moderator), Type: "m.room.redaction", Redacts: string(spam[2])})
	require.NoError(t, err)

	r := read(t, s, plan.Request{By: "sender", User: stage.Spammer})
	assert.Equal(t, spam[:2], r.taken)
	assert.Equal(t, map[report.Code]int{report.ByRule: 2}, r.found.Skipped)
	assert.Equal(t, []store.Note{{Code: "state", Count: 1}}, r.found.Notes)
}

func TestGapThatNoServerFillsIsUnseen(t *testing.T) {
	s := stage.New(t)
	const far = "@spammer:far.test"
	s.SetMember(far, far, "join")
	s.Home.CutOff(string(s.Room), "far.test")
	spam := s.Say(far, make([]string, 20)...)
	s.Home.Reconnect(string(s.Room), "far.test", true)
	s.Home.SetAnswer(string(s.Room), "far.test", memserver.Refuses)

	r := read(t, s, plan.Request{By: "sender", User: far})
	assert.Equal(t, spam[:11], r.taken)
	assert.Contains(t, r.outlook.Unseen, report.Gap)

	s.Home.SetAnswer(string(s.Room), "far.test", memserver.Gives)
	r = read(t, s, plan.Request{By: "sender", User: far})
	assert.Equal(t, spam, r.taken)
	assert.NotContains(t, r.outlook.Unseen, report.Gap)
}

func TestFiltersNarrowARangeAndWhatWasNotConfirmedIsNoted(t *testing.T) {
	s := stage.New(t)
	text := "Coins"
	spam := s.Say(stage.Spammer, "hello", "free coins")
	s.Say(stage.Regular, "no coins please")
	s.Say(stage.Moderator, "coins again")

	r := read(t, s, plan.Request{By: "time", Since: 1, Terms: &plan.Terms{Contains: &text, OnlyUsers: []id.UserID{stage.Spammer}}})
	assert.Equal(t, spam[:1], r.taken)
	assert.Equal(t, map[report.Code]int{report.Moderator: 1}, r.found.Skipped)
	assert.Equal(t, []store.Note{{Code: "unconfirmed", User: stage.Regular, Count: 1}}, r.found.Notes)
}

func TestLongListIsBannedByWhoIsSendingThenWhoIsThere(t *testing.T) {
	s := stage.New(t)
	s.Say(stage.Spammer, "spam")
	users := []id.UserID{stage.Regular, stage.Spammer, stage.Moderator}
	for i := range firstBans {
		users = append(users, id.UserID(fmt.Sprintf("@a%d:far.test", i)))
	}
	r := read(t, s, plan.Request{By: "sender", Terms: &plan.Terms{Users: users, Ban: true}})
	chosen, err := r.Choose(t.Context(), r.grant, r.found)
	require.NoError(t, err)

	first, present, strangers, err := r.ByUrgency(t.Context(), chosen)
	require.NoError(t, err)
	assert.Equal(t, []store.Chosen{{User: stage.Spammer, Flagged: true, Ban: store.BanDue}}, first)
	assert.Equal(t, []store.Chosen{{User: stage.Regular, Flagged: true, Ban: store.BanDue}}, present)
	assert.Len(t, strangers, firstBans)
	first, _, _, err = r.ByUrgency(t.Context(), append(strangers[1:], first...))
	require.NoError(t, err)
	assert.Len(t, first, firstBans, "all of a short list")
	assert.Equal(t, stage.Spammer, first[0].User)
}

func TestSenderWhoIsFoundAfterTheChoiceStaysAndIsNoted(t *testing.T) {
	s := stage.New(t)
	s.Say(stage.Spammer, "1", "2")
	r := read(t, s, plan.Request{By: "sender", Terms: &plan.Terms{Globs: []string{"@spam*"}}})
	r.KeepTo(nil)
	r.taken = nil
	found, err := r.Scan(t.Context(), r.grant, everything{r})
	require.NoError(t, err)
	assert.Empty(t, r.taken)
	assert.Equal(t, []store.Note{{Code: "found_late", User: stage.Spammer, Count: 2}}, found.Notes)
}

func TestDoubtThatIgnoringMayHaveCausedSaysSo(t *testing.T) {
	s := stage.New(t)
	const far = "@regular:far.test"
	s.SetMember(far, far, "join")
	time.Sleep(2 * time.Millisecond)
	request := plan.Request{By: "time", Since: time.Now().UnixMilli()}
	_, err := s.Home.Send(memserver.Draft{Room: string(s.Room), Sender: far, Type: "m.room.message", Claimed: time.Now().Add(-time.Hour)})
	require.NoError(t, err)
	assert.Empty(t, read(t, s, request).found.Notes)

	s.Home.Ignore(string(stage.Moderator), string(stage.Spammer))
	found := read(t, s, request).found
	assert.Equal(t, map[id.UserID]int{far: 1}, found.Uncertain)
	assert.Equal(t, []store.Note{{Code: "ignored_undated"}}, found.Notes)
}

func TestChildrenAreLookedForInHistoryIfTheReaderIgnoresSomeoneAndNoWatchFollows(t *testing.T) {
	s := stage.New(t)
	parent := &store.Event{Source: store.Pushed, At: 5}
	parent.RoomID, parent.ID = s.Room, s.Say(stage.Regular, "hello")[0]
	s.Home.Ignore(string(stage.Moderator), string(stage.Spammer))
	r := read(t, s, plan.Request{By: "event", Event: parent.ID})
	for watches, want := range map[bool]int64{true: 0, false: 5} {
		readFrom, err := r.source.FindChildren(t.Context(), r.grant, parent, watches)
		require.NoError(t, err)
		assert.Equal(t, want, readFrom)
	}
}
