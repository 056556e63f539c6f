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
	avatars map[id.ContentURI][]id.UserID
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

// isUploadOf reports whether a file that is still served is sender's, as far as can be known. Anyone can link to anyone's upload.
func (r *roomRun) isUploadOf(ctx context.Context, admin *homeserver.Session, file id.ContentURI, sender id.UserID) (_ bool, err error) {
	if file.Homeserver != serverOf(sender) {
		return false, nil
	}
	if r.engine.isLocal(sender) {
		uploader, quarantined, err := admin.Uploader(ctx, file)
		return uploader == sender && !quarantined, err
	}
	// Another server does not say who uploaded a file, but an avatar is its wearer's.
	if r.media.avatars == nil {
		if r.media.avatars, err = admin.Avatars(ctx, r.room); err != nil {
			r.media.avatars = nil
			return false, err
		}
	}
	return !slices.ContainsFunc(r.media.avatars[file], func(wearer id.UserID) bool { return wearer != sender }), nil
}
