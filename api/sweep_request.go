package api

import (
	"net/http"
	"slices"

	"github.com/tidwall/gjson"
	"maunium.net/go/mautrix/id"

	"redactd/redact"
)

// maxSweepBody has room for both lists of users at their longest.
const maxSweepBody = 4 << 20

var (
	userListKeys = []string{"user_ids", "user_globs", "except_user_ids"}
	sweepKeys    = slices.Concat(userListKeys, []string{
		"by", "scope", "room_id", "event_id", "user_id", "since", "until", "reason", "dry_run", "quarantine_media",
		"newcomers", "types", "contains", "rel_types", "ban", "include_moderators", "previewed_at",
	})
)

func readSweepRequest(r *http.Request) (_ redact.SweepRequest, dryRun bool, err error) {
	body, size := readBody(r), len(r.Body.(buffered).data)
	for _, key := range userListKeys {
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
			Ban: body.flag("ban"), IncludeModerators: body.flag("include_moderators"), PreviewedAt: body.time("previewed_at"),
		},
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
