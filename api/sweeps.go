package api

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"strconv"

	"github.com/go-chi/chi/v5"
	"maunium.net/go/mautrix/id"

	"redactd/redact"
	"redactd/store"
)

type countsJSON struct {
	Matched          int `json:"matched"`
	Redacted         int `json:"redacted"`
	SoftFailed       int `json:"soft_failed"`
	Skipped          int `json:"skipped"`
	Failed           int `json:"failed"`
	Quarantined      int `json:"quarantined"`
	Uncertain        int `json:"uncertain"`
	Banned           int `json:"banned"`
	BansRefused      int `json:"bans_refused"`
	InvitesWithdrawn int `json:"invites_withdrawn"`
}

type termsJSON struct {
	UserCount         int      `json:"user_id_count,omitempty"`
	Globs             []string `json:"user_globs,omitempty"`
	ExceptCount       int      `json:"except_user_id_count,omitempty"`
	Newcomers         bool     `json:"newcomers,omitempty"`
	Types             []string `json:"types,omitempty"`
	RelTypes          []string `json:"rel_types,omitempty"`
	ByText            bool     `json:"by_text,omitempty"`
	WithEdits         bool     `json:"with_edits,omitempty"`
	Ban               bool     `json:"ban,omitempty"`
	IncludeModerators bool     `json:"include_moderators,omitempty"`
}

func showTerms(s *store.Sweep) termsJSON {
	t := s.Terms
	return termsJSON{
		UserCount: t.UserCount, Globs: t.Globs, ExceptCount: t.ExceptCount, Newcomers: t.Newcomers, Types: t.Types, RelTypes: s.RelTypes,
		ByText: t.SealedText != nil, WithEdits: t.WithEdits, Ban: t.Ban, IncludeModerators: t.IncludeModerators,
	}
}

type sweepJSON struct {
	ID         int64       `json:"id,string,omitempty"`
	State      store.State `json:"state"`
	Entry      string      `json:"entry"`
	By         string      `json:"by"`
	Scope      string      `json:"scope"`
	Requester  id.UserID   `json:"requester"`
	RoomID     id.RoomID   `json:"room_id,omitempty"`
	UserID     id.UserID   `json:"user_id,omitempty"`
	EventID    id.EventID  `json:"event_id,omitempty"`
	Since      int64       `json:"since,omitempty"`
	Until      int64       `json:"until,omitempty"`
	Reason     string      `json:"reason,omitempty"`
	DryRun     bool        `json:"dry_run,omitempty"`
	Watching   bool        `json:"watching"`
	CreatedAt  int64       `json:"created_at"`
	FinishedAt int64       `json:"finished_at,omitempty"`
	Error      string      `json:"error,omitempty"`
	termsJSON
	countsJSON
	Unseen  []string     `json:"unseen,omitempty"`
	Rooms   []roomJSON   `json:"rooms"`
	Senders []senderJSON `json:"senders,omitzero"`

	Notes           []noteJSON   `json:"notes"`
	Complete        bool         `json:"complete"`
	Confirm         *requestJSON `json:"confirm,omitempty"`
	UnsearchedRooms int          `json:"unsearched_rooms,omitempty"`
}

type noteJSON struct {
	Code   string    `json:"code"`
	Kind   string    `json:"kind"`
	Text   string    `json:"text"`
	RoomID id.RoomID `json:"room_id,omitempty"`
	UserID id.UserID `json:"user_id,omitempty"`
	Count  int       `json:"count,omitempty"`
}

type roomJSON struct {
	RoomID id.RoomID `json:"room_id"`
	countsJSON
	Reason     string   `json:"reason,omitempty"`
	ReasonCode string   `json:"reason_code,omitempty"`
	Unseen     []string `json:"unseen,omitempty"`

	SkippedBecause   map[string]int  `json:"skipped_because,omitempty"`
	UncertainSenders []uncertainJSON `json:"uncertain_senders,omitempty"`
}

type uncertainJSON struct {
	UserID    id.UserID `json:"user_id"`
	Uncertain int       `json:"uncertain"`
}

type senderJSON struct {
	UserID   id.UserID    `json:"user_id"`
	Matched  int          `json:"matched"`
	JoinedAt int64        `json:"joined_at,omitempty"`
	Newcomer bool         `json:"newcomer,omitempty"`
	Samples  []id.EventID `json:"sample_event_ids,omitempty"`
}

