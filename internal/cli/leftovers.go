package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
)

const (
	// codeError marks a room where a running sweep is retrying.
	codeError        = "error"
	codeEarlierStays = "earlier_stays"

	causeModerator = "moderator"
)

// skipCauses words the keys of skipped_because. A key from a newer redactd is printed as it is.
var skipCauses = map[string]string{
	"rule":         "of a kind that is never swept",
	causeModerator: "from moderators",
	"too_old":      "too old for the policy",
	"not_own":      "from others, whose events the requester may not redact",
	"quoted":       "that only quote the text",
	"unreadable":   "whose text could not be read",
	"earlier_stay": "from before the sender last joined",
}

// leftover is the error that makes a command exit non-zero when a sweep did not take everything.
func (s sweep) leftover() error {
	_, sparedRooms := s.spared()
	switch rooms := len(s.reasonsLeft()); {
	case s.State == "cancelled":
		return errors.New("the sweep was cancelled before it finished")
	case s.State != stateDone:
		return errors.New(printable("the sweep did not finish: " + cmp.Or(s.Error, s.State)))
	case s.Failed > 0:
		return fmt.Errorf("%s could not be redacted", count(s.Failed, "event"))
	case s.BansRefused > 0:
		return fmt.Errorf("%s could not be made", count(s.BansRefused, "ban"))
	case rooms > 0:
		return fmt.Errorf("something is left in %s", count(rooms, "room"))
	case sparedRooms > 0:
		return fmt.Errorf("a moderator's events are left in %s: see --include-moderators", count(sparedRooms, "room"))
	case len(s.unseen()) > 0:
		return errors.New("not every room may have been searched")
	}
	return nil
}

// spared counts what a sweep of all rooms left because a sender whom it was to take is a moderator there.
func (s sweep) spared() (events, rooms int) {
	if s.Scope != scopeGlobal || s.By == byAddress || s.IncludeModerators {
		return 0, 0
	}
	for _, room := range s.Rooms {
		if n := room.SkippedBecause[causeModerator]; n > 0 {
			events, rooms = events+n, rooms+1
		}
	}
	return events, rooms
}

// unseen says why rooms may be missing from the sweep.
func (s sweep) unseen() []string {
	if len(s.Unseen) == 0 && s.UnsearchedRooms > 0 {
		return []string{fmt.Sprintf("The preview had no time for %s.", count(s.UnsearchedRooms, "room"))}
	}
	return s.Unseen
}

// sawEverything is false if the sweep, or any of its rooms, says that something could not be looked at.
func (s sweep) sawEverything() bool {
	return len(s.unseen()) == 0 && !slices.ContainsFunc(s.Rooms, func(room sweepRoom) bool { return len(room.Unseen) > 0 })
}

// reasonsLeft has one reason for each room where something is left.
func (s sweep) reasonsLeft() (reasons []string) {
	for _, room := range s.Rooms {
		if room.Reason != "" {
			reasons = append(reasons, room.Reason)
		}
	}
	return reasons
}

// problem says in one line why the sweep is retrying, has failed or has left something. It is empty if all is well.
func (s sweep) problem() string {
	reasons := s.reasonsLeft()
	_, sparedRooms := s.spared()
	switch {
	case s.Error != "":
		return s.Error
	case len(reasons) == 0 && sparedRooms > 0:
		return "Spared as a moderator in " + count(sparedRooms, "room") + ": see --include-moderators"
	case len(reasons) == 0:
		return strings.Join(s.unseen(), " ")
	case len(reasons) == 1:
		return reasons[0]
	}
	return fmt.Sprintf("%s (and %s)", reasons[0], count(len(reasons)-1, "more room"))
}

func (s sweep) foundNothing() bool {
	return !s.hasWork() && s.Skipped+s.Uncertain == 0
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

// printLeftovers says what stays and why, and what could not be looked at.
func (s sweep) printLeftovers(w io.Writer, again hints) {
	if s.foundNothing() && s.State != stateRunning {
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
	for _, room := range s.Rooms {
		if room.ReasonCode == codeError {
			say(w, "Held up in %s: %s", room.RoomID, room.Reason)
		} else if room.Reason != "" {
			say(w, "Left in %s: %s", room.RoomID, room.Reason)
		}
		if room.ReasonCode == codeEarlierStays && s.UserID != "" {
			say(w, "    %s", again.redact(s.UserID, room.RoomID))
		}
		room.printUncertain(w, again.invocation)
		for _, unseen := range room.Unseen {
			say(w, "Not seen in %s: %s", room.RoomID, unseen)
		}
	}
	for _, unseen := range s.unseen() {
		say(w, "Not seen: %s", unseen)
	}
	s.printSpared(w, again)
	if s.Error != "" {
		say(w, "Error: %s", s.Error)
	}
}

func (s sweep) printSpared(w io.Writer, again hints) {
	events, rooms := s.spared()
	if rooms == 0 {
		return
	}
	say(w, "Spared as a moderator: %s in %s. Whoever opens a room or a direct chat moderates it.", count(events, "event"), count(rooms, "room"))
	const how = "  A sweep of one user in one room takes them there. An operator, or the sender, can take them all"
	switch command, known := again.includingModerators(s); {
	case known:
		say(w, "%s with --include-moderators:", how)
		say(w, "    %s", command)
	case len(s.UserGlobs) > 0 || again.asked != nil && len(again.asked.UserGlobs) > 0:
		say(w, "%s with --include-moderators, which needs user IDs in place of a pattern.", how)
	default:
		say(w, "%s by repeating the sweep with --include-moderators.", how)
	}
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

func (r sweepRoom) printUncertain(w io.Writer, again invocation) {
	if r.Uncertain == 0 {
		return
	}
	say(w, "Uncertain in %s: %s. Each command previews all of that sender's events in the room, of any age.", r.RoomID, count(r.Uncertain, "event"))
	for _, sender := range r.UncertainSenders {
		say(w, "  %s from %s", count(sender.Uncertain, "event"), sender.UserID)
		// The command has a line to itself, so that copying the line takes no unquoted ID along.
		say(w, "    %s", again.redact(sender.UserID, r.RoomID))
	}
}
