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
	Uncertain   int `json:"uncertain"`
}

type sweepRoom struct {
	counts
	RoomID           string         `json:"room_id"`
	Reason           string         `json:"reason"`
	ReasonCode       string         `json:"reason_code"`
	Unseen           []string       `json:"unseen"`
	SkippedBecause   map[string]int `json:"skipped_because"`
	UncertainSenders []struct {
		UserID    string `json:"user_id"`
		Uncertain int    `json:"uncertain"`
	} `json:"uncertain_senders"`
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

// endsWhenAccepted reports whether the sweep picks people by time or address, and so takes nothing later than its Until.
func (s selector) endsWhenAccepted() bool {
	return s.By == byTime || s.By == byAddress || s.By == bySenderOrAddress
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

func (s sweep) printPreview(w io.Writer, again invocation) {
	say(w, "Preview: %s", s.selector)
	if len(s.Rooms) > 0 {
		s.printRooms(w, []any{"ROOM", "TO REDACT", "SOFT-FAILED", "SKIPPED"}, func(room sweepRoom) []any {
			return []any{room.RoomID, room.Matched, room.SoftFailed, room.Skipped}
		})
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
	s.printLeftovers(w, again)
	if s.endsWhenAccepted() && s.Until != 0 {
		say(w, "Anything sent after %s stays.", formatTime(s.Until))
	}
}

func (s sweep) printResult(w io.Writer, again invocation) {
	say(w, "Sweep %s (%s): %s", s.ID, s.status(), s.selector)
	say(w, "Asked by %s at %s", s.Requester, formatTime(s.CreatedAt))
	if s.Reason != "" {
		say(w, "Reason: %s", s.Reason)
	}
	if len(s.Rooms) > 1 {
		s.printRooms(w, []any{"ROOM", "MATCHED", "REDACTED", "SOFT-FAILED", "SKIPPED", "FAILED"}, func(room sweepRoom) []any {
			return []any{room.RoomID, room.Matched, room.Redacted, room.SoftFailed, room.Skipped, room.Failed}
		})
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
	s.printLeftovers(w, again)
}

// printRooms prints a table with a row for each room. A last column counts uncertain events, if there are any.
func (s sweep) printRooms(w io.Writer, header []any, cells func(sweepRoom) []any) {
	rows := [][]any{header}
	for _, room := range s.Rooms {
		rows = append(rows, cells(room))
	}
	if s.Uncertain > 0 {
		rows[0] = append(rows[0], "UNCERTAIN")
		for i, room := range s.Rooms {
			rows[i+1] = append(rows[i+1], room.Uncertain)
		}
	}
	say(w, "")
	table(w, rows)
}

func (c *Client) printSweep(t Terminal, s sweep) error {
	if t.JSON {
		return sayJSON(t.Out, s.raw)
	}
	s.printResult(t.Out, c.invocation)
	return nil
}