func showSweep(s *store.Sweep) sweepJSON {
	shown := sweepJSON{
		ID: s.ID, State: s.State, Entry: s.Entry, By: s.By, Scope: s.Scope, Requester: s.Requester,
		RoomID: s.RoomID, UserID: s.UserID, EventID: s.EventID, Since: s.Since, Until: s.Until, Reason: s.Reason,
		Watching: s.Watching, CreatedAt: s.CreatedAt, FinishedAt: s.FinishedAt, Error: s.Error,
		termsJSON: showTerms(s), Unseen: s.Unseen, countsJSON: countsJSON(s.Total()), Rooms: make([]roomJSON, len(s.Rooms)),
	}
	notes, complete := redact.NotesOf(s)
	shown.Notes, shown.Complete = make([]noteJSON, len(notes)), complete
	for i, n := range notes {
		shown.Notes[i] = noteJSON{Code: string(n.Code), Kind: string(n.Kind), Text: n.Text, RoomID: n.Room, UserID: n.User, Count: n.Count}
	}
	for i := range s.Rooms {
		if shown.Rooms[i] = showRoom(&s.Rooms[i]); s.State == store.Cancelled && shown.Rooms[i].ReasonCode == "error" {
			// It is no longer retrying.
			shown.Rooms[i].ReasonCode, shown.Rooms[i].Reason = "interrupted", "The sweep was cancelled"
		}
	}
	return shown
}

func showRoom(room *store.Report) roomJSON {
	shown := roomJSON{
		RoomID: room.RoomID, countsJSON: countsJSON(room.Counts),
		Reason: room.LeftReason, ReasonCode: room.LeftCode, Unseen: room.Unseen, SkippedBecause: room.SkippedBecause,
	}
	for user, count := range room.UncertainSenders {
		shown.UncertainSenders = append(shown.UncertainSenders, uncertainJSON{UserID: user, Uncertain: count})
	}
	slices.SortFunc(shown.UncertainSenders, func(a, b uncertainJSON) int { return cmp.Or(b.Uncertain-a.Uncertain, cmp.Compare(a.UserID, b.UserID)) })
	return shown
}

func showPreview(preview *redact.Preview) sweepJSON {
	shown := showSweep(preview.Sweep)
	shown.DryRun, shown.Senders, shown.UnsearchedRooms = true, []senderJSON{}, preview.UnsearchedRooms
	if preview.Confirm != nil {
		shown.Confirm = showRequest(preview.Confirm)
	}
	for user, matched := range preview.Senders {
		details := preview.Details[user]
		shown.Senders = append(shown.Senders, senderJSON{UserID: user, Matched: matched, JoinedAt: details.JoinedAt, Newcomer: details.Newcomer, Samples: details.Samples})
	}
	slices.SortFunc(shown.Senders, func(a, b senderJSON) int { return cmp.Or(b.Matched-a.Matched, cmp.Compare(a.UserID, b.UserID)) })
	return shown
}

func (s *server) startSweep(r *http.Request, caller *redact.Caller) (any, error) {
	request, dryRun, err := readSweepRequest(r)
	if err != nil {
		return nil, err
	}
	if dryRun {
		preview, err := s.Engine.PreviewSweep(r.Context(), caller, request)
		if err != nil {
			return nil, err
		}
		return showPreview(preview), nil
	}
	sweep, err := s.Engine.StartSweep(r.Context(), caller, request)
	if err != nil {
		return nil, err
	}
	return accepted{showSweep(sweep)}, nil
}

func (s *server) oneSweep(get func(context.Context, *redact.Caller, int64) (*store.Sweep, error)) func(*http.Request, *redact.Caller) (any, error) {
	return func(r *http.Request, caller *redact.Caller) (any, error) {
		sweepID, err := strconv.ParseInt(chi.URLParam(r, "id"), 10, 64)
		if err != nil || sweepID < 1 {
			return nil, redact.ErrNoSweep
		}
		sweep, err := get(r.Context(), caller, sweepID)
		if err != nil {
			return nil, err
		}
		return showSweep(sweep), nil
	}
}

func (s *server) listSweeps(r *http.Request, caller *redact.Caller) (any, error) {
	query := readQuery(r)
	page := readPage(query)
	filter := store.SweepFilter{
		Room:   id.RoomID(query.text("room_id")),
		State:  store.State(query.oneOf("state", string(store.Running), string(store.Done), string(store.Cancelled), string(store.Failed))),
		Before: page.from, Limit: page.limit + 1,
	}
	if query.err != nil {
		return nil, query.err
	}
	sweeps, err := s.Engine.Sweeps(r.Context(), caller, filter)
	return showPage(page, "sweeps", sweeps, func(s *store.Sweep) (int64, any) { return s.ID, showSweep(s) }), err
}
