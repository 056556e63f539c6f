package rules

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"maunium.net/go/mautrix/id"
)

func TestPolicyCanLeaveOthersEventsToOperators(t *testing.T) {
	p := Policy{Operators: []string{string(operator)}, ModeratorsRedactOthers: true}
	assert.True(t, p.PermitsOthers(moderator))

	p.ModeratorsRedactOthers = false
	assert.True(t, p.PermitsOthers(operator))
	for _, user := range []id.UserID{moderator, "@operator:home.test.remote.test", "@Operator:home.test", ""} {
		assert.False(t, p.PermitsOthers(user), user)
	}
}

func TestWindowsBindOwnEventsAndOperators(t *testing.T) {
	const year = 8760 * time.Hour
	limited := Policy{Operators: []string{string(operator)}, SelfWindow: time.Minute, OperatorWindow: time.Hour}
	for _, tc := range []struct {
		name              string
		requester, sender id.UserID
		age, limit        time.Duration
		expired           bool
	}{
		{"one's own, at the limit", bystander, bystander, time.Minute, time.Minute, false},
		{"one's own, past it", bystander, bystander, time.Minute + time.Millisecond, time.Minute, true},
		{"an operator's own", operator, operator, 2 * time.Minute, time.Minute, true},
		{"an operator, at the limit", operator, spammer, time.Hour, time.Hour, false},
		{"an operator, past it", operator, spammer, time.Hour + time.Millisecond, time.Hour, true},
		{"a moderator", moderator, spammer, year, 0, false},
	} {
		t.Run(tc.name, func(t *testing.T) {
			limit, permitted := limited.PermitsAge(tc.requester, tc.sender, tc.age)
			assert.Equal(t, tc.expired, !permitted, "expired")
			assert.Equal(t, tc.limit, limit)

			unlimited := Policy{Operators: limited.Operators}
			_, permitted = unlimited.PermitsAge(tc.requester, tc.sender, year)
			assert.True(t, permitted, "0 is no limit")
		})
	}
}
