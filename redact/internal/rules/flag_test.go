package rules

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
)

func TestFlagCountsOnlyOnBansAndKicks(t *testing.T) {
	yes, no := new(true), new(false)
	reasons := NewBanReasons([]string{"spam", "Flood*"})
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
			assert.Equal(t, tc.want, IsFlagged(&event, reasons))
			event.StateKey = nil
			assert.False(t, IsFlagged(&event, reasons), "without a state key")
		})
	}
}
