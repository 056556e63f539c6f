package store

import (
	"context"

	"maunium.net/go/mautrix/id"
)

// MembersOf is Members for many users.
func (s *Store) MembersOf(ctx context.Context, room id.RoomID, users []id.UserID) (map[id.UserID][]Event, error) {
	rows, err := list(ctx, s.pool, eventFields, `
		SELECT `+eventColumns+` FROM events e
		WHERE room_id = $1 AND type = 'm.room.member' AND state_key = ANY($2) AND NOT soft_failed AND source > 0
		ORDER BY pos DESC`, room, users)
	members := map[id.UserID][]Event{}
	for i := range rows {
		members[rows[i].Target()] = append(members[rows[i].Target()], rows[i])
	}
	return members, err
}

// RoomSenders lists who has unredacted events in a room.
func (s *Store) RoomSenders(ctx context.Context, room id.RoomID) ([]id.UserID, error) {
	return list(ctx, s.pool, single[id.UserID], `SELECT DISTINCT sender FROM events WHERE room_id = $1 AND NOT redacted`, room)
}

// Senders lists, in order, up to limit of those after a given one who have unredacted events anywhere.
func (s *Store) Senders(ctx context.Context, after id.UserID, limit int) ([]id.UserID, error) {
	return list(ctx, s.pool, single[id.UserID], `
		WITH RECURSIVE senders AS (
			(SELECT sender FROM events WHERE NOT redacted AND sender > $1 ORDER BY sender LIMIT 1)
			UNION ALL
			SELECT next.sender FROM senders, LATERAL (SELECT sender FROM events WHERE NOT redacted AND sender > senders.sender ORDER BY sender LIMIT 1) next
		) SELECT sender FROM senders LIMIT $2`, after, limit)
}

// RoomsOf lists the rooms where the index has unredacted events of any of the senders.
func (s *Store) RoomsOf(ctx context.Context, senders []id.UserID) ([]id.RoomID, error) {
	return list(ctx, s.pool, single[id.RoomID], `SELECT DISTINCT room_id FROM events WHERE sender = ANY($1) AND NOT redacted`, senders)
}

// SentOutside returns those of the senders who have an unredacted event in a room from after until, or a local one from before since.
func (s *Store) SentOutside(ctx context.Context, room id.RoomID, senders []id.UserID, since, until int64) ([]id.UserID, error) {
	return list(ctx, s.pool, single[id.UserID], `
		SELECT DISTINCT sender FROM events WHERE sender = ANY($2) AND room_id = $1 AND NOT redacted
			AND (at < $3 AND claimed_at = 0 OR greatest(at, claimed_at) > $4)`, room, senders, since, until)
}
