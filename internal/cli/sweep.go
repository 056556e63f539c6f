package cli

import (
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
)

type counts struct {
	Matched     int `json:"matched"`
	Redacted    int `json:"redacted"`
	SoftFailed  int `json:"soft_failed"`
	Skipped     int `json:"skipped"`
	Failed      int `json:"failed"`
	Quarantined int `json:"quarantined"`
	Uncertain   int `json:"uncertain"`

	Banned           int `json:"banned"`
	BansRefused      int `json:"bans_refused"`
	InvitesWithdrawn int `json:"invites_withdrawn"`
}

// hasWork reports whether the sweep changes anything or, as a dry run, would.
func (c counts) hasWork() bool {
	return c.Matched+c.Banned+c.InvitesWithdrawn > 0
}

// sender is someone whom a dry run selected.
type sender struct {
	UserID         string   `json:"user_id"`
	Matched        int      `json:"matched"`
	JoinedAt       int64    `json:"joined_at"`
	Newcomer       bool     `json:"newcomer"`
	SampleEventIDs []string `json:"sample_event_ids"`
}

type sweepRoom struct {
	counts
	RoomID         string         `json:"room_id"`
	SkippedBecause map[string]int `json:"skipped_because"`
}

type sweep struct {
	selector
	counts
	ID        string        `json:"id"`
	State     string        `json:"state"`
	Requester string        `json:"requester"`
	Reason    string        `json:"reason"`
	Watching  bool          `json:"watching"`
	CreatedAt int64         `json:"created_at"`
	Error     string        `json:"error"`
	Rooms     []sweepRoom   `json:"rooms"`
	Senders   []sender      `json:"senders"`
	Notes     notes         `json:"notes"`
	Confirm   *confirmation `json:"confirm"`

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

// looksAgain holds between two runs of a sweep that could not see everything.
func (s sweep) looksAgain() bool {
	return s.State == stateDone && len(s.Notes.withCode(codeLookingAgain)) > 0
}

func (s sweep) status() string {
	if s.looksAgain() {
		return s.State + ", looking again"
	}
	if s.Watching {
		return s.State + ", watching"
	}
	return s.State
}

func (s sweep) printResult(w io.Writer, again hints) {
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
	if s.Ban {
		say(w, "%s.", s.describeBans("made", "withdrawn", "refused"))
	}
	s.printLeftovers(w, again)
	if s.looksAgain() {
		say(w, "`redactd sweeps show %[1]s` has what it finds later, and `redactd sweeps cancel %[1]s` stops it.", s.ID)
	}
}

// describeBans counts bans rather than people, as a sweep of all rooms bans someone once in each.
func (c counts) describeBans(made, withdrawn, refused string) string {
	parts := []string{count(c.Banned, "ban") + " " + made}
	if c.BansRefused > 0 {
		parts = append(parts, fmt.Sprintf("%d %s", c.BansRefused, refused))
	}
	if c.InvitesWithdrawn > 0 {
		parts = append(parts, count(c.InvitesWithdrawn, "invite")+" "+withdrawn)
	}
	return strings.Join(parts, ", ")
}

// rareColumns are in a table of rooms only if the sweep has something to put there.
var rareColumns = []struct {
	title string
	value func(counts) int
}{
	{"UNCERTAIN", func(c counts) int { return c.Uncertain }},
	{"BANS", func(c counts) int { return c.Banned }},
	{"BANS REFUSED", func(c counts) int { return c.BansRefused }},
	{"INVITES", func(c counts) int { return c.InvitesWithdrawn }},
}

// printRooms prints a table with a row for each room.
func (s sweep) printRooms(w io.Writer, header []any, cells func(sweepRoom) []any) {
	rows := [][]any{header}
	for _, room := range s.Rooms {
		rows = append(rows, cells(room))
	}
	for _, column := range rareColumns {
		if column.value(s.counts) == 0 {
			continue
		}
		rows[0] = append(rows[0], column.title)
		for i, room := range s.Rooms {
			rows[i+1] = append(rows[i+1], column.value(room.counts))
		}
	}
	say(w, "")
	table(w, rows)
}

func (s sweep) print(t Terminal, again hints) error {
	defer s.Notes.printRemarks(t.Err)
	if t.JSON {
		return sayJSON(t.Out, s.raw)
	}
	s.printResult(t.Out, again)
	return nil
}

func (c *Client) printSweep(t Terminal, s sweep) error {
	return s.print(t, hints{invocation: c.invocation})
}
