package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
)

// A note's kind decides what it means to a command. A newer redactd may have more kinds.
type noteKind string

const (
	kindLeft      noteKind = "left"
	kindUnseen    noteKind = "unseen"
	kindKept      noteKind = "kept"
	kindUnmatched noteKind = "unmatched"
	kindWaiting   noteKind = "waiting"
	kindPreview   noteKind = "preview"
)

var kindLabels = map[noteKind]string{kindLeft: "Left", kindUnseen: "Not seen", kindKept: "Kept", kindWaiting: "Held up"}

// These are the codes for which the command line has something to add to a note's text.
type noteCode string

const (
	codeRefused          noteCode = "refused"
	codeBanRefused       noteCode = "ban_refused"
	codeUncertain        noteCode = "uncertain"
	codeEarlierStays     noteCode = "earlier_stays"
	codeSparedEverywhere noteCode = "spared_everywhere"
	codeIdleException    noteCode = "idle_exception"
	codeLookingAgain     noteCode = "looking_again"
	codeNothingToTake    noteCode = "nothing_to_take"
)

// countedApart are the codes that count events which no other figure of a report shows.
var countedApart = []noteCode{"replies_quote", "files_stay", "invites_open", "media_encrypted"}

// note is redactd's word on something that stays, was not seen, or matched no one.
type note struct {
	Code   noteCode `json:"code"`
	Kind   noteKind `json:"kind"`
	Text   string   `json:"text"`
	RoomID string   `json:"room_id"`
	UserID string   `json:"user_id"`
	Count  int      `json:"count"`
}

// failsCommand follows the table of exit statuses in docs/cli.md, which is more lenient than a sweep's `complete`.
func (n note) failsCommand() bool {
	return n.Kind == kindLeft || n.Kind == kindUnseen && n.RoomID == ""
}

// isAboutRequest tells a remark on what was asked for from a finding.
func (n note) isAboutRequest() bool {
	return n.Kind == kindUnmatched || n.Kind == kindPreview
}

// String leaves out the user, so that notes which differ only in that can share a line.
func (n note) String() string {
	label := kindLabels[n.Kind]
	if n.Code == codeLookingAgain {
		label = "Looking again"
	}
	switch {
	case n.Code == codeIdleException && n.UserID != "":
		return "--except " + n.Text
	case n.isAboutRequest():
		return n.Text
	case n.RoomID != "":
		return fmt.Sprintf("%s in %s: %s", cmp.Or(label, "Note"), n.RoomID, n.Text)
	}
	return cmp.Or(label, "Note") + ": " + n.Text
}

type notes []note

func (all notes) where(wanted func(note) bool) notes {
	return slices.DeleteFunc(slices.Clone(all), func(n note) bool { return !wanted(n) })
}

func (all notes) ofKind(kind noteKind) notes {
	return all.where(func(n note) bool { return n.Kind == kind })
}

func (all notes) withCode(code noteCode) notes {
	return all.where(func(n note) bool { return n.Code == code })
}

func (all notes) total() (sum int) {
	for _, n := range all {
		sum += n.Count
	}
	return sum
}

func (all notes) rooms() int {
	rooms := map[string]bool{}
	for _, n := range all {
		rooms[n.RoomID] = true
	}
	delete(rooms, "")
	return len(rooms)
}

// leftover is the error that makes a command exit non-zero when a sweep did not take everything.
func (s sweep) leftover() error {
	failing := s.Notes.where(note.failsCommand)
	left := failing.ofKind(kindLeft)
	events, bans := left.withCode(codeRefused).total(), left.withCode(codeBanRefused).total()
	switch {
	case s.State == "cancelled":
		return errors.New("the sweep was cancelled before it finished")
	case s.State != stateDone:
		return errors.New(printable("the sweep did not finish: " + cmp.Or(s.Error, s.State)))
	case s.Notes == nil:
		return errors.New("redactd is older than this command, which cannot tell what is left: use the same release of both")
	case len(failing) == 0:
		return nil
	case events > 0:
		return fmt.Errorf("%s could not be redacted", count(events, "event"))
	case bans > 0:
		return fmt.Errorf("%s could not be made", count(bans, "ban"))
	case len(left) == 0:
		return errors.New("not every room may have been searched")
	case len(left.withCode(codeSparedEverywhere)) == len(left):
		return fmt.Errorf("a moderator's events are left in %s: see --include-moderators", count(left.rooms(), "room"))
	case left.rooms() == 0:
		return errors.New(printable(left[0].Text))
	}
	return fmt.Errorf("something is left in %s", count(left.rooms(), "room"))
}

// problem says in one line why a sweep is retrying, has failed or has left something. It is empty if all is well.
func (all notes) problem() string {
	problems := append(all.ofKind(kindWaiting), all.where(note.failsCommand)...)
	if len(problems) == 0 {
		return ""
	}
	// What befell the whole sweep explains what befell its rooms.
	whole := slices.IndexFunc(problems, func(n note) bool { return n.RoomID == "" && n.Kind != kindUnseen })
	first := problems[max(whole, 0)]
	if more := problems.rooms() - 1; first.RoomID != "" && more > 0 {
		return fmt.Sprintf("%s (and %s)", first.Text, count(more, "more room"))
	}
	return first.Text
}

func (all notes) printRemarks(w io.Writer) {
	for _, n := range all.where(note.isAboutRequest) {
		say(w, "%s", n)
	}
}

// printFindings says what stays and what could not be looked at, with the commands that would take more.
func (all notes) printFindings(w io.Writer, again invocation) {
	var lines []string
	sharing := map[string]notes{}
	for _, n := range all.where(func(n note) bool { return !n.isAboutRequest() }) {
		lines, sharing[n.String()] = append(lines, n.String()), append(sharing[n.String()], n)
	}
	for _, line := range distinct(lines) {
		say(w, "%s", line)
		if slices.Contains(countedApart, sharing[line][0].Code) {
			say(w, "  %s", count(sharing[line].total(), "event"))
		}
		sharing[line].printUsers(w, again)
	}
}

// printUsers lists the users of notes that are otherwise alike. A last one with no user counts the rest.
func (all notes) printUsers(w io.Writer, again invocation) {
	if all[0].UserID == "" {
		return
	}
	if all[0].Code == codeUncertain {
		say(w, "Uncertain in %s: %s. Each command previews all of that sender's events in the room, of any age.",
			all[0].RoomID, count(all.total(), "event"))
	}
	for _, n := range all {
		if n.Count > 0 {
			say(w, "  %s from %s", count(n.Count, "event"), cmp.Or(n.UserID, "other senders"))
		} else {
			say(w, "  %s", n.UserID)
		}
		if n.UserID != "" && (n.Code == codeUncertain || n.Code == codeEarlierStays) {
			// The command has a line to itself, so that copying the line takes no unquoted ID along.
			say(w, "    %s", again.redact(n.UserID, n.RoomID))
		}
	}
}
