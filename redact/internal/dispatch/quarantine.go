package dispatch

import (
	"context"
	"fmt"
	"slices"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/homeserver"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/rules"
	"redactd/redact/internal/wait"
)

// quarantinePatience is how long redactions wait for a quarantine that Synapse fails at. A media worker can be down,
// or be set up so that it fails at every one.
const quarantinePatience = 3 * time.Second

// quarantine is what a run has learnt of a room's media.
type quarantine struct {
	// seen holds the events and files that have been dealt with.
	seen    map[string]bool
	wearers map[string][]id.UserID
	// failing says that the last file outlasted quarantinePatience, so that the next gets one try.
	failing bool
}

// Quarantine takes the files of an event that is not about to be redacted. It reports whether some are still served.
func (c *Courier) Quarantine(ctx context.Context, t Target) (left bool, err error) {
	return c.quarantineMedia(ctx, nil, t)
}

// quarantineMedia comes before an event's redaction, after which Synapse keeps the record of its files only for a while.
func (c *Courier) quarantineMedia(ctx context.Context, reader *homeserver.Session, t Target) (left bool, err error) {
	admin := c.via.Admin
	switch {
	case admin == nil:
		return false, refusal.Forbid("Media cannot be quarantined without homeserver.admin_token")
	case c.media.seen[string(t.ID)]:
		return false, nil
	case c.media.seen == nil:
		c.media.seen = map[string]bool{}
	}
	files, err := admin.Media(ctx, c.job.Room, t.ID)
	if err == nil && len(files) == 0 && reader != nil && !reader.IsAdmin() {
		// Older Synapses have no admin call for one event.
		files, err = reader.Media(ctx, c.job.Room, t.ID)
	}
	for i := 0; i < len(files) && err == nil; i++ {
		var why string
		if why, err = c.quarantineFile(ctx, admin, files[i], t.sender); why != "" {
			left, err = true, c.recordFailure(ctx, "", t, "quarantine", files[i].String()+" "+why)
		}
	}
	if homeserver.Unavailable(err) {
		// The spam still goes. Its media can be found by the uploader.
		left, err = true, c.recordFailure(ctx, "", t, "quarantine", err.Error())
	}
	c.media.seen[string(t.ID)] = err == nil
	return left, err
}

// quarantineFile says why a file of the sender's is still served, if it is.
func (c *Courier) quarantineFile(ctx context.Context, admin *homeserver.Session, file id.ContentURI, sender id.UserID) (why string, err error) {
	key := file.String() + " " + string(sender)
	if c.media.seen[key] || file.Homeserver != rules.ServerOf(sender) {
		return "", nil
	}
	defer func() { c.media.seen[key] = err == nil }()
	patience, status := quarantinePatience, 0
	if c.media.failing {
		patience = 0
	}
	why, done, err := wait.For(ctx, patience, func() (string, bool, error) {
		why, err := c.tryQuarantine(ctx, admin, file, sender)
		if status = homeserver.FailedWith(err); status != 0 {
			return "", false, nil
		}
		return why, err == nil, err
	})
	if c.media.failing = !done && err == nil; c.media.failing {
		why = fmt.Sprintf("is still served: Synapse answered HTTP %d; if a worker serves media, see docs/workers.md", status)
	}
	return why, err
}

func (c *Courier) tryQuarantine(ctx context.Context, admin *homeserver.Session, file id.ContentURI, sender id.UserID) (why string, err error) {
	info, err := admin.File(ctx, file)
	local := c.via.Server.Has(sender)
	if err != nil || info.Quarantined || local && info.Uploader != sender {
		return "", err
	}
	if worn, err := c.isWornByOthers(ctx, admin, file, info, sender); err != nil {
		return "", err
	} else if worn {
		return "is spared: it is the avatar of a member who was not selected, or a copy of that", nil
	}
	if !info.Stored {
		return "is not covered: no one here has fetched it from its server, and Synapse quarantines only what it has", nil
	}
	if err := admin.Quarantine(ctx, file); err != nil {
		return "", err
	}
	if info, err = admin.File(ctx, file); err != nil {
		return "", err
	}
	if !info.Quarantined {
		return "is still served: it may be protected from quarantine", nil
	}
	return "", c.via.Records.CountQuarantined(ctx, c.job.Lease.Sweep, c.job.Room)
}

// isWornByOthers reports whether a file is the avatar of a member who is not among the senders.
// Anyone can link to anyone's upload, and Synapse quarantines every copy of the same bytes along with it.
func (c *Courier) isWornByOthers(ctx context.Context, admin *homeserver.Session, file id.ContentURI, info homeserver.File, sender id.UserID) (_ bool, err error) {
	if c.media.wearers == nil {
		if c.media.wearers, err = findWearers(ctx, admin, c.job.Room); err != nil {
			return false, err
		}
	}
	wearers := slices.Concat(c.media.wearers[file.String()], c.media.wearers[info.Hash])
	return slices.ContainsFunc(wearers, func(wearer id.UserID) bool { return wearer != sender && !c.job.IsSuspect(wearer) }), nil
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
