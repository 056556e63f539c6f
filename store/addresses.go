package store

import (
	"context"

	"maunium.net/go/mautrix/id"
)

// Address names addresses without holding them: the one that an event came from, or else all that a user sent from.
type Address struct {
	Room  id.RoomID
	Event id.EventID
	User  id.UserID
}

// events is a subquery for the room and ID of each event sent from the address.
func (a Address) events() (string, []any) {
	const sent = `SELECT room_id, event_id FROM addresses WHERE expires_at > ? AND hash IN (SELECT hash FROM addresses WHERE expires_at > ? AND `
	at := now()
	if a.Event != "" {
		return sent + `room_id = ? AND event_id = ?)`, []any{at, at, a.Room, a.Event}
	}
	return sent + `sender = ?)`, []any{at, at, a.User}
}

// RecordAddress remembers the keyed hash of the address that an event was sent from.
func (s *Store) RecordAddress(ctx context.Context, room id.RoomID, event id.EventID, sender id.UserID, hash []byte, expiresAt int64) error {
	_, err := s.pool.Exec(ctx, `INSERT INTO addresses VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING`, room, event, sender, hash, expiresAt)
	return err
}

// AddressRooms lists the rooms that were sent to from the address, whether or not the index has those events yet.
func (s *Store) AddressRooms(ctx context.Context, address Address) ([]id.RoomID, error) {
	sent, args := address.events()
	c := &conditions{}
	c.add(sent, args...)
	return list(ctx, s.pool, single[id.RoomID], `SELECT DISTINCT room_id FROM (`+c.clauses[0]+`) sent`, c.args...)
}

// Unindexed lists the events that were sent to a room from the address, and that the index lacks.
func (s *Store) Unindexed(ctx context.Context, room id.RoomID, address Address) ([]id.EventID, error) {
	sent, args := address.events()
	c := &conditions{}
	c.add(`SELECT event_id FROM (`+sent+`) sent WHERE room_id = ?
		AND NOT EXISTS (SELECT FROM events e WHERE e.room_id = sent.room_id AND e.event_id = sent.event_id)`, append(args, room)...)
	return list(ctx, s.pool, single[id.EventID], c.clauses[0], c.args...)
}
