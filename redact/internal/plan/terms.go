package plan

import (
	"fmt"
	"slices"
	"strings"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/rules"
	"redactd/store"
)

// The most items of each list, and the longest text to search for in bytes.
const (
	maxUsers, maxGlobs, maxTypes = 5000, 500, 64
	maxContains                  = 1000
	// Exceptions that are patterns are held against every event and every named user. These bound their bytes, and those times the users'.
	maxExceptBytes, maxComparisons = 16 << 10, 1 << 27
)

// Terms narrow a sweep, or add to what it does. A list that narrows is nil where it is absent, and refused where it is empty.
type Terms struct {
	// Users and Globs name senders, in place of a request's User.
	Users  []id.UserID
	Globs  []string
	Except []id.UserID

	Newcomers bool
	Types     []string
	Contains  *string
	RelTypes  []string
	WithEdits bool

	Ban               bool
	IncludeModerators bool
	// PreviewedAt is the time of the dry run that the requester has confirmed.
	PreviewedAt int64
	// OnlyUsers and OnlyRooms hold the sweep to what that dry run showed.
	OnlyUsers []id.UserID
	OnlyRooms []id.RoomID
}

func distinct[T ~string](items []T) []T { return slices.Compact(slices.Sorted(slices.Values(items))) }

func (t *Terms) checkValues() error {
	switch {
	case (t.Users != nil || t.Globs != nil) && len(t.Users)+len(t.Globs) == 0:
		return refusal.Invalid("user_ids and user_globs name no one")
	case len(t.Users) > maxUsers || len(t.Except) > maxUsers:
		return refusal.Invalid("user_ids and except_user_ids may each have up to %d users", maxUsers)
	case t.OnlyUsers != nil && len(t.OnlyUsers) == 0, t.OnlyRooms != nil && len(t.OnlyRooms) == 0, max(len(t.OnlyUsers), len(t.OnlyRooms)) > maxUsers:
		return refusal.Invalid("only_user_ids and only_room_ids must each have 1 to %d items, or be left out", maxUsers)
	case slices.ContainsFunc(t.OnlyUsers, func(user id.UserID) bool { return !isLabel(string(user)) || user[0] != '@' }):
		return refusal.Invalid("only_user_ids has something that is no user ID")
	case slices.ContainsFunc(t.OnlyRooms, func(room id.RoomID) bool { return CheckRoomID(room) != nil }):
		return refusal.Invalid("only_room_ids has something that is no room ID")
	case len(t.Globs) > maxGlobs:
		return refusal.Invalid("user_globs may have up to %d patterns", maxGlobs)
	case t.Types != nil && len(t.Types) == 0, len(t.Types) > maxTypes, t.RelTypes != nil && len(t.RelTypes) == 0, len(t.RelTypes) > maxTypes:
		return refusal.Invalid("types and rel_types must each have 1 to %d items, or be left out", maxTypes)
	case t.Contains != nil && (strings.TrimSpace(*t.Contains) == "" || len(*t.Contains) > maxContains):
		return refusal.Invalid("contains must be some text of up to %d bytes, or be left out", maxContains)
	case bytesOf(t.Except, "*?") > maxExceptBytes:
		return refusal.Invalid("except_user_ids has too many patterns: together they may have up to %d bytes", maxExceptBytes)
	case bytesOf(t.Users, "")*bytesOf(t.Except, "*?") > maxComparisons:
		return refusal.Invalid("except_user_ids has too many patterns for so many user_ids: leave those users out of the list instead")
	case t.PreviewedAt < 0 || isMistakenTime(t.PreviewedAt):
		return refusal.Invalid("previewed_at must be the created_at of a dry run")
	}
	for key, users := range map[string][]id.UserID{"user_ids": t.Users, "except_user_ids": t.Except} {
		for _, user := range users {
			if CheckUserID(user) != nil {
				return refusal.Invalid("%s has %s, which is no user ID", key, quoted(string(user)))
			}
		}
	}
	for _, user := range t.Users {
		if localpart, _, _ := strings.Cut(string(user), ":"); rules.MatchesEveryone(localpart) && strings.ContainsAny(localpart, "*?") {
			return refusal.Invalid("user_ids has %s, which is a pattern and belongs in user_globs", quoted(string(user)))
		}
	}
	for _, pattern := range t.Globs {
		if !isLabel(pattern) || !strings.ContainsAny(pattern[:1], "@*?") {
			return refusal.Invalid("user_globs has %s, which can match no user ID. All of a server's users are @*:example.com", quoted(pattern))
		}
	}
	for _, name := range slices.Concat(t.Types, t.RelTypes) {
		if !isLabel(name) {
			return refusal.Invalid("%s is no type of event or relation", quoted(name))
		}
	}
	return nil
}

// bytesOf adds up the lengths of the IDs that hold one of some characters, or with none of all.
func bytesOf[T ~string](users []T, anyOf string) (total int64) {
	for _, user := range users {
		if anyOf == "" || strings.ContainsAny(string(user), anyOf) {
			total += int64(len(user))
		}
	}
	return total
}

func isLabel(text string) bool {
	return text != "" && len(text) <= MaxIDLength && text == facts.Storable(text)
}

func quoted(text string) string { return fmt.Sprintf("%.64q", text) }

// checkUse refuses a term that the selector would ignore, or with which it would take too much.
func (t *Terms) checkUse(s *store.Sweep) error {
	many, by, global := len(t.Users)+len(t.Globs) > 0, rules.Selector(s.By), rules.Scope(s.Scope) == rules.Everywhere
	switch {
	case many && by != rules.BySender:
		return refusal.Invalid("user_ids and user_globs are for a sweep by sender")
	case many && (s.UserID != "" || s.EventID != ""):
		return refusal.Invalid("user_ids and user_globs stand in place of user_id or event_id")
	case s.Since == 0 && slices.ContainsFunc(t.Globs, rules.MatchesEveryone):
		return refusal.Invalid("A pattern that matches everyone needs since")
	case global && slices.ContainsFunc(t.Globs, rules.MatchesEveryone):
		return refusal.Invalid("A pattern that matches everyone is never global")
	case t.Ban && t.Contains == nil && slices.ContainsFunc(t.Globs, rules.MatchesEveryone):
		return refusal.Invalid("ban with a pattern that matches everyone needs contains. To ban a raid, sweep by time with newcomers")
	case t.WithEdits && by != rules.ByEvent && t.Contains == nil:
		return refusal.Invalid("with_edits is for a sweep by event, or one with contains")
	case t.Newcomers && by != rules.ByTime:
		return refusal.Invalid("newcomers is for a sweep by time")
	case (by == rules.ByRelation) != (t.RelTypes != nil):
		return refusal.Invalid("rel_types is for a sweep by relation, which needs it")
	case t.Ban && by != rules.BySender && (by != rules.ByTime || !t.Newcomers && t.Contains == nil):
		return refusal.Invalid("ban is for a sweep by sender, or by time with newcomers or contains")
	case t.IncludeModerators && (by != rules.BySender || !global || len(t.Globs) > 0):
		return refusal.Invalid("include_moderators is for a global sweep of senders who are named by their IDs")
	}
	return nil
}
