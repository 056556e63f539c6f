package plan

import (
	"strings"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/rules"
)

// MaxIDLength is the spec's. IDs are otherwise opaque: old ones can hold nearly any character.
// https://spec.matrix.org/v1.16/appendices/#identifier-grammar
const MaxIDLength = 255

func checkID(text, sigil, kind string) error {
	if len(text) < 2 || len(text) > MaxIDLength || !strings.HasPrefix(text, sigil) || facts.Storable(text) != text {
		return refusal.Invalid("Not a valid %s ID: it must begin with %s, and be at most %d bytes of text", kind, sigil, MaxIDLength)
	}
	return nil
}

// CheckRoomID refuses what cannot be one, as CheckEventID and CheckUserID do.
func CheckRoomID(room id.RoomID) error { return checkID(string(room), "!", "room") }

func CheckEventID(event id.EventID) error { return checkID(string(event), "$", "event") }

func CheckUserID(user id.UserID) error {
	if err := checkID(string(user), "@", "user"); err != nil || rules.ServerOf(user) != "" {
		return err
	}
	return refusal.Invalid("Not a valid user ID: it must look like @name:server")
}
