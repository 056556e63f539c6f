package report

import (
	"maps"
	"slices"
	"strings"
	"sync"

	"maunium.net/go/mautrix/id"

	"redactd/redact/internal/rules"
	"redactd/store"
)

// Names finds out which of a request's names, patterns and exceptions match no one in any of its rooms.
type Names struct {
	mu sync.Mutex
	// open holds those that no room has matched so far, by the code of the note that each would get.
	open map[Code]map[id.UserID]int
}

// NewNames starts with all of them unmatched. Banned says that the users are banned whether or not they are known.
func NewNames(users []id.UserID, patterns []string, exceptions []id.UserID, banned bool) *Names {
	n := &Names{open: map[Code]map[id.UserID]int{idleException: {}, unmatchedPattern: {}, senderIsModerator: {}}}
	for _, exception := range exceptions {
		n.open[idleException][exception] = 0
	}
	for _, pattern := range patterns {
		n.open[unmatchedPattern][id.UserID(pattern)] = 0
	}
	unknown, spared := map[id.UserID]int{}, rules.NewExceptions(exceptions)
	for _, user := range users {
		if !spared.Match(user) {
			unknown[user] = 0
		}
	}
	strike(n.open[idleException], users)
	if banned {
		n.open[unknownBanned] = unknown
	} else {
		n.open[unknownUser] = unknown
	}
	return n
}

func isPattern(name id.UserID) bool { return strings.ContainsAny(string(name), "*?") }

// strike takes off the names and patterns that match any of the users.
func strike(open map[id.UserID]int, users []id.UserID) {
	for _, user := range users {
		delete(open, user)
	}
	maps.DeleteFunc(open, func(name id.UserID, _ int) bool {
		return isPattern(name) && slices.ContainsFunc(users, func(user id.UserID) bool { return rules.Fits(user, string(name)) })
	})
}

// Found takes note of users who have been in one of the rooms.
func (n *Names) Found(users []id.UserID) {
	n.mu.Lock()
	defer n.mu.Unlock()
	strike(n.open[idleException], users)
	strike(n.open[unmatchedPattern], users)
	for _, user := range users {
		delete(n.open[unknownUser], user)
		delete(n.open[unknownBanned], user)
	}
}

// Spared takes note of a named user who is a moderator.
func (n *Names) Spared(user id.UserID) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.open != nil {
		delete(n.open[unknownUser], user)
		delete(n.open[unknownBanned], user)
		n.open[senderIsModerator][user] = 0
	}
}

// Open returns the names and patterns that are still to be looked for.
func (n *Names) Open() (names []id.UserID) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, code := range []Code{unknownUser, unknownBanned, unmatchedPattern, idleException} {
		names = slices.AppendSeq(names, maps.Keys(n.open[code]))
	}
	return names
}

// GiveUp is for when a room could not be asked, after which no name can be said to match no one.
func (n *Names) GiveUp() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.open = nil
}

// Notes returns one for each that is left.
func (n *Names) Notes() (notes []store.Note) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, code := range slices.Sorted(maps.Keys(n.open)) {
		notes = append(notes, ByUser(code, n.open[code])...)
	}
	return notes
}
