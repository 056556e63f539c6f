package source

import (
	"context"
	"fmt"
	"slices"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/internal/homeserver"
	"redactd/redact/internal/report"
	"redactd/redact/internal/rules"
	"redactd/store"
)

// glanceTime bounds a read that only adds a note.
const glanceTime = 2 * time.Second

// Leftovers notes what a person would still find: of the events that the sweep has taken, of some others that it is about,
// and in the room that has replaced this one.
func (r *Room) Leftovers(ctx context.Context, found Scan, events []id.EventID) (notes []store.Note, _ error) {
	p := r.plan
	files, encrypted, invites, quotes, err := r.source.Records.Leftovers(ctx, p.ID, r.id, slices.Concat(events, found.invites))
	if err != nil {
		return nil, fmt.Errorf("count what is left of the events: %w", err)
	}
	add := func(code report.Code, count int, applies bool) {
		if count > 0 && applies {
			notes = append(notes, store.Note{Code: string(code), Count: count})
		}
	}
	add(report.RepliesQuote, quotes, true)
	add(report.InvitesOpen, invites, !p.Ban)
	add(report.FilesStay, files, !p.Quarantine)
	add(report.MediaEncrypted, encrypted, p.Quarantine)
	if p.Events.WithEdits && p.Events.By == rules.ByEvent {
		named, err := r.source.Index.Event(ctx, r.id, p.Events.Anchor)
		if err != nil {
			return nil, err
		}
		add(report.OnlyAnEdit, 1, named != nil && named.RelType == facts.RelEdit)
	}
	if by := p.Events.By; r.viewer != nil && !p.Rooms.Many && by != rules.ByEvent && by != rules.ByRelation {
		if successor, _ := successorOf(homeserver.Within(ctx, glanceTime), r.viewer, r.id); successor != "" {
			notes = append(notes, store.Note{Code: string(report.RoomUpgraded), Room: successor})
		}
	}
	return notes, nil
}

// HasPolicyServer reports whether the room is known to have one, which must sign each event.
// https://github.com/matrix-org/matrix-spec-proposals/pull/4284
func (r *Room) HasPolicyServer(ctx context.Context) bool {
	return r.viewer != nil && slices.ContainsFunc([]string{"m.room.policy", "org.matrix.msc4284.policy"}, func(eventType string) bool {
		setting, _ := r.viewer.StateEvent(homeserver.Within(ctx, glanceTime), r.id, eventType, "")
		return setting.Get("content.via").Str != ""
	})
}
