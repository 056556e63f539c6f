package cli

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
)

// SweepsOptions are the arguments of `redactd sweeps list`.
type SweepsOptions struct {
	Room  string `placeholder:"ROOM" help:"Only sweeps in this room: an ID, alias or link."`
	State string `placeholder:"STATE" help:"Only sweeps that are running, done, cancelled or failed."`
	Limit int    `default:"20" help:"How many to show; 0 shows all."`
}

// ListSweeps prints the sweeps that the caller may see, newest first.
func (c *Client) ListSweeps(ctx context.Context, t Terminal, o SweepsOptions) error {
	if err := checkLimit(o.Limit); err != nil {
		return err
	}
	room, err := c.pastedRoom(ctx, o.Room)
	if err != nil {
		return err
	}
	sweeps, more, err := newest[sweep](ctx, c.get, "sweeps", filter(map[string]string{"room_id": room, "state": o.State}), o.Limit)
	if err != nil {
		return err
	}
	if t.JSON {
		for _, s := range sweeps {
			if err := sayJSON(t.Out, s.raw); err != nil {
				return err
			}
		}
		return nil
	}
	if len(sweeps) == 0 {
		say(t.Err, "No sweeps.")
		return nil
	}
	rows := [][]any{{"ID", "STARTED", "STATE", "REDACTED", "REQUESTER", "WHAT"}}
	if slices.ContainsFunc(sweeps, func(s sweep) bool { return s.Notes.problem() != "" }) {
		rows[0] = append(rows[0], "PROBLEM")
	}
	for _, s := range sweeps {
		status := s.status()
		if s.State == stateDone && slices.ContainsFunc(s.Notes, note.failsCommand) {
			status += ", some left"
		}
		what := s.String()
		if s.Ban {
			what += "; " + s.describeBans("made", "withdrawn", "refused")
		}
		rows = append(rows, []any{s.ID, formatTime(s.CreatedAt), status, fmt.Sprintf("%d/%d", s.Redacted, s.Matched), s.Requester, what, s.Notes.problem()})
	}
	table(t.Out, rows)
	if more {
		say(t.Err, "There are older sweeps: raise --limit.")
	}
	return nil
}

// ShowSweep prints one sweep as it stands.
func (c *Client) ShowSweep(ctx context.Context, t Terminal, sweepID string) error {
	s, err := c.sweep(ctx, http.MethodGet, sweepID)
	if err != nil {
		return err
	}
	return c.printSweep(t, s)
}

// FollowSweep waits for a sweep to finish and prints it. It returns an error if anything is left.
func (c *Client) FollowSweep(ctx context.Context, t Terminal, sweepID string) error {
	s, err := c.sweep(ctx, http.MethodGet, sweepID)
	if err != nil {
		return err
	}
	if s, err = c.follow(ctx, t, s); err != nil {
		return fmt.Errorf("%w; the sweep was not cancelled", err)
	}
	return errors.Join(c.printSweep(t, s), s.leftover())
}

// CancelSweep stops a sweep or ends its watch, and prints it.
func (c *Client) CancelSweep(ctx context.Context, t Terminal, sweepID string) error {
	s, err := c.sweep(ctx, http.MethodDelete, sweepID)
	if err != nil {
		return err
	}
	return c.printSweep(t, s)
}

func (c *Client) sweep(ctx context.Context, method, sweepID string) (s sweep, err error) {
	if sweepID == "" {
		return s, errors.New("the sweep's ID is empty: `redactd sweeps` lists them")
	}
	err = c.call(ctx, method, []any{"sweeps", sweepID}, nil, nil, &s)
	return s, err
}
