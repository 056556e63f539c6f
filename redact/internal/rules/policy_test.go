package rules

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"
)

func TestPolicyCanLeaveOthersEventsToOperators(t *testing.T) {
	p := policy{Operators: []string{string(operator)}, ModeratorsRedactOthers: true}
	assert.Nil(t, p.permitsOthers(moderator))

	p.ModeratorsRedactOthers = false
	assert.Nil(t, p.permitsOthers(operator))
	for _, user := range []id.UserID{moderator, "@operator:home.test.remote.test", "@Operator:home.test", ""} {
		refusal := p.permitsOthers(user)
		require.NotNil(t, refusal, user)
		assert.EqualValues(t, "REDACT_FORBIDDEN", refusal.Code)
	}
}

func TestWindowsBindOwnEventsAndOperators(t *testing.T) {
	const year = 8760 * time.Hour
	limited := policy{Operators: []string{string(operator)}, SelfWindow: time.Minute, OperatorWindow: time.Hour}
	for _, tc := range []struct {
		name              string
		requester, sender id.UserID
		age               time.Duration
		expired           bool
	}{
		{"one's own, at the limit", bystander, bystander, time.Minute, false},
		{"one's own, past it", bystander, bystander, time.Minute + time.Millisecond, true},
		{"an operator's own", operator, operator, 2 * time.Minute, true},
		{"an operator, at the limit", operator, spammer, time.Hour, false},
		{"an operator, past it", operator, spammer, time.Hour + time.Millisecond, true},
		{"a moderator", moderator, spammer, year, false},
	} {
		t.Run(tc.name, func(t *testing.T) {
			refusal := limited.permitsAge(tc.requester, tc.sender, tc.age)
			require.Equal(t, tc.expired, refusal != nil)
			if tc.expired {
				assert.EqualValues(t, "REDACT_WINDOW_EXPIRED", refusal.Code)
			}
			unlimited := policy{Operators: limited.Operators}
			assert.Nil(t, unlimited.permitsAge(tc.requester, tc.sender, year), "0 is no limit")
		})
	}
}
