package rules

import (
	"slices"

	"redactd/internal/facts"
)

// IsChild reports whether child is a valid, direct child of parent by one of the relation types.
// https://spec.matrix.org/v1.16/client-server-api/#forming-relationships-between-events
func IsChild(child, parent *facts.Event, relTypes []string) bool {
	if child.RoomID != parent.RoomID || child.RelatesTo != parent.ID || child.ID == parent.ID {
		return false
	}
	if !slices.Contains(relTypes, "*") && !slices.Contains(relTypes, child.RelType) {
		return false
	}
	switch child.RelType {
	case facts.RelEdit:
		return child.Sender == parent.Sender && child.Type == parent.Type &&
			child.StateKey == nil && parent.StateKey == nil && parent.RelType != facts.RelEdit &&
			(child.RelComplete || child.Type == facts.TypeEncrypted)
	case facts.RelThread:
		return parent.RelType == ""
	case facts.RelAnnotation:
		return child.RelComplete && parent.RelType != facts.RelAnnotation && parent.RelType != facts.RelEdit
	}
	return true
}
