package store

import (
	"context"
	"fmt"

	"maunium.net/go/mautrix/id"
)

// Selection narrows a room's unredacted events. Apart from Room, a zero field narrows nothing.
type Selection struct {
	Room   id.RoomID
	Event  id.EventID
	Sender id.UserID
	Parent id.EventID
	// Address picks the events sent from an address. With Sender too, either one is enough.
	Address      Address
	Since, Until int64
	// FromPos is the lowest position to take.
	//
	// Deprecated: positions move as history is read, so no sweep selects by them.
	FromPos *int64
	// Doubtful widens Since and Until to every remote event that may belong between them.
	Doubtful bool
	Among    *Among
	// Redacted picks the events that are known to be redacted, in place of the others.
	Redacted bool
}

// Among holds a selection's lists, each of which narrows unless it is nil.
type Among struct {
	Senders []id.UserID
	Types   []string
	Parents []id.EventID
}

// Candidate is an event that the index does not know to be redacted.
type Candidate struct {
	Event
	// Redactors sent redactions that name the event. The homeserver may not have applied them.
	Redactors []id.UserID
	Claim     ClaimStatus
}

// conditions has the room as $1.
func (sel Selection) conditions() *conditions {
	c := &conditions{}
	if sel.Redacted {
		c.add("e.redacted")
	} else {
		c.add("NOT e.redacted")
	}
	c.add("e.room_id = ?", sel.Room)
	addIfSet(c, "e.event_id = ?", sel.Event)
	addIfSet(c, "e.relates_to <> '' AND e.relates_to = ?", sel.Parent)
	sel.addPeriod(c)
	if sel.Among != nil && sel.Among.Senders != nil {
		c.add("e.sender = ANY(?)", sel.Among.Senders)
	}
	if sel.Among != nil && sel.Among.Types != nil {
		c.add("e.type = ANY(?)", sel.Among.Types)
	}
	if sel.Among != nil && sel.Among.Parents != nil {
		c.add("e.relates_to <> '' AND e.relates_to = ANY(?)", sel.Among.Parents)
	}
	addIfSet(c, "e.pos >= ?", sel.FromPos)
	if sel.Address == (Address{}) {
		addIfSet(c, "e.sender = ?", sel.Sender)
		return c
	}
	sent, args := sel.Address.events()
	if sel.Sender != "" {
		sent += fmt.Sprintf(" UNION ALL SELECT room_id, event_id FROM events WHERE sender = ? AND room_id = $1 AND redacted = %t", sel.Redacted)
		args = append(args, sel.Sender)
	}
	c.add("(e.room_id, e.event_id) IN ("+sent+")", args...)
	return c
}

func (sel Selection) addPeriod(c *conditions) {
	if !sel.Doubtful {
		addIfSet(c, "e.at >= ?", sel.Since)
		addIfSet(c, "e.at <= ?", sel.Until)
		return
	}
	if sel.Since != 0 {
		c.add("(e.at >= ? OR e.latest_at > 0 AND e.latest_at >= ?)", sel.Since, sel.Since)
		// This follows from the above, and gives a generic plan a place to start in the index.
		c.add("e.at >= least(?, (SELECT min(at) FROM (SELECT at FROM events WHERE room_id = $1 AND latest_at > 0 AND latest_at >= ? OFFSET 0) late))", sel.Since, sel.Since)
	}
	if sel.Until != 0 {
		c.add("(e.at <= ? OR e.latest_at > 0 AND (e.claimed_at <= ? OR e.claimed_at > e.latest_at AND e.earliest_at <= ?))", sel.Until, sel.Until, sel.Until)
	}
}

// Candidates returns up to limit of the selected events, newest first, that come after the given one in that order.
func (s *Store) Candidates(ctx context.Context, sel Selection, after *Event, limit int) ([]Candidate, error) {
	c := sel.conditions()
	if after != nil {
		c.add("e.pos <= ? AND (e.pos, e.event_id) < (?, ?)", after.Pos, after.Pos, after.ID)
	}
	// Ties are broken outside, where the planner cannot take them for a reason to sort all of a sender's events.
	return list(ctx, s.pool, func(c *Candidate) []any {
		return append(eventFields(&c.Event), &c.Redactors, (*string)(&c.Claim.State), (*string)(&c.Claim.Actor), &c.Claim.Run, &c.Claim.ChangedAt, &c.Claim.Live,
			&c.Claim.Failures, &c.Claim.GivenUpBy)
	}, fmt.Sprintf(`
		SELECT %s, CASE WHEN %s THEN %s END,
			coalesce(c.state, ''), coalesce(c.actor, ''), coalesce(c.run, 0), coalesce(c.changed_at, 0), coalesce(c.state = 'pending' AND %s, false),
			coalesce(c.failures, 0), coalesce(c.given_up_by, 0)
		FROM (
			SELECT * FROM (SELECT * FROM events e %s ORDER BY e.pos DESC FETCH FIRST %[6]d ROWS WITH TIES) e
			ORDER BY e.pos DESC, e.event_id DESC LIMIT %[6]d) e
		LEFT JOIN LATERAL (SELECT * FROM claims c WHERE %s AND c.room_id = e.room_id AND c.event_id = e.event_id LIMIT 1) c ON true
		ORDER BY e.pos DESC, e.event_id DESC`,
		eventColumns, mayBeAmong(`SELECT redacts FROM events WHERE room_id = $1 AND redacts <> ''`, 2*limit), redactorsOfEvent,
		claimIsLive, c.where(), limit, mayBeAmong(`SELECT event_id FROM claims WHERE room_id = $1`, 2*limit)), c.args...)
}

