package cli

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

const (
	stateRunning = "running"
	stateDone    = "done"
	scopeGlobal  = "global"

	byEvent           = "event"
	bySender          = "sender"
	byAddress         = "address"
	bySenderOrAddress = "sender_or_address"
	byTime            = "time"
)

// selector says which events a sweep takes. Requests and replies share it.
type selector struct {
	By      string `json:"by"`
	Scope   string `json:"scope,omitempty"`
	RoomID  string `json:"room_id,omitempty"`
	EventID string `json:"event_id,omitempty"`
	UserID  string `json:"user_id,omitempty"`
	Since   int64  `json:"since,omitempty"`
	Until   int64  `json:"until,omitempty"`
}

type counts struct {
	Matched     int `json:"matched"`
	Redacted    int `json:"redacted"`
	SoftFailed  int `json:"soft_failed"`
	Skipped     int `json:"skipped"`
	Failed      int `json:"failed"`
	Quarantined int `json:"quarantined"`
}

type sweepRoom struct {
	counts
	RoomID string   `json:"room_id"`
	Reason string   `json:"reason"`
	Unseen []string `json:"unseen"`
}

type sweep struct {
	selector
	counts
	ID        string      `json:"id"`
	State     string      `json:"state"`
	Requester string      `json:"requester"`
	Reason    string      `json:"reason"`
	Watching  bool        `json:"watching"`
	CreatedAt int64       `json:"created_at"`
	Error     string      `json:"error"`
	Rooms     []sweepRoom `json:"rooms"`
	Senders   []struct {
		UserID  string `json:"user_id"`
		Matched int    `json:"matched"`
	} `json:"senders"`

	// raw is what --json prints, so that keys from a newer redactd are not lost.
	raw json.RawMessage
}

func (s *sweep) UnmarshalJSON(data []byte) error {
	type fields sweep
	*s = sweep{raw: slices.Clone(data)}
	if err := json.Unmarshal(data, (*fields)(s)); err != nil {
		return fmt.Errorf("reading a sweep: %w", err)
	}
	if s.State == "" {
		return errors.New("a sweep has a state")
	}
	return nil
}

// leftover is the error that makes a command exit non-zero when a sweep did not take everything.
func (s sweep) leftover() error {
	rooms := 0
	for _, room := range s.Rooms {
		if room.Reason != "" {
			rooms++
		}
	}
	switch {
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

// String describes the selector in words, for a person who is about to agree to it.
func (s selector) String() string {
	who := cmp.Or(s.UserID, "the sender of "+s.EventID)
	var words string
	switch s.By {
	case byEvent:
		words = "event " + s.EventID
	case bySender:
		words = "events by " + who
	case byAddress:
		words = "events from the address of " + who
	case bySenderOrAddress:
		words = "events by, or from the address of, " + who
	case byTime:
		words = "everyone's events"
	case "relation":
		words = "events related to " + s.EventID
	case "stay":
		words = "the stay of " + who
	default:
		words = s.By
	}
	if s.Scope == scopeGlobal {
		words += " everywhere"
	} else {
		words += " in " + s.RoomID
	}
	if s.Since != 0 {
		words += " since " + formatTime(s.Since)
	}
	if s.Until != 0 {
		words += " until " + formatTime(s.Until)
	}
	return words
}

func (s sweep) status() string {
	if s.Watching {
		return s.State + ", watching"
	}
	return s.State
}

func (s sweep) printPreview(w io.Writer) {
	say(w, "Preview: %s", s.selector)
	if len(s.Rooms) > 0 {
		rows := [][]any{{"ROOM", "TO REDACT", "SOFT-FAILED", "SKIPPED"}}
		for _, room := range s.Rooms {
			rows = append(rows, []any{room.RoomID, room.Matched, room.SoftFailed, room.Skipped})
		}
		say(w, "")
		table(w, rows)
	}
	if len(s.Senders) > 0 {
		rows := [][]any{{"SENDER", "TO REDACT"}}
		for _, sender := range s.Senders {
			rows = append(rows, []any{sender.UserID, sender.Matched})
		}
		say(w, "")
		table(w, rows)
	}
	say(w, "")
	s.printNotes(w)
}

func (s sweep) printResult(w io.Writer) {
	say(w, "Sweep %s (%s): %s", s.ID, s.status(), s.selector)
	say(w, "Asked by %s at %s", s.Requester, formatTime(s.CreatedAt))
	if s.Reason != "" {
		say(w, "Reason: %s", s.Reason)
	}
	if len(s.Rooms) > 1 {
		rows := [][]any{{"ROOM", "MATCHED", "REDACTED", "SOFT-FAILED", "SKIPPED", "FAILED"}}
		for _, room := range s.Rooms {
			rows = append(rows, []any{room.RoomID, room.Matched, room.Redacted, room.SoftFailed, room.Skipped, room.Failed})
		}
		say(w, "")
		table(w, rows)
		say(w, "")
	}
	summary := []string{fmt.Sprintf("Redacted %d of %s", s.Redacted, count(s.Matched, "event"))}
	if s.SoftFailed > 0 {
		summary = append(summary, fmt.Sprintf("%d of them soft-failed", s.SoftFailed))
	}
	if s.Failed > 0 {
		summary = append(summary, fmt.Sprintf("%d failed", s.Failed))
	}
	if s.Quarantined > 0 {
		summary = append(summary, count(s.Quarantined, "file")+" quarantined")
	}
	say(w, "%s.", strings.Join(summary, ", "))
	s.printNotes(w)
}

func (s sweep) printNotes(w io.Writer) {
	if s.Matched+s.Skipped == 0 {
		say(w, "Nothing was found in the rooms where you may redact. If the spam is still there, check the IDs.")
	}
	if s.Skipped > 0 {
		say(w, "Skipped by rule: %s (plain joins, other state, redactions, moderators' events, or too old for the policy).", count(s.Skipped, "event"))
	}
	for _, room := range s.Rooms {
		if room.Reason != "" {
			say(w, "Left in %s: %s", room.RoomID, room.Reason)
		}
		for _, unseen := range room.Unseen {
			say(w, "Not seen in %s: %s", room.RoomID, unseen)
		}
	}
	if s.Error != "" {
		say(w, "Error: %s", s.Error)
	}
}

func (t Terminal) printSweep(s sweep) error {
	if t.JSON {
		return sayJSON(t.Out, s.raw)
	}
	s.printResult(t.Out)
	return nil
}
