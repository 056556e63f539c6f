package redact

import (
	"context"
	"slices"

	"maunium.net/go/mautrix/id"

	"redactd/internal/homeserver"
	"redactd/store"
)

// quarantine is what a run has learnt of a room's media.
type quarantine struct {
	done    map[id.ContentURI]bool
	wearers map[string][]id.UserID
}

// quarantineMedia comes before an event's redaction, which erases the only record of its files.
func (r *roomRun) quarantineMedia(ctx context.Context, t target) error {
	e := r.engine
	admin := e.homeserver.Admin()
	if admin == nil {
		return forbidden("Media cannot be quarantined without homeserver.admin_token")
	}
	files, err := admin.Media(ctx, r.room, t.id)
	if err == nil && len(files) == 0 && !r.authority.reader.IsAdmin() {
		// Older Synapses have no admin call for one event.
		files, err = r.authority.reader.Media(ctx, r.room, t.id)
	}
	for i := 0; i < len(files) && err == nil; i++ {
		err = r.quarantineFile(ctx, admin, files[i], t.sender)
	}
	if !homeserver.Unavailable(err) {
		return err
	}
	// The spam still goes. Its media can be found by the uploader.
	r.noteUnseen("The homeserver refused to quarantine some media; the audit log has its answers.")
	entry := r.auditEntry(store.OutcomeFailed)
	entry.EventID, entry.Sender, entry.Code, entry.Detail = t.id, t.sender, "quarantine", err.Error()
	return e.store.Record(ctx, entry)
}

func (r *roomRun) quarantineFile(ctx context.Context, admin *homeserver.Session, file id.ContentURI, sender id.UserID) error {
	if r.media.done[file] {
		return nil
	}
	if theirs, err := r.isUploadOf(ctx, admin, file, sender); !theirs {
		return err
	}
	if err := admin.Quarantine(ctx, file); err != nil {
		return err
	}
	if r.media.done == nil {
		r.media.done = map[id.ContentURI]bool{}
	}
	r.media.done[file] = true
	return r.engine.store.CountQuarantined(ctx, r.sweep.ID, r.room)
}

// isUploadOf reports whether a file that is still served is sender's alone, as far as can be known.
// Anyone can link to anyone's upload, and Synapse quarantines every copy of the same bytes along with it.
func (r *roomRun) isUploadOf(ctx context.Context, admin *homeserver.Session, file id.ContentURI, sender id.UserID) (bool, error) {
	if file.Homeserver != serverOf(sender) {
		return false, nil
	}
	info, err := admin.File(ctx, file)
	if err != nil || info.Quarantined || r.engine.isLocal(sender) && info.Uploader != sender {
		return false, err
	}
	if r.media.wearers == nil {
		if r.media.wearers, err = findWearers(ctx, admin, r.room); err != nil {
			return false, err
		}
	}
	wearers := slices.Concat(r.media.wearers[file.String()], r.media.wearers[info.Hash])
	return !slices.ContainsFunc(wearers, func(wearer id.UserID) bool { return wearer != sender }), nil
}

// maxAvatarHashes bounds the calls that come before a sweep's first quarantine in a large room.
const maxAvatarHashes = 2000

// findWearers maps the room's avatars, by address and by hash, to the members who wear them.
func findWearers(ctx context.Context, admin *homeserver.Session, room id.RoomID) (map[string][]id.UserID, error) {
	avatars, err := admin.Avatars(ctx, room)
	if err != nil {
		return nil, err
	}
	wearers := map[string][]id.UserID{}
	hashed := 0
	for avatar, users := range avatars {
		wearers[avatar.String()] = users
		if hashed++; hashed > maxAvatarHashes {
			continue
		}
		info, err := admin.File(ctx, avatar)
		if err != nil {
			return nil, err
		}
		if info.Hash != "" {
			wearers[info.Hash] = append(wearers[info.Hash], users...)
		}
	}
	return wearers, nil
}
