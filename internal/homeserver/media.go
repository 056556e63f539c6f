package homeserver

import (
	"context"
	"errors"
	"net/http"

	"maunium.net/go/mautrix"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
)

// Media lists the files that an event links to. Until Synapse has pruned a redacted event, the admin session sees that one's too.
func (s *Session) Media(ctx context.Context, room id.RoomID, eventID id.EventID) ([]id.ContentURI, error) {
	raw, err := s.rawEvent(ctx, room, eventID)
	return facts.Media(raw), err
}

// Avatars maps each avatar in the room's current state to the members who wear it.
func (s *Session) Avatars(ctx context.Context, room id.RoomID) (map[id.ContentURI][]id.UserID, error) {
	members, err := s.allState(ctx, room, facts.TypeMember)
	avatars := map[id.ContentURI][]id.UserID{}
	for _, member := range members {
		if uri, err := id.ParseContentURI(member.Get("content.avatar_url").Str); err == nil && uri.IsValid() {
			avatars[uri] = append(avatars[uri], id.UserID(member.Get("state_key").Str))
		}
	}
	return avatars, err
}

// Posted passes on each file of the room's newest 5,000 events that have one, or of the oldest if another server holds that up.
// It needs the admin session.
func (s *Session) Posted(ctx context.Context, room id.RoomID, found func(file id.ContentURI, event id.EventID, sender id.UserID)) error {
	const pages, size = 10, 500
	for n, from, direction := 0, "", "b"; n < pages; n++ {
		query := pageQuery(from, size)
		query.Set("dir", direction)
		query.Set("filter", `{"contains_url":true}`)
		reply, err := s.do(ctx, call{name: "messages", method: http.MethodGet, query: query, path: mautrix.SynapseAdminURLPath{"v1", "rooms", room, "messages"}})
		if errors.Is(err, context.DeadlineExceeded) && direction == "b" {
			from, direction = "", "f"
			continue
		}
		for _, raw := range reply.Get("chunk").Array() {
			event, _ := facts.Parse(raw, room)
			// An event can list any number of files, but shows only a few.
			files := facts.Media(raw)
			for _, file := range files[:min(len(files), 4)] {
				found(file, event.ID, event.Sender)
			}
		}
		if from = reply.Get("end").Str; err != nil || from == "" {
			return err
		}
	}
	return nil
}

// File is what Synapse knows of a local or cached file. It is zero for one that Synapse does not have.
type File struct {
	Stored bool
	// Uploader is known for local files only.
	Uploader    id.UserID
	Hash        string
	Quarantined bool
}

// File looks a file up. It needs the admin session.
func (s *Session) File(ctx context.Context, file id.ContentURI) (File, error) {
	reply, err := s.do(ctx, call{name: "admin_media", method: http.MethodGet, path: mautrix.SynapseAdminURLPath{"v1", "media", file.Homeserver, file.FileID}})
	if isNotFound(err) {
		return File{}, nil
	}
	info := reply.Get("media_info")
	return File{Stored: true, Uploader: id.UserID(info.Get("user_id").Str), Hash: info.Get("sha256").Str, Quarantined: info.Get("quarantined_by").Str != ""}, err
}

// Quarantine makes Synapse stop serving a file. It needs the admin session.
func (s *Session) Quarantine(ctx context.Context, file id.ContentURI) error {
	_, err := s.do(ctx, call{
		name: "admin_quarantine", method: http.MethodPost, body: struct{}{},
		path: mautrix.SynapseAdminURLPath{"v1", "media", "quarantine", file.Homeserver, file.FileID},
	})
	return err
}