// mayBeAmong is false only for an event e that is not among the IDs. Where those are few, reading
// them once costs far less than a probe of their index for each event, which is most of a selection's time.
func mayBeAmong(ids string, few int) string {
	return fmt.Sprintf(`(EXISTS (%[1]s ORDER BY 1 OFFSET %[2]d) OR e.event_id IN (%[1]s ORDER BY 1 LIMIT %[2]d))`, ids, few)
}

const redactorsOfEvent = `(SELECT array_agg(r.sender) FROM events r
	WHERE r.room_id = e.room_id AND r.redacts <> '' AND r.redacts = e.event_id AND NOT r.soft_failed)`

// SenderRooms lists the rooms where the index has unredacted events of a sender.
//
// Deprecated: use RoomsOf.
func (s *Store) SenderRooms(ctx context.Context, sender id.UserID) ([]id.RoomID, error) {
	return list(ctx, s.pool, single[id.RoomID], `SELECT DISTINCT room_id FROM events WHERE sender = $1 AND NOT redacted`, sender)
}

// Event returns one event of a room, or nil if the index lacks it.
func (s *Store) Event(ctx context.Context, room id.RoomID, event id.EventID) (*Event, error) {
	return first(ctx, s.pool, eventFields, `SELECT `+eventColumns+` FROM events e WHERE room_id = $1 AND event_id = $2`, room, event)
}

// Members returns the member events about a user that were not soft-failed, newest first.
func (s *Store) Members(ctx context.Context, room id.RoomID, user id.UserID) ([]Event, error) {
	return list(ctx, s.pool, eventFields, `
		SELECT `+eventColumns+` FROM events e
		WHERE room_id = $1 AND type = 'm.room.member' AND state_key = $2 AND NOT soft_failed AND source > 0
		ORDER BY pos DESC`, room, user)
}

// MembershipBefore returns the membership that a member event replaced, going by the index, or "".
func (w *Writer) MembershipBefore(ctx context.Context, member *Event) (string, error) {
	membership, err := first(ctx, w.tx, single[string], `
		SELECT membership FROM events WHERE room_id = $1 AND type = 'm.room.member' AND state_key = $2 AND NOT soft_failed AND pos < $3
		ORDER BY pos DESC LIMIT 1`, member.RoomID, member.Target(), member.Pos)
	if membership == nil {
		return "", err
	}
	return *membership, err
}

// Redactions returns the redactions of an event that were not soft-failed, oldest first.
func (s *Store) Redactions(ctx context.Context, room id.RoomID, target id.EventID) ([]Event, error) {
	return list(ctx, s.pool, eventFields, `
		SELECT `+eventColumns+` FROM events e WHERE room_id = $1 AND redacts <> '' AND redacts = $2 AND NOT soft_failed ORDER BY pos`, room, target)
}

// Residents returns a few users of one server who, as far as the index knows, are in the room.
func (s *Store) Residents(ctx context.Context, room id.RoomID, server string, limit int) ([]id.UserID, error) {
	return list(ctx, s.pool, single[id.UserID], `
		SELECT user_id FROM (
			SELECT DISTINCT ON (user_id) * FROM (
				SELECT CASE WHEN type = 'm.room.member' THEN coalesce(state_key, sender) ELSE sender END AS user_id, membership, pos
				FROM events WHERE room_id = $1 AND NOT soft_failed ORDER BY at DESC LIMIT (SELECT 20000)
			) recent
			WHERE substr(user_id, strpos(user_id, ':') + 1) = $2 ORDER BY user_id, pos DESC
		) latest
		WHERE membership IN ('', 'join') ORDER BY pos DESC LIMIT $3`, room, server, limit)
}

// PushedFromStart reports whether the room's creation was pushed, and so everything since.
func (s *Store) PushedFromStart(ctx context.Context, room id.RoomID) (bool, error) {
	var pushed bool
	err := s.pool.QueryRow(ctx, `
		SELECT EXISTS (SELECT FROM (SELECT type, source FROM events WHERE room_id = $1 ORDER BY at LIMIT 20) oldest
			WHERE type = 'm.room.create' AND source = 2)`, room).Scan(&pushed)
	return pushed, err
}
