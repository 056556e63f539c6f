package cli

import (
	"cmp"
	"context"
	"io"
	"time"

	"maunium.net/go/mautrix"
	"maunium.net/go/mautrix/event"
	"maunium.net/go/mautrix/id"
)

const (
	// spaceTime bounds a look that only gives advice, and that a sweep waits behind.
	spaceTime     = 3 * time.Second
	maxSpaceRooms = 30
)

// noteSpace reports whether a sweep's room is a space, and if so says what to name instead. The sweep may still
// go ahead: a space has members and events of its own.
func (c *Client) noteSpace(ctx context.Context, w io.Writer, s selector) bool {
	if s.RoomID == "" || s.EventID != "" {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, spaceTime)
	defer cancel()
	var create struct {
		Type event.RoomType `json:"type"`
	}
	// Whatever is wrong with the room or the token, the sweep's own refusal says it better.
	if err := c.matrix.StateEvent(ctx, id.RoomID(s.RoomID), event.StateCreate, "", &create); err != nil || create.Type != event.RoomTypeSpace {
		return false
	}
	say(w, "%s is a space. A sweep of it takes only the space's own events, and nothing in its rooms.", s.RoomID)
	if s.By == byTime {
		say(w, "Name one of its rooms instead, and repeat the command for each.")
	} else {
		say(w, "Name one of its rooms instead, or put --everywhere in its place for all rooms where you may redact.")
	}
	c.printSpaceRooms(ctx, w, id.RoomID(s.RoomID))
	say(w, "")
	return true
}

func (c *Client) printSpaceRooms(ctx context.Context, w io.Writer, space id.RoomID) {
	tree, err := c.matrix.Hierarchy(ctx, space, &mautrix.ReqHierarchy{Limit: maxSpaceRooms})
	if err != nil {
		say(w, "  (Its rooms could not be listed.)")
		return
	}
	var rows [][]any
	for _, room := range tree.Rooms {
		if room != nil && room.RoomType != event.RoomTypeSpace {
			rows = append(rows, []any{"", room.RoomID, excerpt(cmp.Or(room.Name, room.CanonicalAlias.String(), "no name"))})
		}
	}
	table(w, rows)
	if tree.NextBatch != "" {
		say(w, "  and more")
	}
}
