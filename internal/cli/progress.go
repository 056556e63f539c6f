package cli

import (
	"context"
	"fmt"
	"io"
	"strings"
	"time"
)

const barCells = 24

// follow polls a sweep until it stops running, and returns the last state that it saw.
func (c *Client) follow(ctx context.Context, t Terminal, s sweep) (sweep, error) {
	// Drawing with spaces and carriage returns needs no escape sequence, so it works on any terminal.
	draw := func(line string) {
		if t.Width > 0 {
			_, _ = io.WriteString(t.Err, fmt.Sprintf("\r%-*.*s\r", t.Width-1, t.Width-1, line))
		}
	}
	defer draw("")
	began, before := time.Now(), s.Redacted+s.Failed
	told := map[string]bool{}
	for s.State == stateRunning {
		// Progress clears a note, so one that keeps coming back would otherwise fill the screen.
		for _, n := range s.Notes.ofKind(kindWaiting) {
			if !told[n.Text] {
				draw("")
				say(t.Err, "Still trying: %s", n.Text)
				told[n.Text] = true
			}
		}
		draw(progressLine(s.counts, before, time.Since(began)))
		if err := pause(ctx, c.poll); err != nil {
			return s, err
		}
		var next sweep
		if err := c.getPatiently(ctx, []any{"sweeps", s.ID}, nil, &next); err != nil {
			return s, err
		}
		s = next
	}
	return s, nil
}

// progressLine estimates the time left from what was handled in elapsed, beyond the first before events.
func progressLine(c counts, before int, elapsed time.Duration) string {
	if c.Matched <= 0 && c.Banned > 0 {
		return count(c.Banned, "ban") + " made..."
	}
	if c.Matched <= 0 {
		return "Looking for events..."
	}
	handled := min(max(c.Redacted+c.Failed, 0), c.Matched)
	filled := barCells * handled / c.Matched
	line := fmt.Sprintf("[%s%s] %d/%d", strings.Repeat("#", filled), strings.Repeat("-", barCells-filled), handled, c.Matched)
	if c.Banned > 0 {
		line += ", " + count(c.Banned, "ban")
	}
	if c.Failed > 0 {
		line += fmt.Sprintf(", %d failed", c.Failed)
	}
	if handled > before && handled < c.Matched && elapsed >= time.Second {
		left := elapsed / time.Duration(handled-before) * time.Duration(c.Matched-handled)
		line += fmt.Sprintf(", about %s left", max(left.Round(time.Second), time.Second))
	}
	return line
}
