package authority

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/stage"
	"redactd/internal/testing/testserver"
	"redactd/redact/internal/rules"
)

func TestMain(m *testing.M) { testserver.Main(m) }

func checker(s *stage.Stage) *Checker {
	return &Checker{
		Sessions: s.Client, Directory: s.Store, Server: stage.Server, Bot: stage.Bot, InNamespace: stage.InNamespace,
		Policy: rules.Policy{Operators: []string{string(stage.Operator)}, ModeratorsRedactOthers: true},
	}
}

func TestWhoMayRedactOthersAndWhoSends(t *testing.T) {
	withBot := func(s *stage.Stage) {
		s.SetMember(stage.Outsider, stage.Outsider, "join")
		s.SetMember(stage.Bot, stage.Bot, "join")
		s.Promote(stage.Outsider, stage.Bot)
	}
	for name, tc := range map[string]struct {
		prepare          func(*stage.Stage)
		requester, actor id.UserID
		reach            rules.Reach
		refusal          string
	}{
		"a moderator":                       {requester: stage.Moderator, actor: stage.Moderator},
		"a member":                          {requester: stage.Regular, refusal: "too low"},
		"an operator, by an MSC":            {requester: stage.Operator, refusal: "not in that room"},
		"an operator, by the sweeps API":    {requester: stage.Operator, reach: rules.ReachOfOperators, actor: stage.Spammer},
		"a member, by the sweeps API":       {requester: stage.Regular, reach: rules.ReachOfOperators, refusal: "too low"},
		"one whom redactd cannot act as":    {requester: stage.Outsider, refusal: "No one can act"},
		"the same, where the bot has power": {prepare: withBot, requester: stage.Outsider, actor: stage.Bot},
	} {
		t.Run(name, func(t *testing.T) {
			s := stage.New(t)
			if tc.prepare != nil {
				tc.prepare(s)
			}
			rights := rules.Rights{Reach: tc.reach, Target: stage.Spammer, NeedsOthers: true}
			grant, err := checker(s).Check(t.Context(), Request{Rights: rights, Room: s.Room, Requester: tc.requester})
			if tc.refusal != "" {
				require.ErrorContains(t, err, tc.refusal)
				return
			}
			require.NoError(t, err)
			actor, found, err := grant.ActorFor(t.Context(), stage.Spammer)
			require.NoError(t, err)
			require.True(t, found)
			assert.Equal(t, tc.actor, actor.User)
		})
	}
}

func TestRenewalSeesADemotionAndOnlyJoinedMembersBringAServerIn(t *testing.T) {
	s := stage.New(t)
	s.Promote(stage.Regular)
	grant, err := checker(s).Check(t.Context(), Request{Room: s.Room, Requester: stage.Regular})
	require.NoError(t, err)
	assert.Nil(t, grant.Refuses(stage.Spammer, 0))
	s.Promote()
	grant, err = grant.Renew(t.Context())
	require.NoError(t, err)
	assert.NotNil(t, grant.Refuses(stage.Spammer, 0))
	assert.Nil(t, grant.Refuses(stage.Regular, 0))

	const far = "@far:home.test.example"
	for _, membership := range []string{"join", "leave"} {
		s.SetMember(far, far, membership)
		others, err := grant.HasOtherServers(t.Context())
		require.NoError(t, err)
		assert.Equal(t, membership == "join", others)
	}
}
