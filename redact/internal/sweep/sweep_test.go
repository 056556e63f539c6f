package sweep

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/config"
	"redactd/internal/metrics"
	"redactd/internal/testing/sim/memserver"
	"redactd/internal/testing/stage"
	"redactd/internal/testing/testserver"
	"redactd/redact/internal/action"
	"redactd/redact/internal/authority"
	"redactd/redact/internal/plan"
	"redactd/redact/internal/report"
	"redactd/redact/internal/restore"
	"redactd/redact/internal/rooms"
	"redactd/redact/internal/rules"
	"redactd/redact/internal/source"
	"redactd/redact/internal/throttle"
	"redactd/store"
)

func TestMain(m *testing.M) { testserver.Main(m) }

type fixture struct {
	*stage.Stage
	t      *testing.T
	runner *Runner
}

func newFixture(t *testing.T) fixture {
	s, cfg := stage.New(t), config.Default()
	db := s.Store
	checker := &authority.Checker{
		Sessions: s.Client, Directory: db, Server: stage.Server, Bot: stage.Bot, InNamespace: stage.InNamespace, Policy: rules.Policy(cfg.Policy),
	}
	return fixture{Stage: s, t: t, runner: &Runner{
		Sweeps: db, Watches: db, Records: db.Internal(), Restore: restore.New(db.Internal(), s.Client.As(stage.Bot)), Gate: throttle.NewGate(), PerRequester: 10,
		Rooms: &rooms.Finder{Index: db, Records: db.Internal(), Authority: checker}, Source: source.New(db, db.Internal(), checker, source.Settings{}),
		Actions: &action.Sender{
			Claims: db, Records: db, Allowances: db, Metrics: metrics.New(), Config: &cfg,
			Window: throttle.NewWindow(throttle.Settings{MaxInFlight: 1}, func(float64) {}), Federation: throttle.NewFederation(db.Internal(), 25),
		},
	}}
}

func (f fixture) accept(requester id.UserID, request plan.Request) *store.Sweep {
	f.t.Helper()
	// What has happened so far is older than the request.
	time.Sleep(2 * time.Millisecond)
	s, err := plan.ForRequest(requester, request, "")
	require.NoError(f.t, err)
	s.State, s.CreatedAt = store.Done, time.Now().UnixMilli()
	plan.Accept(s, plan.Of(s).Senders.Unnamed, s.CreatedAt)
	return s
}

func (f fixture) preview(request plan.Request) (*store.Sweep, Preview) {
	f.t.Helper()
	s := f.accept(stage.Moderator, request)
	found, err := f.runner.Preview(f.t.Context(), request, s, nil)
	require.NoError(f.t, err)
	time.Sleep(2 * time.Millisecond)
	return s, found
}

func (f fixture) runAs(requester id.UserID, request plan.Request) *store.Sweep {
	f.t.Helper()
	s := f.accept(requester, request)
	lease, err := f.runner.Create(f.t.Context(), s, 0)
	require.NoError(f.t, err)
	require.NoError(f.t, f.runner.runUntilQuiet(f.t.Context(), lease, nil))
	// The sweeps of its bans have the next IDs.
	for child := range int64(3) {
		require.NoError(f.t, f.runner.Work(f.t.Context(), s.ID+1+child, false))
	}
	s, err = f.Store.Sweep(f.t.Context(), s.ID)
	require.NoError(f.t, err)
	return s
}

func (f fixture) run(request plan.Request) *store.Sweep { return f.runAs(stage.Moderator, request) }

// said gives a sweep's notes, but for the standing limit, each as its code and its user.
func said(s *store.Sweep) (all []string, complete bool) {
	notes, complete := report.Of(s)
	for _, note := range notes {
		if note.Code != report.SoftFailedHistory {
			all = append(all, string(note.Code)+string(note.User))
		}
	}
	return all, complete
}

func requireSaid(t *testing.T, s *store.Sweep, wantComplete bool, want ...string) {
	t.Helper()
	notes, complete := said(s)
	require.Equal(t, want, notes)
	require.Equal(t, wantComplete, complete)
}

