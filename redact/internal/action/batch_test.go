package action

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/internal/testing/stage"
	"redactd/internal/testing/testserver"
	"redactd/redact/internal/authority"
	"redactd/redact/internal/plan"
	"redactd/redact/internal/rules"
	"redactd/store"
)

func TestMain(m *testing.M) { testserver.Main(m) }

func room(t *testing.T, s *stage.Stage, p *plan.Plan, lease store.Lease) *Room {
	checker := &authority.Checker{
		Sessions: s.Client, Server: stage.Server, Bot: stage.Bot, InNamespace: stage.InNamespace, Policy: rules.Policy{ModeratorsRedactOthers: true},
	}
	grant, err := checker.Check(t.Context(), authority.Request{Room: s.Room, Requester: p.Requester})
	require.NoError(t, err)
	return (&Sender{}).In(Job{Plan: p, Lease: lease, ID: s.Room}, grant)
}

func TestClaimsDecideWhatARunMayTakeButNotWhatAPreviewCounts(t *testing.T) {
	s, now := stage.New(t), time.Now().UnixMilli()
	p, lease := &plan.Plan{Requester: stage.Moderator}, store.Lease{Sweep: 1, Run: 1}
	for name, tc := range map[string]struct {
		claim store.ClaimStatus
		// want is ready, busy, unsettled and failed.
		want [4]int
	}{
		"unclaimed":          {store.ClaimStatus{}, [4]int{1, 0, 0, 0}},
		"in other hands":     {store.ClaimStatus{State: store.ClaimPending, Run: 2, Live: true}, [4]int{0, 1, 0, 0}},
		"abandoned":          {store.ClaimStatus{State: store.ClaimPending, Run: 2, Actor: stage.Moderator}, [4]int{0, 0, 1, 0}},
		"given up":           {store.ClaimStatus{State: store.ClaimPending, GivenUpBy: 1}, [4]int{0, 0, 0, 1}},
		"just refused":       {store.ClaimStatus{State: store.ClaimRefused, Actor: stage.Moderator, ChangedAt: now}, [4]int{0, 0, 0, 1}},
		"refused to another": {store.ClaimStatus{State: store.ClaimRefused, Actor: stage.Bot, ChangedAt: now}, [4]int{1, 0, 0, 0}},
	} {
		for held, want := range map[store.Lease][4]int{lease: tc.want, {}: {1, 0, 0, 0}} {
			b := room(t, s, p, held).NewBatch()
			c := &store.Candidate{Event: store.Event{Event: facts.Event{ID: "$e", Sender: stage.Spammer}}, Claim: tc.claim}
			require.NoError(t, b.Offer(t.Context(), c, func() (bool, error) { return true, nil }))
			assert.Equal(t, want, [4]int{len(b.Ready), b.Busy, b.Unsettled, b.Failed}, name)
		}
	}
}

func TestPreviewWithdrawsOnlyTheInvitesOfThoseWhoCanBeBanned(t *testing.T) {
	s := stage.New(t)
	s.Promote(stage.Regular)
	s.SetMember(stage.Spammer, stage.Operator, "invite")
	s.SetMember(stage.Spammer, stage.Outsider, "invite")
	s.SetMember(stage.Moderator, stage.Bot, "invite")
	r := room(t, s, &plan.Plan{Requester: stage.Regular, Senders: plan.Senders{Except: rules.NewExceptions([]id.UserID{stage.Outsider})}}, store.Lease{})
	work := Work{Senders: []store.Chosen{{User: stage.Spammer, Ban: store.BanDue}, {User: stage.Moderator, Ban: store.BanDue}}}
	var counts store.Counts
	for _, act := range []Action{Ban{}, Withdraw{}} {
		result, err := act.Preview(t.Context(), r, work)
		require.NoError(t, err)
		counts.Add(result.Counts)
	}
	assert.Equal(t, store.Counts{Banned: 1, BansRefused: 1, InvitesWithdrawn: 1}, counts)
}
