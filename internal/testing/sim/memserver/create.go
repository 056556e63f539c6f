package memserver

import (
	"fmt"
	"strconv"

	"redactd/internal/testing/sim/record"
)

// CreateRoom makes a public room with Synapse's usual power levels, and returns its ID. It can name any room as its predecessor.
func (s *Server) CreateRoom(founder string, version int, predecessor string) (string, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.create(founder, version, predecessor)
}

func (s *Server) create(founder string, version int, predecessor string) (string, error) {
	r := &room{id: fmt.Sprintf("!room%d", len(s.rooms)+1), version: version, remotes: map[string]*remote{}}
	create, users := record.Object{"room_version": strconv.Itoa(version)}, record.Object{}
	if predecessor != "" {
		create["predecessor"] = record.Object{"room_id": predecessor}
	}
	if version < 11 {
		create["creator"] = founder
	}
	if version < 12 {
		r.id += ":" + s.name
		users[founder] = 100
	}
	s.rooms[r.id] = r
	return r.id, s.sendAll(r.id, founder, []Draft{
		{Type: record.Create, StateKey: new(""), Content: create},
		{Type: record.Member, StateKey: &founder, Content: record.Object{"membership": "join"}},
		{Type: record.PowerLevels, StateKey: new(""), Content: record.Object{"users": users, "ban": 50, "kick": 50, "redact": 50}},
		{Type: record.JoinRules, StateKey: new(""), Content: record.Object{"join_rule": "public"}},
		{Type: "m.room.history_visibility", StateKey: new(""), Content: record.Object{"history_visibility": "shared"}},
	})
}

func (s *Server) sendAll(roomID, sender string, drafts []Draft) error {
	for _, draft := range drafts {
		draft.Room, draft.Sender = roomID, sender
		if _, err := s.send(draft, nil); err != nil {
			return err
		}
	}
	return nil
}

// Upgrade replaces a room with a new one, and returns that one's ID. Unlike Synapse, it carries over no power levels
// or bans, and lets people go on talking in the old room.
func (s *Server) Upgrade(roomID, founder string, version int) (string, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.upgrade(roomID, founder, version)
}

func (s *Server) upgrade(roomID, founder string, version int) (string, error) {
	successor, err := s.create(founder, version, roomID)
	if err != nil {
		return "", err
	}
	content := record.Object{"body": "This room has been replaced", "replacement_room": successor}
	return successor, s.sendAll(roomID, founder, []Draft{{Type: record.Tombstone, StateKey: new(""), Content: content}})
}

// https://spec.matrix.org/v1.16/client-server-api/#post_matrixclientv3roomsroomidupgrade
func (s *Server) upgradeRoom(q *request) (any, error) {
	version, err := strconv.Atoi(fmt.Sprint(q.body["new_version"]))
	if err != nil {
		return nil, invalid("new_version")
	}
	successor, err := s.upgrade(q.PathValue("room"), q.user, version)
	return record.Object{"replacement_room": successor}, err
}
