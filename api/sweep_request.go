package api

import (
	"net/http"
	"slices"

	"github.com/tidwall/gjson"
	"maunium.net/go/mautrix/id"

	"redactd/redact"
)

// maxSweepBody has room for three lists of users at their longest.
const maxSweepBody = 4 << 20

var (
	listKeys  = []string{"user_ids", "user_globs", "except_user_ids", "only_user_ids", "only_room_ids"}
	sweepKeys = slices.Concat(listKeys, []string{
		"by", "scope", "room_id", "event_id", "user_id", "since", "until", "reason", "dry_run", "quarantine_media",
		"newcomers", "types", "contains", "rel_types", "ban", "include_moderators", "previewed_at", "idempotency_key", "with_edits",
	})
)

func readSweepRequest(r *http.Request) (_ redact.SweepRequest, dryRun bool, err error) {
	body, size := readBody(r), len(r.Body.(buffered).data)
	for _, key := range listKeys {
		size -= len(body.fields[key].Raw)
	}
	if size > maxBody {
		return redact.SweepRequest{}, false, errTooLarge
	}
	for key := range body.fields {
		// A misspelt "dry_run" or "since" would otherwise take more than was meant.
		if !slices.Contains(sweepKeys, key) {
			body.fail("Unknown key %.64q", key)
		}
	}
	for key := range r.URL.Query() {
		// In the query, user_id is whom an appservice acts for.
		if slices.Contains(sweepKeys, key) && key != "user_id" {
			body.fail("%s belongs in the body, not in the URL", key)
		}
	}
	request := redact.SweepRequest{
		By: body.text("by"), Scope: body.text("scope"),
		Room: id.RoomID(body.text("room_id")), Event: id.EventID(body.text("event_id")), User: id.UserID(body.text("user_id")),
		Since: body.time("since"), Until: body.time("until"), Reason: body.reason(), Quarantine: body.flag("quarantine_media"),
		Terms: &redact.Terms{
			Users: readList[id.UserID](body, "user_ids"), Globs: readList[string](body, "user_globs"), Except: readList[id.UserID](body, "except_user_ids"),
			Newcomers: body.flag("newcomers"), Types: readList[string](body, "types"), RelTypes: readList[string](body, "rel_types"),
			WithEdits: body.flag("with_edits"), Ban: body.flag("ban"), IncludeModerators: body.flag("include_moderators"), PreviewedAt: body.time("previewed_at"),
			OnlyUsers: readList[id.UserID](body, "only_user_ids"), OnlyRooms: readList[id.RoomID](body, "only_room_ids"),
		},
	}
	if request.Key = body.text("idempotency_key"); body.fields["idempotency_key"].Raw == `""` {
		body.fail("idempotency_key must not be empty")
	}
	if text := body.text("contains"); body.fields["contains"].Type == gjson.String {
		request.Terms.Contains = &text
	}
	if body.fields["since"].Raw == "0" {
		// A zero value must not pass for the start that a sweep by time needs.
		request.Since = 0
	}
	dryRun = body.flag("dry_run")
	return request, dryRun, body.err
}

// requestJSON is a request as readSweepRequest reads it.
type requestJSON struct {
	By         string     `json:"by"`
	Scope      string     `json:"scope,omitempty"`
	RoomID     id.RoomID  `json:"room_id,omitempty"`
	EventID    id.EventID `json:"event_id,omitempty"`
	UserID     id.UserID  `json:"user_id,omitempty"`
	Since      int64      `json:"since,omitempty"`
	Until      int64      `json:"until,omitempty"`
	Reason     string     `json:"reason,omitempty"`
	Quarantine bool       `json:"quarantine_media,omitempty"`
	Key        string     `json:"idempotency_key"`
	requestTermsJSON
}

type requestTermsJSON struct {
	Users             []id.UserID `json:"user_ids,omitempty"`
	Globs             []string    `json:"user_globs,omitempty"`
	Except            []id.UserID `json:"except_user_ids,omitempty"`
	Newcomers         bool        `json:"newcomers,omitempty"`
	Types             []string    `json:"types,omitempty"`
	Contains          *string     `json:"contains,omitempty"`
	RelTypes          []string    `json:"rel_types,omitempty"`
	WithEdits         bool        `json:"with_edits,omitempty"`
	Ban               bool        `json:"ban,omitempty"`
	IncludeModerators bool        `json:"include_moderators,omitempty"`
	PreviewedAt       int64       `json:"previewed_at,omitempty"`
	OnlyUsers         []id.UserID `json:"only_user_ids,omitempty"`
	OnlyRooms         []id.RoomID `json:"only_room_ids,omitempty"`
}

// showRequest converts the terms, so that a new one cannot be left out of a confirmation and so widen it.
func showRequest(r *redact.SweepRequest) *requestJSON {
	return &requestJSON{
		By: r.By, Scope: r.Scope, RoomID: r.Room, EventID: r.Event, UserID: r.User, Since: r.Since, Until: r.Until,
		Reason: r.Reason, Quarantine: r.Quarantine, Key: r.Key, requestTermsJSON: requestTermsJSON(*r.Terms),
	}
}

// readList reads a list of strings. It returns nil only for one that is absent.
func readList[T ~string](b *body, key string) []T {
	value := b.fields[key]
	if value.Type == gjson.Null {
		return nil
	}
	items := []T{}
	for _, item := range value.Array() {
		if item.Type != gjson.String {
			b.fail("%s must be a list of strings", key)
		}
		items = append(items, T(item.Str))
	}
	if !value.IsArray() {
		b.fail("%s must be a list of strings", key)
	}
	return items
}
