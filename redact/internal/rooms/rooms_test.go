package rooms

import (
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
	"redactd/redact/internal/rules"
	"redactd/store"
)

func TestMain(m *testing.M) { testserver.Main(m) }

func finder(s *stage.Stage) *Finder {
	return &Finder{Index: s.Store, Records: s.Store.Internal(), Authority: &authority.Checker{
		Sessions: s.Client, Server: stage.Server, Bot: stage.Bot, InNamespace: stage.InNamespace, Policy: rules.Policy{Operators: []string{string(stage.Operator)}},
	}}
}

func everywhere(requester id.UserID) *plan.Plan {
	return plan.Of(&store.Sweep{Entry: "api", By: "sender", Scope: "global", Requester: requester, UserID: stage.Spammer})
}

func TestSearchFindsTheRequestersRoomsAndForAnOperatorTheSenders(t *testing.T) {
	s := stage.New(t)
	quiet, hidden := s.Open(stage.Moderator), s.Open(stage.Regular, stage.Spammer)
	list := func(p *plan.Plan, earlier ...store.Report) (ids []id.RoomID) {
		found, err := finder(s).List(t.Context(), p, earlier, nil)
		require.NoError(t, err)
		for _, room := range found {
			lacks, err := room.Lacks(t.Context(), p)
			require.NoError(t, err)
			assert.Equal(t, room.ID == quiet.Room, lacks)
			ids = append(ids, room.ID)
		}
		return ids
	}
	done := store.Report{RoomID: s.Room, Finished: true}
	assert.Equal(t, []id.RoomID{s.Room, quiet.Room}, list(everywhere(stage.Moderator)))
	assert.Equal(t, []id.RoomID{s.Room, hidden.Room}, list(everywhere(stage.Operator)))
	assert.Equal(t, []id.RoomID{hidden.Room}, list(everywhere(stage.Operator), done))
	assert.Equal(t, []id.RoomID{s.Room}, list(plan.Of(&store.Sweep{By: "stay", Scope: "room", RoomID: s.Room}), done), "a watch comes back to its room")
	assert.False(t, finder(s).CanList(everywhere(stage.Outsider), nil))
}

func TestRoomWithoutAuthorityIsNamedOnlyToAMemberAndOnlyIfSomethingStays(t *testing.T) {
	s := stage.New(t)
	silent, foreign := s.Open(stage.Moderator, stage.Regular, stage.Spammer), s.Open(stage.Moderator, stage.Spammer)
	s.Say(stage.Spammer, "spam")
	foreign.Say(stage.Spammer, "spam")
	for room, want := range map[id.RoomID]bool{s.Room: true, silent.Room: false, foreign.Room: false} {
		leaves, err := finder(s).Leaves(t.Context(), everywhere(stage.Regular), room, nil)
		require.NoError(t, err)
		assert.Equal(t, want, leaves, room)
	}
}

func TestFalseDateDoesNotHideARoomWithoutAuthority(t *testing.T) {
	s := stage.New(t)
	const far = "@spammer:far.test"
	s.SetMember(far, far, "join")
	_, err := s.Home.Send(memserver.Draft{Room: string(s.Room), Sender: far, Type: "m.room.message", Claimed: time.Now().Add(time.Hour)})
	require.NoError(t, err)
	ranged := &store.Sweep{By: "sender", Scope: "global", Requester: stage.Regular, UserID: far, Until: time.Now().UnixMilli(), Terms: store.Terms{Ends: true}}
	leaves, err := finder(s).Leaves(t.Context(), plan.Of(ranged), s.Room, nil)
	require.NoError(t, err)
	assert.True(t, leaves)
}
