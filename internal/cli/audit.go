package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
)

// auditOverlap is how far back, in milliseconds, each poll looks. Redactions are sent side by side, so an
// entry can become visible after one that is newer.
const auditOverlap = 10_000

// AuditOptions are the arguments of `redactd audit`.
type AuditOptions struct {
	Room      string `placeholder:"ROOM" help:"Only this room: an ID, alias or link."`
	Requester string `placeholder:"USER" help:"Only what this user asked for."`
	Sender    string `placeholder:"USER" help:"Only this user's events, and bans of them."`
	Event     string `placeholder:"EVENT" help:"Only this event: an ID or link."`
	Sweep     string `placeholder:"ID" help:"Only this sweep."`
	Outcome   string `placeholder:"OUTCOME" help:"Only this outcome: redacted, banned, invite_withdrawn, refused or failed."`
	Since     when   `placeholder:"WHEN" help:"Only from then on: 2h, 7d, 2026-01-31T18:00."`
	Until     when   `placeholder:"WHEN" help:"Only up to then."`
	Limit     int    `default:"50" help:"How many of the newest to show; 0 shows all."`
	Follow    bool   `short:"f" help:"Keep printing entries as they are made, oldest first."`
}

type auditEntry struct {
	ID        string `json:"id"`
	At        int64  `json:"at"`
	Requester string `json:"requester"`
	Actor     string `json:"actor"`
	RoomID    string `json:"room_id"`
	EventID   string `json:"event_id"`
	Sender    string `json:"sender"`
	Reason    string `json:"reason"`
	Outcome   string `json:"outcome"`
	Code      string `json:"code"`
	Detail    string `json:"detail"`

	raw json.RawMessage
}

func (e *auditEntry) UnmarshalJSON(data []byte) error {
	type fields auditEntry
	e.raw = slices.Clone(data)
	if err := json.Unmarshal(data, (*fields)(e)); err != nil {
		return fmt.Errorf("reading an audit entry: %w", err)
	}
	return nil
}

// Audit prints the audit log, newest first, or follows it until ctx ends.
func (c *Client) Audit(ctx context.Context, t Terminal, o AuditOptions) error {
	query, err := c.auditQuery(ctx, o)
	if err != nil {
		return err
	}
	if o.Follow {
		if err := c.followAudit(ctx, t, query, o.Limit); !errors.Is(err, errInterrupted) {
			return err
		}
		return nil
	}
	entries, more, err := newest[auditEntry](ctx, c.get, "audit", query, o.Limit)
	if err != nil {
		return err
	}
	if len(entries) == 0 && !t.JSON {
		say(t.Err, "No entries.")
		return nil
	}
	err = t.printAudit(entries, true)
	if more && !t.JSON {
		say(t.Err, "There are older entries: raise --limit.")
	}
	return err
}

func (c *Client) auditQuery(ctx context.Context, o AuditOptions) (url.Values, error) {
	within, spanErr := parseSpan(o.Since, o.Until, time.Now())
	requester, requesterErr := pasted("--requester", o.Requester, "user")
	sender, senderErr := pasted("--sender", o.Sender, "user")
	event, eventErr := pasted("--event", o.Event, "event")
	if err := cmp.Or(spanErr, requesterErr, senderErr, eventErr, checkLimit(o.Limit)); err != nil {
		return nil, err
	}
	room, err := c.pastedRoom(ctx, o.Room)
	if err != nil {
		return nil, err
	}
	query := filter(map[string]string{
		"room_id": room, "requester": requester, "sender": sender, "event_id": event, "sweep_id": o.Sweep, "outcome": o.Outcome,
	})
	for key, at := range map[string]int64{"since": within.since, "until": within.until} {
		if at != 0 {
			query.Set(key, strconv.FormatInt(at, 10))
		}
	}
	return query, nil
}

func (c *Client) followAudit(ctx context.Context, t Terminal, query url.Values, limit int) error {
	// The first look goes back past the overlap, so that later ones take no old entry for new.
	entries, err := list(ctx, c.get, "audit", query, maxPage, func(all []auditEntry) bool {
		return limit > 0 && len(all) >= limit && all[len(all)-1].At < all[0].At-auditOverlap
	})
	// Times come only from the entries, so the two machines' clocks need not agree.
	since, _ := strconv.ParseInt(query.Get("since"), 10, 64)
	seen := map[string]int64{}
	for first := true; err == nil; first = false {
		var fresh []auditEntry
		for _, entry := range entries {
			if _, old := seen[entry.ID]; !old {
				fresh = append(fresh, entry)
			}
			seen[entry.ID] = entry.At
			since = max(since, entry.At-auditOverlap)
		}
		maps.DeleteFunc(seen, func(_ string, at int64) bool { return at < since })
		if first && limit > 0 {
			fresh = fresh[:min(limit, len(fresh))]
		}
		slices.Reverse(fresh)
		if err := t.printAudit(fresh, first); err != nil {
			return err
		}
		if err := pause(ctx, 4*c.poll); err != nil {
			return err
		}
		if since > 0 {
			query.Set("since", strconv.FormatInt(since, 10))
		}
		entries, _, err = newest[auditEntry](ctx, c.getPatiently, "audit", query, 0)
	}
	return err
}

func (t Terminal) printAudit(entries []auditEntry, header bool) error {
	if t.JSON {
		for _, entry := range entries {
			if err := sayJSON(t.Out, entry.raw); err != nil {
				return err
			}
		}
		return nil
	}
	var rows [][]any
	if header {
		rows = append(rows, []any{"TIME", "OUTCOME", "REQUESTER", "SENDER", "ROOM", "EVENT", "NOTES"})
	}
	for _, e := range entries {
		rows = append(rows, []any{
			formatTime(e.At), e.Outcome, e.Requester, cmp.Or(e.Sender, "-"), cmp.Or(e.RoomID, "-"), cmp.Or(e.EventID, "-"), e.notes(),
		})
	}
	table(t.Out, rows)
	return nil
}

func (e auditEntry) notes() string {
	var notes []string
	if e.Actor != "" && e.Actor != e.Requester {
		notes = append(notes, "sent as "+e.Actor)
	}
	if cause := strings.TrimSpace(e.Code + " " + e.Detail); cause != "" {
		notes = append(notes, cause)
	}
	if e.Reason != "" {
		notes = append(notes, "reason: "+e.Reason)
	}
	return strings.Join(notes, "; ")
}
