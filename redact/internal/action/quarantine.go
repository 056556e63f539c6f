package action

import (
	"context"
	"errors"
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

const (
	// quarantinePatience is how long redactions wait for a call of a quarantine that Synapse fails at, or does not answer. A media worker
	// can be down, or be set up so that it fails at every one. Once the redactions are through, a call may take lastPatience.
	quarantinePatience, lastPatience = 3 * time.Second, 10 * time.Second
	// maxAvatarHashes bounds the calls that come before a sweep's first quarantine in a large room.
	maxAvatarHashes = 2000
)

// quarantine is what a run has learnt of a room's media.
type quarantine struct {
	// seen holds the events and files that have been dealt with, and going the events that the plan selects.
	seen  map[string]bool
	going map[id.EventID]bool
	// users maps a file's address, or an avatar's hash, to who has it in the room.
	users map[string][]use
	// failing says that the last file outlasted quarantinePatience, so that the next gets one try.
	failing bool
	// putOff are the events from the first on whose call went unanswered. Served says that some file still is.
	putOff []Target
	served bool
}

// use is an event that links to a file, or with no ID a member's avatar.
type use struct {
	user  id.UserID
	event id.EventID
}

func (q *quarantine) notes() []report.Code {
	if q.served {
		return []report.Code{report.MediaServed}
	}
	return nil
}

// Quarantine takes the files of events that are not about to be redacted, and of those that Redact had to put off.
type Quarantine struct{}

// Preview counts nothing, as only the events' contents name their files.
func (Quarantine) Preview(context.Context, *Room, Work) (Result, error) { return Result{}, nil }

// Apply notes if some are still served. After one call that goes unanswered, it makes no more.
func (Quarantine) Apply(ctx context.Context, r *Room, work Work) (_ Result, err error) {
	events, answers := append(r.media.putOff, work.Events...), true
	r.media.putOff = nil
	for i := 0; i < len(events) && err == nil; i++ {
		if answers {
			answers, err = r.quarantineMedia(ctx, lastPatience, events[i])
		}
		if t := events[i]; !answers && !r.media.seen[string(t.ID)] {
			r.media.seen[string(t.ID)] = true
			err = r.leaveServed(ctx, t, fmt.Sprintf("Any files of this event are still served: Synapse did not answer within %s", lastPatience))
		}
	}
	return Result{Notes: r.media.notes()}, err
}

// quarantineFirst comes before an event's redaction, after which Synapse keeps the record of its files only for a while.
// It holds nothing that others need, and puts the rest off once Synapse is slow.
func (r *Room) quarantineFirst(ctx context.Context, t Target) (err error) {
	answered := !r.Plan.Quarantine
	if !answered && r.media.putOff == nil {
		answered, err = r.quarantineMedia(ctx, quarantinePatience, t)
	}
	if !answered {
		r.media.putOff = append(r.media.putOff, t)
	}
	return err
}

func (r *Room) quarantineMedia(ctx context.Context, patience time.Duration, t Target) (answered bool, err error) {
	admin, reader := r.via.Admin, r.Grant.Reader
	switch {
	case admin == nil:
		return true, refusal.Forbid("Media cannot be quarantined without homeserver.admin_token")
	case r.media.seen[string(t.ID)]:
		return true, nil
	}
	ctx = homeserver.Within(ctx, patience)
	files, err := admin.Media(ctx, r.ID, t.ID)
	if err == nil && len(files) == 0 && reader != nil && !reader.IsAdmin() {
		// Older Synapses have no admin call for one event.
		files, err = reader.Media(ctx, r.ID, t.ID)
	}
	for i := 0; i < len(files) && err == nil; i++ {
		var why string
		if why, err = r.quarantineFile(ctx, admin, files[i], t.sender); why != "" {
			err = r.leaveServed(ctx, t, files[i].String()+" "+why)
		}
	}
	if errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil {
		return false, nil
	}
	if homeserver.Unavailable(err) {
		// The spam still goes. Its media can be found by the uploader.
		err = r.leaveServed(ctx, t, err.Error())
	}
	r.media.seen[string(t.ID)] = err == nil
	return true, err
}

func (r *Room) leaveServed(ctx context.Context, t Target, why string) error {
	r.media.served = true
	return r.recordFailure(ctx, "", t, "quarantine", why)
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
	if why, err := r.whySpared(ctx, admin, file, info, sender); why != "" || err != nil {
		return why, err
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

// whySpared says if a file is the avatar of a member who is not among the senders, or is in such a person's event that stays.
// Anyone can link to anyone's upload, and Synapse quarantines every copy of the same bytes along with it.
func (r *Room) whySpared(ctx context.Context, admin *homeserver.Session, file id.ContentURI, info homeserver.File, sender id.UserID) (_ string, err error) {
	if r.media.users == nil {
		if r.media.users, err = findUses(ctx, admin, r.ID); err != nil {
			return "", err
		}
	}
	for _, other := range slices.Concat(r.media.users[file.String()], r.media.users[info.Hash]) {
		switch {
		case other.user == sender || r.media.going[other.event] || r.IsSuspect(r.Grant, other.user):
		case other.event == "":
			return "is spared: it is the avatar of a member who was not selected, or a copy of that", nil
		default:
			return "is spared: someone who was not selected has sent it too, in " + string(other.event), nil
		}
	}
	return "", nil
}

func findUses(ctx context.Context, admin *homeserver.Session, room id.RoomID) (map[string][]use, error) {
	avatars, err := admin.Avatars(ctx, room)
	uses, hashed := map[string][]use{}, 0
	for avatar, users := range avatars {
		var info homeserver.File
		if hashed++; hashed <= maxAvatarHashes && err == nil {
			info, err = admin.File(ctx, avatar)
		}
		for _, user := range users {
			if uses[avatar.String()] = append(uses[avatar.String()], use{user: user}); info.Hash != "" {
				uses[info.Hash] = append(uses[info.Hash], use{user: user})
			}
		}
	}
	if err == nil {
		err = admin.Posted(ctx, room, func(file id.ContentURI, event id.EventID, sender id.UserID) {
			uses[file.String()] = append(uses[file.String()], use{user: sender, event: event})
		})
	}
	if err != nil {
		return nil, err
	}
	return uses, nil
}