func TestPreviewChangesNothingAndCountsWhatItsSweepDoes(t *testing.T) {
	f := newFixture(t)
	spam := f.Say(stage.Spammer, "1", "2", "3")
	f.Say(stage.Regular, "hello")
	f.SetMember(stage.Spammer, stage.Operator, "invite")
	users := []id.UserID{stage.Spammer, stage.Moderator, "@typo:home.test"}

	dry, found := f.preview(plan.Request{By: "sender", Room: f.Room, Terms: &plan.Terms{Users: users, Ban: true}})
	require.Empty(t, f.Redacted())
	require.Equal(t, "join", f.Home.Membership(string(f.Room), string(stage.Spammer)))
	swept := f.run(*found.Confirm)

	assert.Equal(t, spam, f.Redacted())
	did, counted := swept.Total(), dry.Total()
	assert.Equal(t, []int{3, 2, 1}, []int{counted.Matched, counted.Banned, counted.InvitesWithdrawn})
	assert.Equal(t, []int{3, 2, 1}, []int{did.Redacted, did.Banned, did.InvitesWithdrawn})
	requireSaid(t, dry, true, "sender_is_moderator@moderator:home.test", "unknown_user_banned@typo:home.test")
	assert.Equal(t, dry.Notes, swept.Notes, "its own ban does not make a stranger known")
}

func TestConfirmedSweepLeavesAndNotesWhoeverAndWhereverCameSince(t *testing.T) {
	f := newFixture(t)
	spam := f.Say(stage.Spammer, "1")
	dry, found := f.preview(plan.Request{By: "sender", Scope: "global", Terms: &plan.Terms{Globs: []string{"@spam*"}, Ban: true}})
	latecomer := id.UserID(f.Home.Register("spammer2"))
	f.SetMember(latecomer, latecomer, "join")
	f.Say(latecomer, "2")
	other := f.Open(stage.Moderator, stage.Spammer)
	other.Say(stage.Spammer, "3")

	swept := f.run(*found.Confirm)

	assert.Equal(t, spam, f.Redacted())
	assert.Equal(t, []int{1, 1}, []int{dry.Total().Banned, swept.Total().Banned})
	assert.Equal(t, "join", f.Home.Membership(string(other.Room), string(stage.Spammer)))
	requireSaid(t, swept, true, "unconfirmed@spammer2:home.test", "unconfirmed@spammer:home.test")
}

func TestPreviewWithNothingToTakeHasNoConfirmation(t *testing.T) {
	f := newFixture(t)
	dry, found := f.preview(plan.Request{By: "sender", Room: f.Room, User: "@typo:home.test", Terms: &plan.Terms{Except: []id.UserID{"@nobody:home.test"}}})
	assert.Nil(t, found.Confirm)
	requireSaid(t, dry, true, "idle_exception@nobody:home.test", "unknown_user@typo:home.test", "nothing_to_take")
}

func TestEventThatIsRefusedOrOutOfReachIsLeftWithItsCause(t *testing.T) {
	f := newFixture(t)
	spam := f.Say(stage.Spammer, "1", "2", "3")
	f.Home.RefuseRedaction(string(spam[1]), false)
	f.Open(stage.Regular, stage.Moderator, stage.Spammer).Say(stage.Spammer, "4")

	swept := f.run(plan.Request{By: "sender", Scope: "global", User: stage.Spammer})
	assert.Equal(t, []id.EventID{spam[0], spam[2]}, f.Redacted())
	assert.Equal(t, store.Done, swept.State)
	requireSaid(t, swept, false, "refused", "forbidden")

	swept = f.runAs(stage.Regular, plan.Request{By: "sender", Room: f.Room, User: stage.Spammer})
	assert.Equal(t, store.Failed, swept.State)
	requireSaid(t, swept, false, "forbidden")
}

func TestLostRepliesRepeatNoBanOrRedaction(t *testing.T) {
	f := newFixture(t)
	spam := f.Say(stage.Spammer, "1", "2", "3")
	f.Home.Inject(memserver.Fault{Failure: memserver.ErrorAfter, Path: "/redact/", Times: 2})
	f.Home.Inject(memserver.Fault{Failure: memserver.ErrorAfter, Path: "/state/", Method: "PUT", Times: 1})

	swept := f.run(plan.Request{By: "sender", Room: f.Room, User: stage.Spammer, Terms: &plan.Terms{Ban: true}})

	assert.Equal(t, spam, f.Redacted())
	assert.Equal(t, []int{3, 3, 1}, []int{swept.Total().Matched, swept.Total().Redacted, swept.Total().Banned})
}

