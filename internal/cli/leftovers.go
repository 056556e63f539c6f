package cli

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
)

// skipCauses words the keys of skipped_because. A key from a newer redactd is printed as it is.
var skipCauses = map[string]string{
	"rule":         "of a kind that is never swept",
	"moderator":    "from moderators",
	"too_old":      "too old for the policy",
	"not_own":      "from others, whose events the requester may not redact",
	"quoted":       "that only quote the text",
	"unreadable":   "whose text could not be read",
	"earlier_stay": "from before the sender last joined",
}

// printLeftovers says what stays and why, and what could not be looked at.
func (s sweep) printLeftovers(w io.Writer, again hints) {
	if !s.hasWork() && s.Skipped+s.Uncertain == 0 && s.State != stateRunning {
		say(w, "Nothing was found in the rooms where you may redact. If the spam is still there, check %s.", s.suspects())
	}
	if s.Skipped > 0 {
		say(w, "Skipped by rule: %s (plain joins, other state, redactions, moderators' events, or too old for the policy).", count(s.Skipped, "event"))
	}
	for _, room := range s.Rooms {
		if len(room.SkippedBecause) > 0 {
			say(w, "  in %s: %s", room.RoomID, room.whySkipped())
		}
	}
	s.Notes.printFindings(w, again.invocation)
	s.printSpared(w, again)
}

// suspects are the arguments that may be why nothing was found.
func (s selector) suspects() string {
	words := []string{"the IDs"}
	if s.Since != 0 || s.Until != 0 {
		words = append(words, "the time range")
	}
	if len(s.Types) > 0 {
		words = append(words, "--type (such as m.room.message or m.reaction)")
	}
	if s.Contains != "" || s.ByText {
		words = append(words, "--contains")
	}
	return strings.Join(words, ", and ")
}

// whySkipped lists the causes, the commonest first.
func (r sweepRoom) whySkipped() string {
	causes := slices.SortedFunc(maps.Keys(r.SkippedBecause), func(a, b string) int {
		return cmp.Or(r.SkippedBecause[b]-r.SkippedBecause[a], cmp.Compare(a, b))
	})
	for i, cause := range causes {
		causes[i] = fmt.Sprintf("%d %s", r.SkippedBecause[cause], cmp.Or(skipCauses[cause], cause))
	}
	return strings.Join(causes, ", ")
}

func (s sweep) printSpared(w io.Writer, again hints) {
	spared := s.Notes.withCode(codeSparedEverywhere)
	if len(spared) == 0 {
		return
	}
	say(w, "Spared as a moderator: %s in %s. Whoever opens a room or a direct chat moderates it.",
		count(spared.total(), "event"), count(spared.rooms(), "room"))
	const how = "  A sweep of one user in one room takes them there. An operator, or the sender, can take them all"
	switch command, known := again.includingModerators(s); {
	case known:
		say(w, "%s with --include-moderators:", how)
		say(w, "    %s", command)
	case len(s.UserGlobs) > 0:
		say(w, "%s with --include-moderators, which needs user IDs in place of a pattern.", how)
	default:
		say(w, "%s by repeating the sweep with --include-moderators.", how)
	}
}
