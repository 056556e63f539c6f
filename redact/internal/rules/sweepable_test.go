package rules

import (
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
)

func TestSweepTakesOnlyWhatDoesNoHarm(t *testing.T) {
	own, other, empty := new(string(spammer)), new(string(bystander)), new("")
	for _, tc := range []struct {
		name    string
		event   facts.Event
		version int
		want    bool
	}{
		{"a message", facts.Event{Type: "m.room.message"}, 1, true},
		{"an encrypted event", facts.Event{Type: facts.TypeEncrypted}, 12, true},
		{"a custom type in an unknown version", facts.Event{Type: "org.example.custom"}, 0, true},
		{"no type", facts.Event{}, 10, true},
		{"a state type without a state key", facts.Event{Type: "m.room.power_levels"}, 10, true},
		{"a member type without a state key", facts.Event{Type: facts.TypeMember}, 10, true},
		{"an own member event with text", facts.Event{Type: facts.TypeMember, StateKey: own, HasText: true}, 10, true},
		{"an own member event without text", facts.Event{Type: facts.TypeMember, StateKey: own}, 10, false},
		{"a member event about another", facts.Event{Type: facts.TypeMember, StateKey: other, HasText: true}, 10, false},
		{"a restricted join in v8", facts.Event{Type: facts.TypeMember, StateKey: own, HasText: true, Vouched: true}, 8, false},
		{"a restricted join in v9", facts.Event{Type: facts.TypeMember, StateKey: own, HasText: true, Vouched: true}, 9, true},
		{"a restricted join in an unknown version", facts.Event{Type: facts.TypeMember, StateKey: own, HasText: true, Vouched: true}, 0, false},
		{"a join that feigns restriction in v7", facts.Event{Type: facts.TypeMember, StateKey: own, HasText: true, Vouched: true}, 7, true},
		{"a redaction with a reason in v11", facts.Event{Type: facts.TypeRedaction, HasText: true}, 11, true},
		{"a redaction with a reason in v10", facts.Event{Type: facts.TypeRedaction, HasText: true}, 10, false},
		{"a redaction in an unknown version", facts.Event{Type: facts.TypeRedaction, HasText: true}, 0, false},
		{"a redaction without a reason", facts.Event{Type: facts.TypeRedaction}, 12, false},
		{"the requester's redaction", facts.Event{Type: facts.TypeRedaction, HasText: true, Sender: moderator}, 12, false},
		{"the requester's message", facts.Event{Type: "m.room.message", Sender: moderator}, 12, true},
		{"state that is not listed", facts.Event{Type: "m.room.name", StateKey: empty}, 10, false},
		{"state that is listed", facts.Event{Type: "m.room.topic", StateKey: empty}, 10, true},
	} {
		t.Run(tc.name, func(t *testing.T) {
			if tc.event.Sender == "" {
				tc.event.Sender = spammer
			}
			assert.Equal(t, tc.want, Sweepable(&tc.event, VersionNamed(strconv.Itoa(tc.version)), moderator, []string{"m.room.topic"}))
		})
	}
}

func TestStateThatRunsTheRoomStaysWhateverTheSettingSays(t *testing.T) {
	for _, stateType := range []string{
		"m.room.create", "m.room.power_levels", "m.room.join_rules", "m.room.server_acl", "m.room.encryption",
		"m.room.tombstone", "m.room.history_visibility", "m.room.guest_access", "m.room.third_party_invite",
		"m.space.child", "m.space.parent", "m.policy.rule.user", "m.policy.rule.room", "m.policy.rule.server",
		"org.matrix.mjolnir.rule.user", "m.room.member",
	} {
		for version := range 13 {
			for _, key := range []id.UserID{"", bystander} {
				event := facts.Event{Type: stateType, Sender: spammer, StateKey: new(string(key)), HasText: true}
				assert.False(t, Sweepable(&event, VersionNamed(strconv.Itoa(version)), moderator, []string{stateType}), "%s in v%d", stateType, version)
			}
		}
	}
}
