package dispatch

import (
	"context"
	"slices"

	"maunium.net/go/mautrix/id"

	"redactd/internal/homeserver"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/rules"
)

// quarantine is what a run has learnt of a room's media.
type quarantine struct {
	done    map[id.ContentURI]bool
	wearers map[string][]id.UserID
}

// quarantineMedia comes before an event's redaction, which erases the only record of its files.
// It reports whether the homeserver refused some.
func (c *Courier) quarantineMedia(ctx context.Context, reader *homeserver.Session, t Target) (left bool, err error) {
	admin := c.via.Admin
	if admin == nil {
		return false, refusal.Forbid("Media cannot be quarantined without homeserver.admin_token")
	}
	files, err := admin.Media(ctx, c.job.Room, t.ID)
	if err == nil && len(files) == 0 && !reader.IsAdmin() {
		// Older Synapses have no admin call for one event.
		files, err = reader.Media(ctx, c.job.Room, t.ID)
	}
	for i := 0; i < len(files) && err == nil; i++ {
		err = c.quarantineFile(ctx, admin, files[i], t.sender)
	}
	if !homeserver.Unavailable(err) {
		return false, err
	}
	// The spam still goes. Its media can be found by the uploader.
	return true, c.recordFailure(ctx, "", t, "quarantine", err.Error())
}

func (c *Courier) quarantineFile(ctx context.Context, admin *homeserver.Session, file id.ContentURI, sender id.UserID) error {
	if c.media.done[file] {
		return nil
	}
	if theirs, err := c.isUploadOf(ctx, admin, file, sender); !theirs {
		return err
	}
	if err := admin.Quarantine(ctx, file); err != nil {
		return err
	}
	if c.media.done == nil {
		c.media.done = map[id.ContentURI]bool{}
	}
	c.media.done[file] = true
	return c.via.Records.CountQuarantined(ctx, c.job.Lease.Sweep, c.job.Room)
}

// isUploadOf reports whether a file that is still served is sender's alone, as far as can be known.
// Anyone can link to anyone's upload, and Synapse quarantines every copy of the same bytes along with it.
func (c *Courier) isUploadOf(ctx context.Context, admin *homeserver.Session, file id.ContentURI, sender id.UserID) (bool, error) {
	if file.Homeserver != rules.ServerOf(sender) {
		return false, nil
	}
	info, err := admin.File(ctx, file)
	if err != nil || info.Quarantined || c.via.Server.Has(sender) && info.Uploader != sender {
		return false, err
	}
	if c.media.wearers == nil {
		if c.media.wearers, err = findWearers(ctx, admin, c.job.Room); err != nil {
			return false, err
		}
	}
	wearers := slices.Concat(c.media.wearers[file.String()], c.media.wearers[info.Hash])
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