func TestCallEndsAtItsLimitAndSaysWhetherThereIsMore(t *testing.T) {
	f := newFixture(t)
	spam := f.Say(stage.Spammer, "1", "2", "3", "4")
	for _, wantMore := range []bool{true, false} {
		s, err := plan.ForSender(stage.Moderator, f.Room, stage.Spammer, "")
		require.NoError(t, err)
		grant, err := f.runner.Authorise(t.Context(), plan.Of(s), f.Room, nil)
		require.NoError(t, err)
		room, more, err := f.runner.Answer(t.Context(), grant, s, f.Client.As(stage.Moderator), 2)
		require.NoError(t, err)
		assert.Equal(t, []any{2, wantMore}, []any{room.Redacted, more})

		s, err = f.Store.Sweep(t.Context(), s.ID)
		require.NoError(t, err)
		_, complete := said(s)
		assert.Equal(t, !wantMore, complete)
	}
	assert.Equal(t, spam, f.Redacted())
}

func TestOnlyAnExceptionThatFitsNoMemberIsIdle(t *testing.T) {
	f := newFixture(t)
	f.Say(stage.Spammer, "1")
	except := []id.UserID{stage.Regular, "@reg*:*", "@spam*:HOME.test", "@regualr:home.test"}
	dry, _ := f.preview(plan.Request{By: "time", Room: f.Room, Since: 1, Terms: &plan.Terms{Except: except}})
	requireSaid(t, dry, true, "idle_exception@regualr:home.test", "nothing_to_take")
}

func TestBanOfPeopleWhomThePreviewCouldNotNameCannotBeConfirmed(t *testing.T) {
	f := newFixture(t)
	const far = "@far:far.test"
	f.SetMember(far, far, "join")
	f.Home.CutOff(string(f.Room), "far.test")
	f.Say(far, make([]string, 20)...)
	f.Home.Reconnect(string(f.Room), "far.test", true)
	f.Home.SetAnswer(string(f.Room), "far.test", memserver.Refuses)
	text := "coins"
	for _, request := range []plan.Request{
		{By: "sender", Room: f.Room, Since: 1, Terms: &plan.Terms{Globs: []string{"@*:other.test"}, Ban: true}},
		{By: "time", Room: f.Room, Since: 1, Terms: &plan.Terms{Contains: &text, Ban: true}},
	} {
		dry, found := f.preview(request)
		notes, complete := said(dry)
		assert.Contains(t, notes, "gap")
		assert.False(t, complete)
		assert.Nil(t, found.Confirm)
	}
}

func TestOwnEventsInOnesOwnRoomAreLeftEverywhereUnlessIncluded(t *testing.T) {
	f := newFixture(t)
	own := f.Say(stage.Moderator, "1")
	request := plan.Request{By: "sender", Scope: "global", User: stage.Moderator}
	requireSaid(t, f.run(request), false, "spared_everywhere")
	request.Terms = &plan.Terms{IncludeModerators: true}
	requireSaid(t, f.run(request), true, "state")
	assert.Equal(t, own, f.Redacted())
}

func TestConfirmationLeavesOutRoomsThatWereListedOnlyAsSparedOrUnconfirmed(t *testing.T) {
	f := newFixture(t)
	spam := f.Say(stage.Spammer, "1")
	spared, excluded := f.Open(stage.Moderator, stage.Spammer), f.Open(stage.Moderator, stage.Spammer)
	spared.Promote(stage.Spammer)
	spared.Say(stage.Spammer, "2")
	excluded.Say(stage.Spammer, "3")
	dry, found := f.preview(plan.Request{By: "sender", Scope: "global", User: stage.Spammer, Terms: &plan.Terms{OnlyRooms: []id.RoomID{f.Room, spared.Room}}})
	require.Len(t, dry.Rooms, 3)
	spared.Promote()

	f.run(*found.Confirm)

	assert.Equal(t, spam, f.Redacted())
}
