package action

import (
	"context"
	"fmt"
	"slices"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/homeserver"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/report"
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

// Quarantine takes the files of events that are not about to be redacted. Redact does that for the others.
type Quarantine struct{}

// Preview counts nothing, as only the events' contents name their files.
func (Quarantine) Preview(context.Context, *Room, Work) (Result, error) { return Result{}, nil }

// Apply notes if some are still served.
func (Quarantine) Apply(ctx context.Context, r *Room, work Work) (result Result, err error) {
	for i := 0; i < len(work.Events) && err == nil; i++ {
		var notes []report.Code
		notes, err = r.quarantineMedia(ctx, nil, work.Events[i])
		result.Notes = slices.Compact(append(result.Notes, notes...))
	}
	return result, err
}

// quarantineMedia comes before an event's redaction, after which Synapse keeps the record of its files only for a while.
func (r *Room) quarantineMedia(ctx context.Context, reader *homeserver.Session, t Target) (left []report.Code, err error) {
	admin := r.via.Admin
	switch {
	case admin == nil:
		return nil, refusal.Forbid("Media cannot be quarantined without homeserver.admin_token")
	case r.media.seen[string(t.ID)]:
		return nil, nil
	case r.media.seen == nil:
		r.media.seen = map[string]bool{}
	}
	files, err := admin.Media(ctx, r.ID, t.ID)
	if err == nil && len(files) == 0 && reader != nil && !reader.IsAdmin() {
		// Older Synapses have no admin call for one event.
		files, err = reader.Media(ctx, r.ID, t.ID)
	}
	for i := 0; i < len(files) && err == nil; i++ {
		var why string
		if why, err = r.quarantineFile(ctx, admin, files[i], t.sender); why != "" {
			left, err = []report.Code{report.MediaServed}, r.recordFailure(ctx, "", t, "quarantine", files[i].String()+" "+why)
		}
	}
	if homeserver.Unavailable(err) {
		// The spam still goes. Its media can be found by the uploader.
		left, err = []report.Code{report.MediaServed}, r.recordFailure(ctx, "", t, "quarantine", err.Error())
	}
	r.media.seen[string(t.ID)] = err == nil
	return left, err
}

// quarantineFile says why a file of the sender's is still served, if it is.
func (r *Room) quarantineFile(ctx context.Context, admin *homeserver.Session, file id.ContentURI, sender id.UserID) (why string, err error) {
	key := file.String() + " " + string(sender)
	if r.media.seen[key] || file.Homeserver != rules.ServerOf(sender) {
		return "", nil
	}
	defer func() { r.media.seen[key] = err == nil }()
	patience, status := quarantinePatience, 0
	if r.media.failing {
		patience = 0
	}
	why, done, err := wait.For(ctx, patience, func() (string, bool, error) {
		why, err := r.tryQuarantine(ctx, admin, file, sender)
		if status = homeserver.FailedWith(err); status != 0 {
			return "", false, nil
		}
		return why, err == nil, err
	})
	if r.media.failing = !done && err == nil; r.media.failing {
		why = fmt.Sprintf("is still served: Synapse answered HTTP %d; if a worker serves media, see docs/workers.md", status)
	}
	return why, err
}

func (r *Room) tryQuarantine(ctx context.Context, admin *homeserver.Session, file id.ContentURI, sender id.UserID) (why string, err error) {
	info, err := admin.File(ctx, file)
	local := rules.ServerOf(sender) == r.via.Config.Homeserver.ServerName
	if err != nil || info.Quarantined || local && info.Uploader != sender {
		return "", err
	}
	if worn, err := r.isWornByOthers(ctx, admin, file, info, sender); err != nil {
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
	return "", r.via.Records.CountQuarantined(ctx, r.Lease.Sweep, r.ID)
}

// isWornByOthers reports whether a file is the avatar of a member who is not among the senders.
// Anyone can link to anyone's upload, and Synapse quarantines every copy of the same bytes along with it.
func (r *Room) isWornByOthers(ctx context.Context, admin *homeserver.Session, file id.ContentURI, info homeserver.File, sender id.UserID) (_ bool, err error) {
	if r.media.wearers == nil {
		if r.media.wearers, err = findWearers(ctx, admin, r.ID); err != nil {
			return false, err
		}
	}
	wearers := slices.Concat(r.media.wearers[file.String()], r.media.wearers[info.Hash])
	return slices.ContainsFunc(wearers, func(wearer id.UserID) bool { return wearer != sender && !r.IsSuspect(r.Grant, wearer) }), nil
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
