package redact

import (
	"strings"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/rules"
)

// maxIDLength is the spec's. IDs are otherwise opaque: old ones can hold nearly any character.
// https://spec.matrix.org/v1.16/appendices/#identifier-grammar
const maxIDLength = 255

func checkID(text, sigil, kind string) error {
	if len(text) < 2 || len(text) > maxIDLength || !strings.HasPrefix(text, sigil) || facts.Storable(text) != text {
		return refusal.Invalid("Not a valid %s ID: it must begin with %s, and be at most %d bytes of text", kind, sigil, maxIDLength)
	}
	return nil
}

func checkRoomID(room id.RoomID) error { return checkID(string(room), "!", "room") }

func checkEventID(event id.EventID) error { return checkID(string(event), "$", "event") }

func checkUserID(user id.UserID) error {
	if err := checkID(string(user), "@", "user"); err != nil || rules.ServerOf(user) != "" {
		return err
	}
	return refusal.Invalid("Not a valid user ID: it must look like @name:server")
}
