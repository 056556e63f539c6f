package rules

import (
	"slices"
	"strings"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
)

// Redacting any of this state changes how the room works or whom it admits, as emptied state stays in force.
var (
	vitalState = []string{
		"m.room.create", "m.room.power_levels", "m.room.join_rules", "m.room.history_visibility", "m.room.guest_access",
		"m.room.server_acl", "m.room.encryption", "m.room.tombstone", "m.room.third_party_invite", "m.room.retention",
		"m.room.policy", "org.matrix.msc4284.policy", "m.space.child", "m.space.parent",
	}
	policyRulePrefixes = []string{"m.policy.rule.", "m.room.rule.", "org.matrix.mjolnir.rule."}
)

// Sweepable reports whether a sweep by requester may take an event without harming the room.
func Sweepable(e *facts.Event, version Version, requester id.UserID, stateTypes []string) bool {
	switch {
	case e.Type == facts.TypeRedaction:
		return e.StateKey == nil && e.HasText && version.TargetInContent && e.Sender != requester
	case e.StateKey == nil:
		return true
	case e.Type == facts.TypeMember:
		return e.InviteReason || e.Target() == e.Sender && e.HasText && (!e.Vouched || version.KeepsVoucher)
	}
	return slices.Contains(stateTypes, e.Type) && !isVital(e.Type)
}

func isVital(stateType string) bool {
	return slices.Contains(vitalState, stateType) ||
		slices.ContainsFunc(policyRulePrefixes, func(prefix string) bool { return strings.HasPrefix(stateType, prefix) })
}
