package homeserver

import (
	"context"
	"net/http"

	"maunium.net/go/mautrix"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
)

// Media lists the files that an event attaches.
func (s *Session) Media(ctx context.Context, room id.RoomID, eventID id.EventID) ([]id.ContentURI, error) {
	raw, err := s.rawEvent(ctx, room, eventID)
	return facts.Media(raw), err
}

// Avatars maps each avatar in the room's current state to the members who wear it.
func (s *Session) Avatars(ctx context.Context, room id.RoomID) (map[id.ContentURI][]id.UserID, error) {
	members, err := s.allState(ctx, room, facts.TypeMember)
	avatars := map[id.ContentURI][]id.UserID{}
	for _, member := range members {
		for _, uri := range facts.Media(member) {
			avatars[uri] = append(avatars[uri], id.UserID(member.Get("state_key").Str))
		}
	}
	return avatars, err
}

// Uploader returns who uploaded a local file, and whether it is quarantined. It needs the admin session.
func (s *Session) Uploader(ctx context.Context, file id.ContentURI) (user id.UserID, quarantined bool, err error) {
	reply, err := s.do(ctx, call{name: "admin_media", method: http.MethodGet, path: mautrix.SynapseAdminURLPath{"v1", "media", file.Homeserver, file.FileID}})
	if isNotFound(err) {
		return "", false, nil
	}
	return id.UserID(reply.Get("media_info.user_id").Str), reply.Get("media_info.quarantined_by").Str != "", err
}

// Quarantine makes Synapse stop serving a file. It needs the admin session.
func (s *Session) Quarantine(ctx context.Context, file id.ContentURI) error {
	_, err := s.do(ctx, call{
		name: "admin_quarantine", method: http.MethodPost, body: struct{}{},
		path: mautrix.SynapseAdminURLPath{"v1", "media", "quarantine", file.Homeserver, file.FileID},
	})
	return err
}
