package e2e

import (
	"maps"
	"slices"

	"maunium.net/go/mautrix/id"
)

// stayModel is MSC4293's rules for one user in one room, told events in the order that the homeserver
// got them. It knows nothing of transactions or restarts, which must make no difference.
type stayModel struct {
	allStays bool

	membership string
	// watching is the flagged ban or kick that is the current membership and unredacted, or empty.
	watching id.EventID
	// inReach is what a flagged ban would clear now.
	inReach  []id.EventID
	redacted map[id.EventID]bool
}

// sent is an event of the user's that a sweep may take: a message, or a member event with a name or reason.
func (m *stayModel) sent(event id.EventID) {
	m.inReach = append(m.inReach, event)
	if m.watching != "" {
		m.redacted[event] = true
	}
}

// moved is any member event about the user.
func (m *stayModel) moved(membership string) {
	if membership == "join" && m.membership != "join" && !m.allStays {
		m.inReach = nil
	}
	m.membership, m.watching = membership, ""
}

// removed is a ban or kick with the flag.
func (m *stayModel) removed(membership string, event id.EventID) {
	m.moved(membership)
	m.watching = event
	for _, sent := range m.inReach {
		m.redacted[sent] = true
	}
}

// withdrawn is a moderator's redaction of the ban or kick that is being watched.
func (m *stayModel) withdrawn() {
	m.redacted[m.watching], m.watching = true, ""
}

func (m *stayModel) expected() []id.EventID { return slices.Collect(maps.Keys(m.redacted)) }
