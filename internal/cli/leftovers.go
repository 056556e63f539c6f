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

// codeError marks a room where a running sweep is retrying.
const codeError = "error"

// skipCauses words the keys of skipped_because. A key from a newer redactd is printed as it is.
var skipCauses = map[string]string{
	"rule":      "of a kind that is never swept",
	"moderator": "from moderators",
	"too_old":   "too old for the policy",
	"not_own":   "from others, whose events the requester may not redact",
}

// leftover is the error that makes a command exit non-zero when a sweep did not take everything.
func (s sweep) leftover() error {
	switch rooms := len(s.reasonsLeft()); {
	case s.State == "cancelled":
		return errors.New("the sweep was cancelled before it finished")
	case s.State != stateDone:
		return errors.New(printable("the sweep did not finish: " + cmp.Or(s.Error, s.State)))
	case s.Failed > 0:
		return fmt.Errorf("%s could not be redacted", count(s.Failed, "event"))
	case rooms > 0:
		return fmt.Errorf("something is left in %s", count(rooms, "room"))
	}
	return nil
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
	switch {
	case s.Error != "" || len(reasons) == 0:
		return s.Error
	case len(reasons) == 1:
		return reasons[0]
	}
	return fmt.Sprintf("%s (and %s)", reasons[0], count(len(reasons)-1, "more room"))
}

// printLeftovers says what stays and why, and what could not be looked at.
func (s sweep) printLeftovers(w io.Writer, again invocation) {
	if s.Matched+s.Skipped+s.Uncertain == 0 && s.State != stateRunning {
		say(w, "Nothing was found in the rooms where you may redact. If the spam is still there, check the IDs.")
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
		room.printUncertain(w, again)
		for _, unseen := range room.Unseen {
			say(w, "Not seen in %s: %s", room.RoomID, unseen)
		}
	}
	if s.Error != "" {
		say(w, "Error: %s", s.Error)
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
